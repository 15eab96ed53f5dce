"""The Lobachevsky University database: its leads, and the waves that cardiologists marked."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from drivers.files.annotations import read_annotations
from drivers.source import Samples

FS = 500
SCORED_LEADS = ("i", "ii", "v5")
# A P wave further than this from the next QRS was not conducted.
_LONGEST_PR_S = 0.45


@dataclass(frozen=True, slots=True)
class Lead:
    patient: int
    name: str
    samples: Samples
    # A row for each marked beat: the onset and offset of P, QRS and T as indices, or NaN.
    bounds: Samples


def read_leads(folder: Path, names: Collection[str] | None = None) -> Iterator[Lead]:
    import wfdb

    for patient in sorted(int(header.stem) for header in folder.glob("*.hea")):
        signals, fields = wfdb.rdsamp(str(folder / str(patient)))
        for samples, name in zip(signals.T, fields["sig_name"], strict=True):
            if names is None or name in names:
                marks = read_annotations(folder / f"{patient}.{name}").marks
                yield Lead(patient, name, samples.copy(), _beats(marks))


def _beats(marks: list[tuple[int, str]]) -> Samples:
    waves = [
        (symbol, first, last)
        for (first, opening), (_, symbol), (last, closing) in zip(
            marks, marks[1:], marks[2:], strict=False
        )
        if (opening, closing) == ("(", ")")
    ]
    nothing = [("", np.nan, np.nan)]
    rows = []
    for before, wave, after in zip(nothing + waves, waves, waves[1:] + nothing, strict=False):
        if wave[0] == "N":
            conducted = before[0] == "p" and wave[1] - before[1] < _LONGEST_PR_S * FS
            p_wave = before if conducted else nothing[0]
            t_wave = after if after[0] == "t" else nothing[0]
            rows.append([*p_wave[1:], *wave[1:], *t_wave[1:]])
    return np.array(rows, float).reshape(-1, 6)
