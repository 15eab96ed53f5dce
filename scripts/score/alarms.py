"""Measure the figures of the alarms.

    python -m scripts.score.alarms DATA [--left-out]

With --left-out, the classifier, shape and rhythm models have not seen the recording that they
judge. `scripts.fit` makes those. The detector, and the test of asystole, use the shipped models.
"""

import argparse
from collections import Counter
from collections.abc import Iterable
from math import inf
from pathlib import Path

import numpy as np

from drivers.synthetic import synthesize
from scripts.fit.cases import DS2, Case, annotated_records, icu_alarms, read_case, read_lead
from scripts.score import watching as scores
from scripts.score.watching import FIBRILLATION, IN_TIME_S, RACING, Watched
from stream.analysis.scoring.ec57 import Counts

# Where the tachycardia starts in both EC13 4b records.
EC13_ONSET_S = 30.75
# The kinds that answer each alarm of the 2015 Challenge, if active in the last 15 s of its record.
ICU_KINDS = {
    "Asystole": ("asystole",),
    "Bradycardia": ("extreme_bradycardia", "asystole"),
    "Tachycardia": ("extreme_tachycardia", RACING, FIBRILLATION),
    "Ventricular_Tachycardia": (RACING, FIBRILLATION),
    "Ventricular_Flutter_Fib": (FIBRILLATION,),
}
ICU_SPAN_S = (285.0, 300.0)


def watch_all(
    records: Iterable[Path], leave_out: bool = False, lead: int = 0
) -> list[tuple[Case, Watched]]:
    cases = (read_case(record, lead) for record in records)
    return [(case, scores.watch_case(case, leave_out)) for case in cases]


def icu_counts(data: Path, leave_out: bool = False) -> dict[str, Counter[tuple[bool, bool]]]:
    """For each kind and for all, how many alarms were (true, raised)."""
    counts: dict[str, Counter[tuple[bool, bool]]] = {
        kind: Counter() for kind in (*ICU_KINDS, "all")
    }
    for record, (kind, true) in icu_alarms(data).items():
        watched = scores.watch_case(read_case(record), leave_out)
        raised = scores.overlaps(ICU_SPAN_S, watched.alarms(*ICU_KINDS[kind]))
        counts[kind][true, raised] += 1
        counts["all"][true, raised] += 1
    return counts


def icu_score(counts: Counter[tuple[bool, bool]]) -> float:
    """A true alarm that is missed costs five times as much as a false one."""
    right = counts[True, True] + counts[False, False]
    return 100 * right / (counts.total() + 4 * counts[True, False])


def report_icu(data: Path, leave_out: bool) -> None:
    for kind, counts in icu_counts(data, leave_out).items():
        print(
            f"cinc2015, {kind}: true raised {_share(counts[True, True], counts[True, False])}, "
            f"false raised {_share(counts[False, True], counts[False, False])}, "
            f"score {icu_score(counts):.1f}"
        )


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
        f"false fibrillation {sum(scores.false_fibrillations(*result) for result in results)}, "
        f"false tachycardia {sum(scores.false_tachycardias(*result) for result in results)}; "
        f"runs found {_share(by_run.tp, by_run.fn)}, "
        f"run alarms true {_share(by_alarm.tp, by_alarm.fp)}"
    )


def _share(right: int, wrong: int) -> str:
    total = right + wrong
    return f"{right} of {total}" + (f" ({100 * right / total:.0f} %)" if total else "")


def report_episodes(title: str, results: list[tuple[Case, Watched]]) -> None:
    heard = [(case, watched.alarms(FIBRILLATION, RACING)) for case, watched in results]
    delays = np.concatenate([scores.episode_delays(*each) for each in heard])
    seconds, silent = np.array([row for each in heard for row in scores.episode_lapses(*each)]).T
    print(
        f"{title}: {np.sum(delays <= IN_TIME_S)} of {len(delays)} episodes within {IN_TIME_S:g} s "
        f"({np.sum(delays == 0)} already sounding; of the others, median "
        f"{np.median(delays[delays > 0]):.1f} s); then on for "
        f"{100 - 100 * silent.sum() / seconds.sum():.1f} % of their time, "
        f"and without a break in {np.sum(silent == 0)}"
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
    data, leave_out = arguments.data, arguments.left_out

    report_steps()
    report_ec13(data / "aami-ec13")
    report_asystole(data)
    report_icu(data, leave_out)
    for name in ("vfdb", "cudb"):
        report_episodes(name, watch_all(annotated_records(data / name), leave_out))
    for lead in (0, 1):
        results = watch_all(annotated_records(data / "mitdb"), leave_out, lead)
        report_false_alarms(f"MIT-BIH, lead {lead + 1}", results)
        unseen = [each for each in results if each[0].record and each[0].record.name in DS2.split()]
        report_false_alarms(f"MIT-BIH DS2, lead {lead + 1}", unseen)
    for name in ("svdb", "nstdb"):
        report_false_alarms(name, watch_all(annotated_records(data / name), leave_out))


if __name__ == "__main__":
    main()
