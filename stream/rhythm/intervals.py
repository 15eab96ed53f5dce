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
from stream.kernels.compile import Record, kernel, small_step, step

# An interval is compared with so many on each side, so its verdict comes so many beats later.
LAG = 3
LONGEST_MS = 3000.0

# The limits were chosen with `scripts.score.variability --choosing`. Each is a share of the usual
# interval. A pair is the least limit, and the limit in usual changes from one interval to the next.
#
# An interval so much longer most often hides a missed beat. Short of that, a pause is believed.
_MISSED = 0.85
_SHORT, _MOST_SHORT = (0.2, 5.0), 0.45
# A short interval between two longer ones ends at a premature beat, whatever its label.
_PREMATURE = (0.12, 4.0)
# Below this confidence, a beat may be false, misplaced or ectopic, so it gets less leeway.
_SURE = 0.98
_DOUBTFUL, _MOST_DOUBTFUL = (0.15, 2.0), 0.3

# Until it has been seen, the usual change is taken for this, with the weight of so many intervals.
_FIRST_CHANGE, _FIRST_WEIGHT = 0.04, 3
_CHANGE_RATE, _USUAL_RATE = 0.02, 0.3
_KEPT = 2 * LAG + 1

INTERVALS = np.dtype(
    [
        # Of the last beats, the newest last.
        ("rr_ms", "f8", _KEPT),
        ("is_candidate", "u1", _KEPT),
        ("is_doubtful", "u1", _KEPT),
        ("was_normal", "?"),
        ("was_premature", "?"),  # the last beat to be judged
        ("usual_ms", "f8"),  # 0 until there has been a candidate
        ("usual_change", "f8"),
        ("changes", "i8"),
        ("sorted_ms", "f8", _KEPT + 1),
    ],
    align=True,
)


@step
def judge(s: Record, label: int, rr_ms: float, confidence: float, trusted: bool) -> float:
    """Take a beat. Returns the interval of the beat `LAG` before it if that is NN, and else 0.

    `trusted`: each second from the previous beat to this one was good, and not in fibrillation.
    """
    for k in range(_KEPT - 1):
        s.rr_ms[k], s.is_candidate[k] = s.rr_ms[k + 1], s.is_candidate[k + 1]
        s.is_doubtful[k] = s.is_doubtful[k + 1]
    normal = label == NORMAL
    s.rr_ms[-1], s.is_doubtful[-1] = rr_ms, confidence < _SURE
    s.is_candidate[-1] = normal and s.was_normal and trusted and 0 < rr_ms < LONGEST_MS
    s.was_normal = normal
    if s.is_candidate[-1] and s.is_candidate[-2]:
        _learn_change(s, abs(1 - s.rr_ms[-2] / rr_ms))

    after_premature, s.was_premature = s.was_premature, False
    if not s.is_candidate[LAG]:
        return 0.0
    own_ms, usual_ms = s.rr_ms[LAG], _median_ms(s)
    s.usual_ms += (_USUAL_RATE if s.usual_ms else 1.0) * (usual_ms - s.usual_ms)
    longer_ms = own_ms + _limit(s, _PREMATURE) * usual_ms
    s.was_premature = (
        usual_ms > longer_ms and s.rr_ms[LAG - 1] > longer_ms and s.rr_ms[LAG + 1] > longer_ms
    )
    excess = own_ms / usual_ms - 1
    fits = -min(_limit(s, _SHORT), _MOST_SHORT) < excess < _MISSED
    if s.is_doubtful[LAG - 1] or s.is_doubtful[LAG]:
        fits = fits and abs(excess) <= min(_limit(s, _DOUBTFUL), _MOST_DOUBTFUL)
    return own_ms if fits and not (s.was_premature or after_premature) else 0.0


@small_step
def _limit(s: Record, pair: tuple[float, float]) -> float:
    return max(pair[0], pair[1] * s.usual_change)


@small_step
def _learn_change(s: Record, change: float) -> None:
    usual = s.usual_change if s.changes else _FIRST_CHANGE
    s.changes += 1
    # One artefact must not make room for the next.
    change = min(change, 3 * usual + 0.002)
    s.usual_change = usual + max(1 / (s.changes + _FIRST_WEIGHT), _CHANGE_RATE) * (change - usual)


@small_step
def _median_ms(s: Record) -> float:
    """Of the candidates at hand. Where some are lacking, the usual interval so far has a vote."""
    count = 0
    for k in range(_KEPT + 1):
        if s.is_candidate[k] > 0 if k < _KEPT else count < _KEPT and s.usual_ms > 0:
            value, place = s.rr_ms[k] if k < _KEPT else s.usual_ms, count
            while place and s.sorted_ms[place - 1] > value:
                s.sorted_ms[place] = s.sorted_ms[place - 1]
                place -= 1
            s.sorted_ms[place] = value
            count += 1
    lower, upper = s.sorted_ms[(count - 1) // 2], s.sorted_ms[count // 2]
    # The first intervals of a signal are the likeliest to be wrong.
    hint_ms = s.usual_ms if s.usual_ms else s.rr_ms[-1]
    return lower if abs(lower - hint_ms) < abs(upper - hint_ms) else upper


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
