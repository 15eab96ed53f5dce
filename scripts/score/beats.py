"""The accuracy and delay of the default detector and classifier, beside their peers.

python -m scripts.score.beats DATA [--peers] [--left-out]
"""

import argparse
from collections.abc import Callable, Iterable
from dataclasses import replace
from fractions import Fraction
from itertools import groupby
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

from drivers.files.annotations import read_annotations
from scripts.fit.cases import DS2, Case, annotated_records, fitting_records, read_case, score_row
from scripts.fit.folds import fold_of, left_out
from scripts.score.peers import PEERS
from stream import find_beats
from stream.analysis.scoring.ec57 import Score, pair_beats
from stream.beats.records import BEAT, UNKNOWN, Beats

OTHER_RATES = (100, 130, 250, 1000, 2000)


def ours(case: Case) -> Beats:
    return find_beats(case.samples, case.fs)


def unseen(case: Case) -> Beats:
    with left_out(fold_of(case.record), ["detector", "classifier"]):
        return ours(case)


def pooled(cases: Iterable[Case], find: Callable[[Case], Beats] = ours) -> Score:
    return sum((case.score(find(case)) for case in cases), Score())


def databases(data: Path) -> dict[str, list[Case]]:
    records = {name: annotated_records(data / name) for name in ("mitdb", "svdb", "nstdb")}
    records["DS2"] = [record for record in records["mitdb"] if record.name in DS2.split()]
    return {name: [read_case(record) for record in paths] for name, paths in records.items()}


def resampled(case: Case, fs: int) -> Case:
    ratio = Fraction(fs, round(case.fs))
    return replace(
        case,
        samples=resample_poly(case.samples, ratio.numerator, ratio.denominator, padtype="edge"),
        fs=fs,
        beats=np.rint(case.beats * float(ratio)).astype(np.int64),
        unscored=[(round(first * ratio), round(last * ratio)) for first, last in case.unscored],
    )


def timing_ms(cases: Iterable[Case]) -> tuple[np.ndarray, np.ndarray]:
    """For each beat found, its delay after the reference; for normal ones, the error of R."""
    delays, errors = [], []
    for case in cases:
        found = ours(case)
        pairing = pair_beats(case.beats, found["sample"], case.fs, excluded=case.unscored)
        truth, found = case.beats[pairing.reference], found[pairing.test]
        normal = case.labels[pairing.reference] == "N"
        delays.append((found["emitted"] - truth) * 1000 / case.fs)
        errors.append(np.abs(found["position"] - truth)[normal] * 1000 / case.fs)
    return np.concatenate(delays), np.concatenate(errors)


def _as_beats(samples: np.ndarray, labels: np.ndarray | None = None) -> Beats:
    beats = np.zeros(len(samples), BEAT)
    beats["sample"] = samples
    beats["label"] = UNKNOWN if labels is None else labels.view(np.uint32)
    return beats


def report_peers(data: Path, sets: dict[str, list[Case]]) -> None:
    for peer, detect in PEERS.items():

        def find(case: Case, detect: Callable[..., np.ndarray] = detect) -> Beats:
            return _as_beats(detect(case.samples.astype(np.float64), case.fs))

        for name, cases in sets.items():
            print(score_row(f"{peer}, {name}", pooled(cases, find)))

    def stored(case: Case) -> Beats:
        assert case.record
        found = read_annotations(data / "osea-mitdb" / f"{case.record.name}.osea", case.fs)
        return _as_beats(found.samples, found.labels)

    if (data / "osea-mitdb").is_dir():
        for name in ("mitdb", "DS2"):
            print(score_row(f"OSEA, {name}", pooled(sets[name], stored)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with mitdb, svdb and nstdb")
    parser.add_argument("--peers", action="store_true", help="score the peers too")
    parser.add_argument("--left-out", action="store_true", help="by the models of `scripts.fit`")
    arguments = parser.parse_args()
    if arguments.left_out:
        for folder, records in groupby(fitting_records(arguments.data), lambda r: r.parent.name):
            print(score_row(f"{folder}, left out", pooled(map(read_case, records), unseen)))
    sets = databases(arguments.data)
    for name, cases in sets.items():
        print(score_row(name, pooled(cases)))
    for fs in OTHER_RATES:
        print(score_row(f"mitdb at {fs} Hz", pooled(resampled(c, fs) for c in sets["mitdb"])))
    delays, errors = timing_ms(sets["mitdb"])
    print(
        f"mitdb delay: median {np.median(delays):.0f} ms, 99 % {np.quantile(delays, 0.99):.0f} ms"
    )
    print(f"mitdb R position on normal beats: median error {np.median(errors):.1f} ms")
    if arguments.peers:
        report_peers(arguments.data, sets)


if __name__ == "__main__":
    main()
