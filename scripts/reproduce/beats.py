"""The papers' detectors and classifiers on the MIT-BIH Arrhythmia Database, first lead."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path

import numpy as np

from drivers.files import open_recording
from drivers.files.annotations import Annotations, read_annotations
from drivers.source import Samples
from scripts.fit.cases import DS2
from stream import find_beats
from stream.analysis.scoring import ec57
from stream.analysis.scoring.ec57 import LEARNING_PERIOD_S, Counts, Score
from stream.beats.published import FLOOR_MV
from stream.beats.published.detector import PeakDetector
from stream.beats.published.tracer import tracer_heights
from stream.filters.tracer import HOLD_S

from .table import Table

FS = 360
TRACER_RECORDS = (100, 101, 103, 122, 123)
PVC_RECORDS = (116, 119)
THRESHOLD_RECORDS = (
    *(100, 101, 103, 104, 105, 109, 112, 113, 115, 119),
    *(121, 123, 124, 200, 203, 205, 212, 215, 217, 232),
)


@cache
def read_record(data: Path, record: int) -> tuple[Samples, Annotations]:
    path = data / "mitdb" / str(record)
    return open_recording(path).read(), read_annotations(path.with_suffix(".atr"))


def _compare(truth: Annotations, samples: np.ndarray, labels: np.ndarray, start_s: float) -> Score:
    pairing = ec57.pair_beats(
        truth.samples, samples, FS, start_s=start_s, excluded=truth.fibrillation
    )
    return ec57.count(pairing, truth.labels, labels)


def score(
    data: Path, records: Iterable[int], detector: str, classifier: str = "rr", start_s: float = 0.0
) -> Score:
    """Pooled over the records; from their first beat, unless `start_s` says otherwise."""
    total = Score()
    for record in records:
        signal, truth = read_record(data, record)
        beats = find_beats(signal, FS, detector=detector, classifier=classifier)
        total += _compare(truth, beats.sample, beats.label, start_s)
    return total


def _score_papers_hold(data: Path, records: Iterable[int], start_s: float = 0.0) -> Counts:
    total = Counts()
    for record in records:
        signal, truth = read_record(data, record)
        detector = PeakDetector(FS, tracer_heights(FS, HOLD_S), FLOOR_MV, thirty_percent=False)
        found = np.concatenate([detector.push(signal), detector.flush()])["sample"]
        total += _compare(truth, found, np.full(len(found), "N"), start_s).qrs
    return total


def detection_rate(counts: Counts) -> float:
    return 100 * (counts.tp - counts.fp) / (counts.tp + counts.fn)


def _tally(counts: Counts) -> list[str]:
    return [f"{count:,}" for count in (counts.tp + counts.fn, counts.fn, counts.fp)]


def _rates(counts: Counts) -> list[str]:
    return [f"{rate or 0:.2f}" for rate in (counts.sensitivity, counts.predictivity)]


def tracer_table(data: Path) -> Table:
    each = {str(record): score(data, [record], "tracer").qrs for record in TRACER_RECORDS}
    rows = each | {
        "**all five**": sum(each.values(), Counts()),
        "all five, H = 41.7 ms": _score_papers_hold(data, TRACER_RECORDS),
        "the paper (normal beats only)": Counts(10161, 11, 8),
    }
    return Table(
        ["Record", "Beats", "Missed", "False", "Se, %", "+P, %"],
        [[name, *_tally(counts), *_rates(counts)] for name, counts in rows.items()],
    )


def pvc_table(data: Path) -> Table:
    reported = {
        ("rr", "tracer"): ("91 / 1", "441 / 3"),
        ("rr", "second-derivative"): ("91 / 1", "438 / 6"),
        ("form-factor", "tracer"): ("92 / 0", "444 / 0"),
        ("form-factor", "second-derivative"): ("92 / 0", "444 / 0"),
    }
    rows = []
    for (classifier, detector), papers in reported.items():
        row = [f"`{classifier}`, `{detector}`"]
        for record, paper in zip(PVC_RECORDS, papers, strict=True):
            pvcs = score(data, [record], detector, classifier).v
            row += [paper, f"{pvcs.tp} / {pvcs.fp}"]
        others = score(data, map(int, DS2.split()), detector, classifier, LEARNING_PERIOD_S).v
        rows.append([*row, f"{others.sensitivity:.0f} / {others.predictivity:.0f}"])
    columns = ["116, paper (of 92)", "116, ours (of 109)", "119, paper (of 444)", "119, ours"]
    return Table(["PVCs found / false", *columns, "DS2, Se / +P, %"], rows)


def threshold_table(data: Path) -> Table:
    each = {
        record: score(data, [record], "threshold", start_s=LEARNING_PERIOD_S).qrs
        for record in THRESHOLD_RECORDS
    }
    worst = sorted(each, key=lambda record: detection_rate(each[record]))[:4]
    rows = {
        "**the 20 records, from minute 5**": sum(each.values(), Counts()),
        **{f"of which {record}": each[record] for record in worst},
        "the 20 records, whole": score(data, THRESHOLD_RECORDS, "threshold").qrs,
    }
    return Table(
        ["", "Beats", "Missed", "False", "Detection rate, %"],
        [
            *([name, *_tally(c), f"{detection_rate(c):.2f}"] for name, c in rows.items()),
            ["the paper", "", "", "", "99.56"],
        ],
    )


def all_records_table(data: Path) -> Table:
    records = sorted(int(path.stem) for path in (data / "mitdb").glob("[0-9]*.atr"))
    rows = {
        f"`{detector}`": score(data, records, detector, start_s=LEARNING_PERIOD_S).qrs
        for detector in ("threshold", "second-derivative", "tracer")
    }
    rows["`tracer`, H = 41.7 ms"] = _score_papers_hold(data, records, LEARNING_PERIOD_S)
    return Table(
        ["Detector", "Se, %", "+P, %", "F1"],
        [[name, *_rates(counts), f"{counts.f1 or 0:.2f}"] for name, counts in rows.items()],
    )
