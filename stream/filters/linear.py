"""The `linear` baseline: a linear-phase high-pass, which leaves the ST segment where it is.

Wander is slow, so it is estimated slowly: the signal is averaged in blocks of about 90 ms, a
symmetric low-pass runs over the block means, and straight lines join its outputs. That
estimate is subtracted from the delayed input.
"""

import numpy as np
from numpy import uintp

from drivers.source import Samples
from stream.kernels.compile import Record, packet_kernel, summing_step
from stream.kernels.state import new_state

MAX_DELAY_S = 1.5
SPAN = 32  # blocks under the low-pass; even, so that it centres between two
CUTOFF_HZ = 0.55
KAISER_BETA = 2.0

_BLOCKS_LATE = SPAN // 2 + 1
_WINDOW = np.kaiser(SPAN, KAISER_BETA)
_STATE = np.dtype(
    [
        ("block", "i8"),  # samples in a block
        ("taps", "f8", SPAN),
        ("filled", "i8"),  # of the current block
        # Both rings are written twice, `SPAN` apart, so that the window is always in one piece.
        ("means", "f8", 2 * SPAN),
        ("shares", "f8", 2 * SPAN),  # the share of each block that is not missing
        ("oldest", "i8"),
        ("whole_blocks", "i8"),  # in a row
        ("start", "f8"),  # the baseline at both ends of the block that is going out
        ("end", "f8"),
        ("cursor", "i8"),  # where the current block starts in the delay line
    ],
    align=True,
)


class LinearBaseline:
    def __init__(self, fs: float, max_delay_s: float = MAX_DELAY_S) -> None:
        block = int(max_delay_s * fs / _BLOCKS_LATE)
        seconds = (np.arange(SPAN) - (SPAN - 1) / 2) * block / fs
        taps = np.sinc(2 * CUTOFF_HZ * seconds) * _WINDOW
        self.delay = _BLOCKS_LATE * block
        self._line = np.full(self.delay, np.nan)
        self._state = new_state(_STATE, block=block, taps=taps / taps.sum())

    def push(self, samples: Samples) -> Samples:
        out = np.empty(len(samples))
        _subtract_baseline(self._state, self._line, samples, out)
        return out


@summing_step
def _low_pass(s: Record) -> float:
    total = 0.0
    if s.whole_blocks >= SPAN:
        for k in range(SPAN):
            total += s.taps[k] * s.means[uintp(s.oldest + k)]
        return total

    # What is missing counts as the mean of the signal around, so a gap makes no step.
    weights = 0.0
    known = 0.0
    filtered = 0.0
    for k in range(SPAN):
        at = uintp(s.oldest + k)
        tap = s.taps[k] * s.shares[at]
        total += abs(tap) * s.means[at]
        weights += abs(tap)
        filtered += tap * s.means[at]
        known += tap
    return filtered + (1.0 - known) * total / weights


@summing_step
def _sum(line: Samples, first: int, count: int) -> tuple[float, int]:
    """Of the samples that are not missing, and the number of those that are."""
    total, missing = 0.0, 0
    for k in range(count):
        value = line[uintp(first + k)]
        total += value if value == value else 0.0
        missing += value != value
    return total, missing


@packet_kernel
def _subtract_baseline(state: Record, line: Samples, samples: Samples, out: Samples) -> None:
    s = state[0]
    done = 0
    while done < len(samples):
        run = min(s.block - s.filled, len(samples) - done)
        start, slope = s.start, (s.end - s.start) / s.block
        at, filled = s.cursor + s.filled, s.filled
        for k in range(run):
            late, line[uintp(at + k)] = line[uintp(at + k)], samples[uintp(done + k)]
            out[uintp(done + k)] = late - (start + slope * (filled + k + 0.5))
        done += run
        s.filled += run
        if s.filled < s.block:
            break

        total, missing = _sum(line, s.cursor, s.block)
        # The line holds a whole number of blocks, so it wraps only between two.
        s.cursor = 0 if s.cursor + s.block == len(line) else s.cursor + s.block
        known = s.block - missing
        s.means[s.oldest] = s.means[s.oldest + SPAN] = total / known if known else 0.0
        s.shares[s.oldest] = s.shares[s.oldest + SPAN] = known / s.block
        s.oldest = (s.oldest + 1) % SPAN
        s.whole_blocks = 0 if missing else s.whole_blocks + 1
        s.start, s.end = s.end, _low_pass(s)
        s.filled = 0
