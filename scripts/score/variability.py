"""How the five-minute RMSSD compares with that of the reference's normal beats.

python -m scripts.score.variability DATA [--choosing] [--misses]

Records with atrial fibrillation are left out. The rules of stream/rhythm/intervals.py are chosen on
the sets of --choosing, and only reported on the others.
"""

import argparse
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import wfdb

from drivers.source import Samples
from scripts.fit.cases import DS1, DS2, Case, annotated_records, fitting_noises, read_case
from scripts.fit.noise import draw_noise
from stream import analyze
from stream.rhythm.variability import FEWEST_INTERVALS, WINDOW_S

# The live value is looked at this often.
LIVE_STEP_S = 30
NOISE_S = 120


class Window(NamedTuple):
    record: str
    end_s: float
    true_ms: float
    found_ms: float  # NaN for null

    @property
    def is_right(self) -> bool:
        return abs(self.found_ms - self.true_ms) <= max(5, 0.1 * self.true_ms)

    @property
    def is_doubled(self) -> bool:
        return self.found_ms > 2 * self.true_ms


def true_rmssd(case: Case, end_s: float) -> float:
    times_s, normal = case.beats / case.fs, case.labels == "N"
    inside = (times_s >= end_s - WINDOW_S) & (times_s < end_s)
    steps: Samples = np.diff(times_s, 2)[
        normal[2:] & normal[1:-1] & normal[:-2] & inside[1:-1] & inside[2:]
    ]
    return 1000 * np.sqrt(np.mean(steps**2)) if len(steps) >= FEWEST_INTERVALS else np.nan


def windows(case: Case) -> tuple[list[Window], list[Window]]:
    """Those of the summary's trend, and those of the live vitals."""
    result = analyze(case.samples, case.fs)
    trend = {one["start_s"] + WINDOW_S: one["rmssd_ms"] for one in result.summary["hrv_trend"]}
    live = [event["rmssd_ms"] for event in result.events if event["type"] == "vitals"]

    def compared(values: dict[int, float | None]) -> list[Window]:
        name = case.record.name if case.record else ""
        found = (
            Window(name, end_s, true_rmssd(case, end_s), np.nan if value is None else value)
            for end_s, value in values.items()
        )
        return [window for window in found if window.true_ms > 0]

    return (
        compared({end_s: trend.get(end_s) for end_s in range(WINDOW_S, len(live) + 1, WINDOW_S)}),
        compared({end_s: live[end_s - 1] for end_s in range(WINDOW_S, len(live) + 1, LIVE_STEP_S)}),
    )


def without_fibrillation(records: Iterable[Path]) -> Iterator[Case]:
    for record in records:
        if not any(note.startswith("(AF") for note in wfdb.rdann(str(record), "atr").aux_note):
            yield read_case(record)


def with_noise(cases: Iterable[Case], data: Path) -> Iterator[Case]:
    """Noise of changing kind and size in every second two minutes."""
    rng, recorded = np.random.default_rng(0), fitting_noises(data)
    for case in cases:
        samples, length = case.samples.copy(), round(NOISE_S * case.fs)
        reach = round(0.05 * case.fs)
        qrs = np.median([np.ptp(samples[at - reach : at + reach]) for at in case.beats[5:300]])
        for start in range(length, len(samples) - length, 2 * length):
            size = qrs / np.sqrt(8) * 10 ** (-rng.uniform(-6, 18) / 20)
            samples[start : start + length] += size * draw_noise(rng, recorded, length, case.fs)
        yield replace(case, samples=samples)


def sets(data: Path, choosing: bool) -> dict[str, Iterator[Case]]:
    def mitdb(names: str) -> Iterator[Case]:
        return without_fibrillation(data / "mitdb" / name for name in names.split())

    if choosing:
        svdb = without_fibrillation(annotated_records(data / "svdb"))
        return {"DS1": mitdb(DS1), "svdb": svdb, "DS1 with noise": with_noise(mitdb(DS1), data)}
    return {"DS2": mitdb(DS2), "nstdb": without_fibrillation(annotated_records(data / "nstdb"))}


def row(name: str, found: list[Window]) -> str:
    right, doubled, null = 100 * np.mean(
        [(one.is_right, one.is_doubled, np.isnan(one.found_ms)) for one in found], axis=0
    )
    return (
        f"{name:<26} {len(found):>5} windows: {right:.1f} % within 5 ms or 10 %, "
        f"{doubled:.1f} % over twice, {null:.1f} % null"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with mitdb, svdb and nstdb")
    parser.add_argument("--choosing", action="store_true", help="DS1, svdb, and DS1 with noise")
    parser.add_argument("--misses", action="store_true", help="list the summary's wrong windows")
    arguments = parser.parse_args()
    for name, cases in sets(arguments.data, arguments.choosing).items():
        scored = list(map(windows, cases))
        trend, live = ([one for pair in scored for one in pair[side]] for side in (0, 1))
        print(row(f"{name}, summary", trend), row(f"{name}, live", live), sep="\n")
        for one in trend if arguments.misses else ():
            if not one.is_right:
                print(f"  {one.record} to {one.end_s} s: {one.found_ms:.1f}, not {one.true_ms:.1f}")


if __name__ == "__main__":
    main()
