"""Sorts all the beats of a recording by their shape, so that a person can judge many at once."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream.analysis.history import History, Rows
from stream.analysis.review.corrections import LABELS
from stream.analysis.trace import Trace

# Where a beat is compared, around its R peak: the QRS, and the start of the ST segment.
COMPARED_S = np.arange(-0.096, 0.16, 0.008)
# Twice the product of two beats over the sum of their energies, so size counts as well as form.
ALIKE = 0.88
# For each of the engine's labels. What is like none of them goes together, as the last shape.
MOST_SHAPES = 12
MIXED = MOST_SHAPES
FEWEST_BEATS = 3

_TRIED = 300
_PIECE_SAMPLES = 2**20

Outlines = NDArray[np.float32]


def find_shapes(history: History, clean: Trace) -> Rows:
    """A number for each beat. Beats with different labels never share one."""
    outlines = _outlines(history.beats["sample"], clean, history.true_fs)
    shapes = np.zeros(len(outlines), int)
    for number, label in enumerate(LABELS):
        own = history.beats["label"] == label
        shapes[own] = number * (MIXED + 1) + _sort(outlines[own], history.counted[own])
    return shapes


def is_mixed(shape: int) -> bool:
    return shape % (MIXED + 1) == MIXED


def _outlines(peaks: Rows, clean: Trace, fs: float) -> Outlines:
    offsets = np.rint(COMPARED_S * fs).astype(int)
    outlines = np.zeros((len(peaks), len(offsets)), np.float32)
    first = 0
    while first < len(peaks):
        after = int(np.searchsorted(peaks, peaks[first] + _PIECE_SAMPLES))
        places = peaks[first:after, None] + offsets
        piece = clean.cut(int(places[0, 0]), int(places[-1, -1] - places[0, 0] + 1))
        rows = np.nan_to_num(piece[places - places[0, 0]])
        outlines[first:after] = rows - rows.mean(axis=1, keepdims=True)
        first = after
    # Squares of a converter's counts could overflow.
    return outlines / (np.abs(outlines).max(initial=0) or 1)


def _likeness(some: Outlines, others: Outlines) -> Any:
    energies = (some**2).sum(axis=1)[:, None] + (others**2).sum(axis=1)
    return 2 * (some @ others.T) / (energies + 1e-30)


def _sort(outlines: Outlines, counted: Rows) -> Rows:
    """Take the commonest shape out of what is left, again and again, so that rare ones surface."""
    left = outlines[counted]
    means: list[Outlines] = []
    while len(left) and len(means) < MOST_SHAPES:
        tried = left[:: -(-len(left) // _TRIED)]
        alike = _likeness(tried, tried) >= ALIKE
        members = tried[alike[alike.sum(axis=1).argmax()]]
        if len(members) < (FEWEST_BEATS if means else 1):
            break
        means.append(members.mean(axis=0))
        left = left[_likeness(left, means[-1][None])[:, 0] < ALIKE]
    if not means:
        return np.full(len(outlines), MIXED)
    likeness = _likeness(outlines, np.array(means))
    return np.where(likeness.max(axis=1) >= ALIKE, likeness.argmax(axis=1), MIXED)
