"""Annotated signals, and the recordings that may be fitted on."""

from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from drivers.files.annotations import read_annotations
from drivers.source import Samples
from stream.analysis.scoring.ec57 import Counts, Score, count, pair_beats
from stream.beats.records import Beats

# The division of MIT-BIH by de Chazal et al. (2004). DS2 is never fitted on or chosen by.
DS1 = "101 106 108 109 112 114 115 116 118 119 122 124 201 203 205 207 208 209 215 220 223 230"
DS2 = "100 103 105 111 113 117 121 123 200 202 210 212 213 214 219 221 222 228 231 232 233 234"
PACED = "102 104 107 217"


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

    def part(self, start: int, stop: int) -> "Case":
        inside = (self.beats >= start) & (self.beats < stop)
        return replace(
            self,
            samples=self.samples[start:stop],
            beats=self.beats[inside] - start,
            labels=self.labels[inside],
            unscored=[(first - start, last - start) for first, last in self.unscored],
        )

    def score(self, found: Beats) -> Score:
        pairing = pair_beats(self.beats, found["sample"], self.fs, excluded=self.unscored)
        return count(pairing, self.labels, found["label"].view("U1"))


@cache
def read_case(record: Path, lead: int = 0) -> Case:
    samples, fs = read_lead(record, lead)
    reference = read_annotations(record.with_suffix(".atr"))
    beats = reference.samples, reference.labels, reference.fibrillation
    return Case(samples.astype(np.float32), fs, *beats, record=record)


def read_lead(record: Path, lead: int) -> tuple[Samples, float]:
    import wfdb

    signals, fields = wfdb.rdsamp(str(record), channels=[lead])
    return signals[:, 0], float(fields["fs"])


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
