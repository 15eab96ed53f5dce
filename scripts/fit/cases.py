"""Annotated signals, and the recordings that may be fitted on."""

from dataclasses import dataclass, field, replace
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from drivers.files.annotations import read_annotations
from drivers.source import Samples
from stream.analysis.scoring.ec57 import Counts, Score, count, pair_beats
from stream.beats.records import Beats

# The division of MIT-BIH by de Chazal et al. (2004). No model is fitted on DS2.
DS1 = "101 106 108 109 112 114 115 116 118 119 122 124 201 203 205 207 208 209 215 220 223 230"
DS2 = "100 103 105 111 113 117 121 123 200 202 210 212 213 214 219 221 222 228 231 232 233 234"
PACED = "102 104 107 217"
VENTRICULAR = ("VT", "VFL", "VF")


@dataclass(frozen=True, slots=True)
class Case:
    samples: NDArray[np.floating]
    fs: float
    beats: NDArray[np.int64]
    labels: NDArray[np.str_]
    # Stretches without a right answer, such as fibrillation.
    unscored: list[tuple[int, int]] = field(default_factory=list)
    calibrated: bool = True
    record: Path | None = None  # that it was made from
    # (first, last, name) by the reference: AF, AFL, VT, VF, VFL, NOISE, ASYS and more.
    rhythms: list[tuple[int, int, str]] = field(default_factory=list)

    @property
    def whole_seconds(self) -> int:
        """How many seconds the rhythm layer completes."""
        return int(len(self.samples) / self.fs - 1e-6 * (self.fs % 1 > 0))

    def part(self, start: int, stop: int) -> "Case":
        inside = (self.beats >= start) & (self.beats < stop)
        return replace(
            self,
            samples=self.samples[start:stop],
            beats=self.beats[inside] - start,
            labels=self.labels[inside],
            unscored=[(first - start, last - start) for first, last in self.unscored],
            rhythms=[(first - start, last - start, name) for first, last, name in self.rhythms],
        )

    def spans(self, *names: str) -> list[tuple[int, int]]:
        """The stretches of these rhythms. One that leads into another makes one with it."""
        spans: list[tuple[int, int]] = []
        for first, last in sorted((a, b) for a, b, name in self.rhythms if name in names):
            if spans and first <= spans[-1][1]:
                first, last = spans[-1][0], max(last, spans.pop()[1])
            spans.append((first, last))
        return spans

    def within(self, samples: np.ndarray, *names: str) -> NDArray[np.bool_]:
        return np.searchsorted(np.ravel(self.spans(*names)), samples, "right") % 2 == 1

    def score(self, found: Beats) -> Score:
        pairing = pair_beats(self.beats, found["sample"], self.fs, excluded=self.unscored)
        return count(pairing, self.labels, found["label"].view("U1"))


@cache
def read_case(record: Path, lead: int = 0) -> Case:
    samples, fs = read_lead(record, lead)
    if not record.with_suffix(".atr").exists():
        return unmarked(samples.astype(np.float32), fs, record)
    reference = read_annotations(record.with_suffix(".atr"))
    beats = reference.samples, reference.labels, reference.fibrillation
    rhythms = read_rhythms(record, len(samples))
    if not any(name == "VFL" for _, _, name in rhythms):
        rhythms += [(a, min(b, len(samples)), "VF") for a, b in reference.fibrillation]
    return Case(samples.astype(np.float32), fs, *beats, record=record, rhythms=rhythms)


def unmarked(samples: NDArray[np.floating], fs: float, record: Path | None = None) -> Case:
    return Case(samples, fs, np.zeros(0, np.int64), np.zeros(0, "U1"), record=record)


def read_rhythms(record: Path, length: int) -> list[tuple[int, int, str]]:
    import wfdb

    marks = wfdb.rdann(str(record), "atr")
    notes = zip(marks.sample.tolist(), marks.aux_note, strict=True)
    starts = [(sample, note.strip("(\0")) for sample, note in notes if note.startswith("(")]
    return [
        (first, last, {"AFIB": "AF", "VFIB": "VF"}.get(name, name))
        for (first, name), (last, _) in pairwise([*starts, (length, "")])
    ]


def read_lead(record: Path, lead: int) -> tuple[Samples, float]:
    import wfdb

    signals, fields = wfdb.rdsamp(str(record), channels=[lead])
    return signals[:, 0], float(fields["fs"])


def strip_labels(data: Path) -> dict[Path, str]:
    """The hand-held strips: N normal, A atrial fibrillation, O other, ~ too noisy."""
    folder = data / "cinc2017"
    rows = [line.split(",") for line in (folder / "REFERENCE-v3.csv").read_text().split()]
    return {folder / name: label for name, label in rows if (folder / f"{name}.hea").exists()}


def icu_alarms(data: Path) -> dict[Path, tuple[str, bool]]:
    """The kind of each ICU alarm, and whether the experts found it true."""
    folder = data / "cinc2015"
    rows = [line.split(",") for line in (folder / "ALARMS").read_text().split()]
    return {folder / name: (kind, true == "1") for name, kind, true in rows}


def malignant_cases(data: Path) -> list[Case]:
    both_leads = [read_case(r, lead) for r in annotated_records(data / "vfdb") for lead in (0, 1)]
    return both_leads + [read_case(record) for record in annotated_records(data / "cudb")]


def annotated_records(folder: Path) -> list[Path]:
    return [path.with_suffix("") for path in sorted(folder.glob("*.atr"))]


def fitting_records(data: Path) -> list[Path]:
    mitdb = [data / "mitdb" / name for name in f"{DS1} {PACED}".split()]
    return mitdb + annotated_records(data / "svdb")


def fitting_noises(data: Path) -> dict[str, Samples]:
    """Only the second channels: the first are in the records that are reported on."""
    return {name: read_lead(data / "nstdb" / name, 1)[0] for name in ("em", "ma", "bw")}


def score_row(name: str, score: Score) -> str:
    def cell(counts: Counts) -> str:
        rates = (counts.sensitivity, counts.predictivity, counts.f1)
        shown = "/".join("-" if rate is None else f"{rate:.2f}" for rate in rates)
        return f"{shown} ({counts.fn} missed, {counts.fp} false)"

    return f"{name:<22} Se/+P/F1  QRS {cell(score.qrs)}  V {cell(score.v)}  S {cell(score.s)}"
