"""What a report keeps of the whole recording: a few bytes for each beat and each second."""

from bisect import bisect_left
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream.rhythm.quality import GOOD

Rows = NDArray[Any]

# These say something about the signal, and nothing about the heart.
TECHNICAL_ALARMS = ("lead_off", "poor_signal", "no_data")

BEAT_ROW = np.dtype([("sample", "i8"), ("rr_ms", "f8"), ("confidence", "f4"), ("label", "U1")])
# `sample` is where the second ends.
SECOND_ROW = np.dtype([("sample", "i8"), ("hr_bpm", "f4"), ("st_mv", "f4"), ("quality", "u1")])


@dataclass(slots=True)
class Episode:
    """One alarm. `end` is None until it ends."""

    kind: str
    start: int
    end: int | None = None


class Log:
    """Rows in order of their `sample`."""

    def __init__(self, dtype: np.dtype) -> None:
        self._store = np.zeros(256, dtype)
        self.rows: Rows = self._store[:0]

    def extend(self, rows: Any) -> None:
        used = len(self.rows)
        end = used + len(rows)
        if end > len(self._store):
            self._store = np.resize(self._store, end + end // 2)
        self._store[used:end] = rows
        self.rows = self._store[:end]

    def between(self, start: int, stop: int) -> Rows:
        samples = self.rows["sample"]
        return self.rows[bisect_left(samples, start) : bisect_left(samples, stop)]


def good_around(seconds: Rows, samples: Rows, before: int = 0, after: int = 0) -> Rows:
    """Whether the signal is good at each sample, and for so many seconds before and after."""
    if not len(seconds):
        return np.ones(len(samples), bool)
    poor_so_far = np.concatenate([[0], np.cumsum(seconds["quality"] != GOOD)])
    at = np.minimum(np.searchsorted(seconds["sample"], samples), len(seconds) - 1)
    first, stop = np.maximum(at - before, 0), np.minimum(at + after + 1, len(seconds))
    return poor_so_far[stop] == poor_so_far[first]


def ventricular_groups(beats: Rows) -> tuple[Rows, Rows]:
    """The index of the first beat, and the size, of each unbroken group of V beats."""
    ventricular = beats["label"] == "V"
    continues = ventricular & np.isfinite(beats["rr_ms"])
    continues[1:] &= ventricular[:-1]
    continues[:1] = False
    starts = ventricular & ~continues
    return np.flatnonzero(starts), np.bincount(np.cumsum(starts)[ventricular] - 1)
