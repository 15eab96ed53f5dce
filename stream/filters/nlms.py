"""The `nlms` baseline: an adaptive predictor, whose error is the cleaned signal.

It predicts each sample from a stretch that ended a while before. Slow wander can be predicted
that far ahead and the ECG cannot:

    y = H·X      e = x − y      H += μ e X / (ε + X·X)      μ = α / L

The step μ = α / L, for a filter of order L, is a reconstruction of the paper's "scaled step".
"""

import numpy as np
from numpy import uintp

from drivers.source import Samples
from stream.kernels.compile import Record, kernel, summing_step
from stream.kernels.state import new_state

ORDER_S = 0.2  # 50 taps at 250 Hz
GAP_S = 0.2  # from the last tap to the sample predicted
ALPHA = 0.1
# In time the filter would learn to predict the QRS from the P wave. Two guards prevent that: the
# weights leak by this share of the step, and no error teaches more than a usual one does.
LEAK = 0.05
# The offset is followed this slowly and taken out first, or it would fill X·X. So is the power:
# ε is the usual X·X, which makes the filter the same in millivolts and in converter counts.
OFFSET_S = 5.0
# Once a share of that time has passed, a sample this many deviations from the offset is a jump.
SETTLED_SHARE, JUMP = 0.4, 20.0

_STATE = np.dtype(
    [
        ("step", "f8"),
        ("power", "f8"),
        ("guarded", "?"),
        ("usual_error", "f8"),
        ("offset", "f8"),
        ("offset_span", "i8"),  # in samples
        ("known", "i8"),  # samples in the offset so far, up to its span
        ("lost", "i8"),  # samples in a row that were missing, or beyond a jump
        ("cursor", "i8"),
    ],
    align=True,
)


class NlmsBaseline:
    """The keywords are for comparisons. `step` sets μ itself instead of α / L."""

    delay = 0

    def __init__(
        self, fs: float, *, gap_s: float = GAP_S, step: float | None = None, guarded: bool = True
    ) -> None:
        order = round(ORDER_S * fs)
        self._weights = np.zeros(order)
        # Written twice, half its length apart, so that the taps are always in one piece.
        self._past = np.zeros(2 * (order + max(1, round(gap_s * fs)) - 1))
        self._state = new_state(
            _STATE,
            step=ALPHA / order if step is None else step,
            guarded=guarded,
            offset_span=round(OFFSET_S * fs),
        )

    def push(self, samples: Samples) -> Samples:
        out = np.empty(len(samples))
        _cancel(self._state, self._weights, self._past, samples, out)
        return out


def plain_nlms(fs: float) -> NlmsBaseline:
    """The textbook filter: it predicts the very next sample, and its step is not scaled."""
    return NlmsBaseline(fs, gap_s=0.0, step=ALPHA, guarded=False)


@summing_step
def _predict_and_adapt(s: Record, weights: Samples, past: Samples, x: float) -> float:
    oldest = s.cursor
    predicted = power = 0.0
    for tap in range(len(weights)):
        value = past[uintp(oldest + tap)]
        predicted += weights[tap] * value
        power += value * value
    error = x - predicted
    lesson, kept = error, 1.0
    if s.guarded:
        s.usual_error += (abs(error) - s.usual_error) / s.known
        lesson, kept = min(max(error, -s.usual_error), s.usual_error), 1.0 - LEAK * s.step
    gain = s.step * lesson / (len(weights) * s.power + power + 1e-60)
    for tap in range(len(weights)):
        weights[tap] = kept * weights[tap] + gain * past[uintp(oldest + tap)]
    return error


@kernel
def _cancel(state: Record, weights: Samples, past: Samples, samples: Samples, out: Samples) -> None:
    s = state[0]
    length = len(past) // 2
    for k in range(len(samples)):
        x = samples[k] - s.offset
        settled = s.known > s.offset_span * SETTLED_SHARE
        if x == x and not (settled and x * x > JUMP**2 * s.power):
            s.lost, s.known = 0, min(s.known + 1, s.offset_span)
            s.offset = s.offset + x / s.known if s.known > 1 else samples[k]
            x = samples[k] - s.offset
            s.power += (x * x - s.power) / s.known
            out[k] = _predict_and_adapt(s, weights, past, x)
        else:
            # Bridge a short gap or a spike. After a longer one, the offset is another.
            out[k] = x
            s.lost += 1
            if s.lost == len(weights):
                s.known = 0
                past[:] = 0.0
            x = past[s.cursor + length - 1]
        past[s.cursor] = past[s.cursor + length] = x
        s.cursor = (s.cursor + 1) % length
