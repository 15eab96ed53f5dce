"""Measure the figures in docs/alarms.md.

    python -m scripts.score.alarms DATA [--left-out]

With --left-out, the noise and fibrillation networks are refitted first, so that no recording is
judged by networks that have seen it. That takes about a minute more.
"""

import argparse
from collections import Counter
from collections.abc import Iterator
from math import inf
from pathlib import Path

import numpy as np

from drivers.synthetic import synthesize
from scripts.fit.cases import DS2, Case, annotated_records, read_case, read_lead
from scripts.fit.shape import left_out_models
from scripts.score import watching as scores
from scripts.score.watching import FIBRILLATION, IN_TIME_S, RUN, Watched
from stream.analysis.scoring.ec57 import Counts
from stream.kernels.network import Floats

# Where the tachycardia starts in both EC13 4b records.
EC13_ONSET_S = 30.75


def watch_all(records: list[Path], models: dict[str, Floats]) -> Iterator[tuple[Case, Watched]]:
    for record in records:
        case = read_case(record)
        # A noise stress record is named after the recording that it was made from.
        model = models.get(record.name.split("e")[0])
        if model is None:
            yield case, scores.watch(case.samples, case.fs)
        else:
            yield case, scores.watch_with_model(case.samples, case.fs, model)


def report_false_alarms(title: str, results: list[tuple[Case, Watched]]) -> None:
    qualities = Counter(quality for _, watched in results for quality in watched.vital("quality"))
    by_run, by_alarm = (
        sum(counts, Counts())
        for counts in zip(*(scores.run_counts(*result) for result in results), strict=True)
    )
    print(
        f"{title}, {qualities.total() / 3600:.1f} h, "
        f"{100 * qualities['good'] / qualities.total():.1f} % good: "
        f"false asystole {sum(scores.false_asystoles(*result) for result in results)}, "
        f"false fibrillation {sum(scores.false_fibrillations(*result) for result in results)}; "
        f"runs found {_share(by_run.tp, by_run.fn)}, "
        f"run alarms true {_share(by_alarm.tp, by_alarm.fp)}"
    )


def _share(right: int, wrong: int) -> str:
    total = right + wrong
    return f"{right} of {total}" + (f" ({100 * right / total:.0f} %)" if total else "")


def report_fibrillation(results: list[tuple[Case, Watched]]) -> None:
    for kinds in ((FIBRILLATION, RUN), (FIBRILLATION,)):
        delays = np.concatenate(
            [scores.episode_delays(case, watched.alarms(*kinds)) for case, watched in results]
        )
        print(
            f"cudb, {' or '.join(kinds)}: {np.sum(delays <= IN_TIME_S)} of {len(delays)} episodes "
            f"within {IN_TIME_S:g} s ({np.sum(delays == 0)} already sounding), "
            f"median {np.median(delays):.1f} s"
        )
    print(
        "cudb, fibrillation alarms outside the marked episodes: "
        f"{sum(scores.false_fibrillations(*result) for result in results)}"
    )


def report_ec13(folder: Path) -> None:
    for name in ("aami3a", "aami3d"):
        rates = scores.watch(*read_lead(folder / name, 0)).vital("hr_bpm")[10:]
        known = [rate for rate in rates if rate]
        print(
            f"{name}: median {np.median(known):.1f} bpm, from {min(known)} to {max(known)}, "
            f"unknown in {len(rates) - len(known)} s"
        )
    for name in ("aami4b_d", "aami4b_h"):
        watched = scores.watch(*read_lead(folder / name, 0))
        starts = {kind: watched.alarms(kind)[0][0] for kind in sorted(watched.kinds())}
        print(f"{name}:", ", ".join(f"{k} {s - EC13_ONSET_S:.1f} s" for k, s in starts.items()))


def report_steps() -> None:
    for bpm in (120, 40):
        slowest = max(scores.step_response_s(bpm, 20 + phase / 10) for phase in range(10))
        print(f"Step from 80 to {bpm} bpm, slowest of 10 phases: {slowest:.1f} s")


def report_asystole(data: Path) -> None:
    cases = [read_case(record) for record in annotated_records(data / "mitdb")]
    fs, length = cases[0].fs, round(10 * cases[0].fs)
    wander = read_lead(data / "nstdb" / "bw", 0)[0]
    lines = {
        "a constant line": lambda _: np.zeros(length),
        "20 µV hiss": lambda k: synthesize(10, fs, times_s=[], noise_mv=0.02, seed=k).samples,
        "P waves": lambda k: synthesize(10, fs, r_mv=0, t_mv=0, wander_mv=0.3, seed=k).samples,
        "recorded wander": lambda k: wander[k * length :][:length],
    }
    for name, line in lines.items():
        delays = np.array([scores.asystole_delay_s(c, 500, line(k)) for k, c in enumerate(cases)])
        print(
            f"Asystole, {name}: {np.sum(delays <= 5)} of {len(delays)} within 5 s, "
            f"median {np.median(delays):.2f} s, none in 10 s {np.sum(delays == inf)}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of recordings")
    parser.add_argument("--left-out", action="store_true")
    arguments = parser.parse_args()
    data = arguments.data
    models = left_out_models(data) if arguments.left_out else {}

    report_steps()
    report_ec13(data / "aami-ec13")
    report_asystole(data)
    report_fibrillation(list(watch_all(annotated_records(data / "cudb"), models)))
    records = annotated_records(data / "mitdb")
    results = list(watch_all(records, models))
    report_false_alarms("MIT-BIH", results)
    held_out = [result for r, result in zip(records, results, strict=True) if r.name in DS2.split()]
    report_false_alarms("MIT-BIH DS2", held_out)
    for name in ("svdb", "nstdb"):
        report_false_alarms(name, list(watch_all(annotated_records(data / name), models)))


if __name__ == "__main__":
    main()
