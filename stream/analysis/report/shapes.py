"""The representative beats of a class, from a bounded sample spread over the whole recording."""

from dataclasses import dataclass

import numpy as np

from drivers.source import Samples
from stream.analysis.report.history import Rows
from stream.analysis.report.window import Window

BEFORE_S, AFTER_S = 0.3, 0.5  # around R
QRS_HALF_S = 0.1
MOST_KEPT = 256
ALIKE_CORRELATION = 0.85
# A further shape is shown only if it has this share of the class, and more than a stray few.
LEAST_SHARE, FEWEST_BEATS = 0.1, 3


@dataclass(frozen=True, slots=True)
class Shape:
    median: Samples
    members: Samples
    share: float


class BeatSample:
    """Keeps every beat, then every second one, then every fourth, as more arrive."""

    def __init__(self, fs: float) -> None:
        self._before, self._qrs_half = round(BEFORE_S * fs), round(QRS_HALF_S * fs)
        self._kept = np.zeros((0, self._before + round(AFTER_S * fs)))
        self._seen = 0
        self._stride = 1

    def offer(self, peaks: Rows, clean: Window) -> None:
        chosen = peaks[-self._seen % self._stride :: self._stride]
        self._seen += len(peaks)
        if len(chosen):
            cut = clean.cut(chosen - self._before, self._kept.shape[1])
            self._kept = np.concatenate([self._kept, cut])
        while len(self._kept) > MOST_KEPT:
            self._kept = self._kept[::2]
            self._stride *= 2

    def shapes(self, most: int) -> list[Shape]:
        """The commonest QRS shapes. One median over unlike beats would resemble none of them."""
        beats = self._kept[np.isfinite(self._kept).all(axis=1)]
        if not len(beats):
            return []
        beats = beats - np.median(beats, axis=1, keepdims=True)
        qrs = beats[:, self._before - self._qrs_half : self._before + self._qrs_half]
        qrs = qrs - qrs.mean(axis=1, keepdims=True)
        qrs /= np.linalg.norm(qrs, axis=1, keepdims=True) + 1e-300
        alike = (qrs @ qrs.T >= ALIKE_CORRELATION) | np.eye(len(beats), dtype=bool)

        shapes: list[Shape] = []
        while len(shapes) < most:
            members = alike[alike.sum(axis=1).argmax()].copy()
            if shapes and members.sum() < max(FEWEST_BEATS, LEAST_SHARE * len(beats)):
                break
            shapes.append(Shape(np.median(beats[members], axis=0), beats[members], members.mean()))
            alike[members] = alike[:, members] = False
        return shapes
