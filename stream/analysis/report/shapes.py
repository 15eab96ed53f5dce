"""The representative beats of a class, from a bounded sample spread over the whole recording."""

import math
from dataclasses import dataclass

import numpy as np

from drivers.source import Samples
from stream.analysis.history import Rows
from stream.analysis.trace import Trace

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


def commonest_shapes(peaks: Rows, clean: Trace, fs: float, most: int) -> list[Shape]:
    """Of the beats at `peaks`, by their QRS. One median over unlike beats would resemble none."""
    before, qrs_half = round(BEFORE_S * fs), round(QRS_HALF_S * fs)
    length = before + round(AFTER_S * fs)
    chosen = peaks[:: max(math.ceil(len(peaks) / MOST_KEPT), 1)].tolist()
    beats = np.reshape([clean.cut(peak - before, length) for peak in chosen], (-1, length))
    beats = beats[np.isfinite(beats).all(axis=1)]
    if not len(beats):
        return []
    beats = beats - np.median(beats, axis=1, keepdims=True)
    qrs = beats[:, before - qrs_half : before + qrs_half]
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
