"""Decides which intervals are normal-to-normal (NN), for the live vitals and for analysis alike.

A *candidate* runs from one N beat to the next, in signal that can be trusted. It is NN unless it
stands out from the candidates around it, as the intervals at a missed, false or mislabelled beat
do. How far it may stand out follows this heart's own variability, which keeps sinus arrhythmia.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.source import Samples
from stream.beats.records import NORMAL, Beats
from stream.kernels.compile import Record, kernel, step

# The verdict on an interval comes so many beats later.
LAG = 2
LONGEST_MS = 3000.0

INTERVALS = np.dtype([("was_normal", "?"), ("rr_ms", "f8", LAG + 1)], align=True)


@step
def judge(s: Record, label: int, rr_ms: float, confidence: float, trusted: bool) -> float:
    """Take a beat. Returns the interval of the beat `LAG` before it if that is NN, and else 0.

    `trusted`: each second from the previous beat to this one was good, and not in fibrillation.
    """
    normal = label == NORMAL
    nn = normal and s.was_normal and trusted and rr_ms < LONGEST_MS
    s.was_normal = normal
    s.rr_ms[0], s.rr_ms[1], s.rr_ms[2] = s.rr_ms[1], s.rr_ms[2], rr_ms if nn else 0.0
    return s.rr_ms[0]


def normal_to_normal(beats: Beats, trusted: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The verdicts of `judge` on all the beats of a recording."""
    verdicts = np.zeros(len(beats) + LAG, bool)

    def padded(values: NDArray[Any], kind: type) -> NDArray[Any]:
        """Untrusted beats after the last bring its verdict out."""
        return np.concatenate([values.astype(kind), np.zeros(LAG, kind)])

    _judge_all(
        np.zeros(1, INTERVALS),
        padded(np.array(beats["label"]).view("u4"), np.int64),
        padded(beats["rr_ms"], float),
        padded(beats["confidence"], float),
        padded(trusted, bool),
        verdicts,
    )
    return verdicts[LAG:]


@kernel
def _judge_all(
    state: Record,
    labels: NDArray[np.int64],
    rr_ms: Samples,
    confidence: Samples,
    trusted: NDArray[np.bool_],
    verdicts: NDArray[np.bool_],
) -> None:
    for k in range(len(verdicts)):
        verdicts[k] = judge(state[0], labels[k], rr_ms[k], confidence[k], trusted[k]) > 0
