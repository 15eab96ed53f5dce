"""Short symmetric filters, which shift no wave."""

import numpy as np
from numpy import uintp

from drivers.source import Samples
from stream.kernels.compile import kernel
from stream.kernels.state import new_ring


class SymmetricFir:
    """An odd number of taps. A missing neighbour counts as the sample in the middle."""

    def __init__(self, taps: Samples) -> None:
        self.delay = len(taps) // 2
        self._taps, self._past = taps, new_ring(len(taps))
        self._seen = 0

    def push(self, samples: Samples) -> Samples:
        out = np.empty(len(samples))
        _convolve(self._taps, self._past, self._seen, samples, out)
        self._seen += len(samples)
        return out


def low_pass_taps(fs: float, cutoff_hz: float) -> Samples:
    """A windowed sinc that halves `cutoff_hz`; a single tap if the rate stops short of it."""
    if 2 * cutoff_hz >= fs:
        return np.ones(1)
    reach = round(1.5 * fs / cutoff_hz)
    taps = np.sinc(2 * cutoff_hz / fs * np.arange(-reach, reach + 1)) * np.hamming(2 * reach + 1)
    return taps / taps.sum()


@kernel
def _convolve(taps: Samples, past: Samples, seen: int, samples: Samples, out: Samples) -> None:
    mask = len(past) - 1
    for k in range(len(samples)):
        now = seen + k
        past[uintp(now & mask)] = samples[k]
        middle = past[uintp((now - len(taps) // 2) & mask)]
        total = 0.0 * middle
        for tap in range(len(taps)):
            value = past[uintp((now - tap) & mask)]
            total += taps[tap] * (value if value == value else middle)
        out[k] = total
