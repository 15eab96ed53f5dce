"""The `linear` baseline: a linear-phase high-pass, which leaves the ST segment where it is.

Wander is slow, so it is estimated slowly: the signal is averaged in blocks of 50 ms, a symmetric
low-pass runs over the block means, and straight lines join its outputs. That estimate is
subtracted from the delayed input.
"""

import numpy as np
from numba import njit
from numpy import uintp

from drivers.source import Samples
from stream.filters.state import State, new_state

DELAY_S = 1.5
BLOCK_S = 0.05
CUTOFF_HZ = 0.55
KAISER_BETA = 2.0

_MAX_TAPS = 72
_STATE = np.dtype(
    [
        ("block", "i8"),  # samples in a block
        ("span", "i8"),  # blocks under the low-pass; even, so that it centres between two
        ("taps", "f8", _MAX_TAPS),
        ("filled", "i8"),  # of the current block
        ("missing", "i8"),
        ("total", "f8"),
        # Both rings are written twice, `span` apart, so that the window is always in one piece.
        ("means", "f8", 2 * _MAX_TAPS),
        ("shares", "f8", 2 * _MAX_TAPS),  # the share of each block that is not missing
        ("oldest", "i8"),
        ("whole_blocks", "i8"),  # in a row
        ("start", "f8"),  # the baseline at both ends of the block that is going out
        ("end", "f8"),
        ("cursor", "i8"),  # in the delay line
    ],
    align=True,
)


class LinearBaseline:
    def __init__(self, fs: float) -> None:
        block = round(BLOCK_S * fs)
        blocks_late = int(DELAY_S * fs / block)
        span = 2 * (blocks_late - 1)
        seconds = (np.arange(span) - (span - 1) / 2) * block / fs
        taps = np.sinc(2 * CUTOFF_HZ * seconds) * np.kaiser(span, KAISER_BETA)

        self.delay = blocks_late * block
        self._line = np.full(self.delay, np.nan)
        self._state = new_state(_STATE, block=block, span=span)
        self._state["taps"][0, :span] = taps / taps.sum()

    def push(self, samples: Samples) -> Samples:
        out = np.empty(len(samples))
        _subtract_baseline(self._state, self._line, samples, out)
        return out


# Reordering the sum is safe: it always covers one whole window, however the input was cut.
@njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
def _low_pass(s: State) -> float:
    total = 0.0
    if s.whole_blocks >= s.span:
        for k in range(s.span):
            total += s.taps[k] * s.means[uintp(s.oldest + k)]
        return total

    # What is missing counts as the mean of the signal around, so a gap makes no step.
    weights = 0.0
    known = 0.0
    filtered = 0.0
    for k in range(s.span):
        at = uintp(s.oldest + k)
        tap = s.taps[k] * s.shares[at]
        total += abs(tap) * s.means[at]
        weights += abs(tap)
        filtered += tap * s.means[at]
        known += tap
    return filtered + (1.0 - known) * total / weights


@njit(cache=True, nogil=True, error_model="numpy")
def _subtract_baseline(state: State, line: Samples, samples: Samples, out: Samples) -> None:
    s = state[0]
    done = 0
    while done < len(samples):
        run = min(s.block - s.filled, len(samples) - done)
        start, slope = s.start, (s.end - s.start) / s.block
        total, missing, cursor, filled = s.total, s.missing, s.cursor, s.filled
        for k in range(run):
            x = samples[uintp(done + k)]
            out[uintp(done + k)] = line[uintp(cursor + k)] - (start + slope * (filled + k + 0.5))
            line[uintp(cursor + k)] = x
            if x == x:
                total += x
            else:
                missing += 1
        done += run
        # The line holds a whole number of blocks, so it wraps only between two.
        s.cursor = 0 if cursor + run == len(line) else cursor + run
        s.total, s.missing, s.filled = total, missing, filled + run
        if s.filled < s.block:
            break

        known = s.block - missing
        s.means[s.oldest] = s.means[s.oldest + s.span] = total / known if known else 0.0
        s.shares[s.oldest] = s.shares[s.oldest + s.span] = known / s.block
        s.oldest = 0 if s.oldest + 1 == s.span else s.oldest + 1
        s.whole_blocks = 0 if missing else s.whole_blocks + 1
        s.start, s.end = s.end, _low_pass(s)
        s.total, s.missing, s.filled = 0.0, 0, 0
