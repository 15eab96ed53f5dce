"""Decides which intervals are normal-to-normal (NN), for the live vitals and for analysis alike."""

import numpy as np

from stream.beats.records import NORMAL
from stream.kernels.compile import Record, step

LONGEST_MS = 3000.0

INTERVALS = np.dtype([("was_normal", "?")], align=True)


@step
def judge(s: Record, label: int, rr_ms: float, trusted: bool) -> float:
    """Take a beat. Returns its interval if that is NN, and else 0."""
    normal = label == NORMAL
    nn = normal and s.was_normal and trusted and rr_ms < LONGEST_MS
    s.was_normal = normal
    return rr_ms if nn else 0.0
