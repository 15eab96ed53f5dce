"""Running erosion and dilation with a flat element, at a cost that does not grow with it.

The window is split in two. Its older part has been scanned backwards, so that each place holds the
minimum from there to the split; the newer part needs only its own minimum. When the older part is
used up, the whole window is scanned and becomes it. Each sample is scanned once.
"""

import numpy as np
from numpy import uintp

from drivers.source import Samples
from stream.kernels.compile import Record, kernel
from stream.kernels.state import new_ring, new_state

_STATE = np.dtype(
    [
        ("sign", "f8"),  # -1 makes the minimum a maximum
        ("delay", "i8"),
        ("reach", "i8"),  # of the element, on each side of its centre
        ("wanted_reach", "i8"),
        ("seen", "i8"),
        ("split", "i8"),  # the first index of the newer part
        ("end", "i8"),  # the index after its last
        ("newer_minimum", "f8"),
    ],
    align=True,
)


class Erosion:
    """The minimum of the known samples within `reach` of each sample."""

    _sign = 1.0

    def __init__(self, reach: int) -> None:
        self.delay = reach
        self._values = new_ring(2 * reach + 2)
        self._minima = np.full(len(self._values), np.inf)
        self._state = new_state(
            _STATE,
            sign=self._sign,
            delay=reach,
            reach=reach,
            wanted_reach=reach,
            newer_minimum=np.inf,
        )

    def resize(self, reach: int) -> None:
        """Move to another reach, by one sample a sample. The delay stays, and is its limit."""
        self._state["wanted_reach"] = min(reach, self.delay)

    def push(self, samples: Samples) -> Samples:
        out = np.empty(len(samples))
        _running_minimum(self._state, self._values, self._minima, samples, out)
        return out


class Dilation(Erosion):
    """The maximum of the known samples within `reach` of each sample."""

    _sign = -1.0


@kernel
def _running_minimum(
    state: Record, values: Samples, minima: Samples, samples: Samples, out: Samples
) -> None:
    s = state[0]
    mask, sign, wanted, delay, seen = len(values) - 1, s.sign, s.wanted_reach, s.delay, s.seen
    reach, split, end, newer = s.reach, s.split, s.end, s.newer_minimum
    # Each comparison is written so that a missing value loses it.
    for k in range(len(samples)):
        values[uintp((seen + k) & mask)] = sign * samples[k]
        centre = seen + k - delay
        if reach != wanted:
            reach += 1 if wanted > reach else -1
        while end <= centre + reach:
            value = values[uintp(end & mask)]
            newer = value if value < newer else newer
            end += 1
        if centre - reach >= split:
            least = np.inf
            for at in range(end - 1, centre - reach - 1, -1):
                value = values[uintp(at & mask)]
                least = value if value < least else least
                minima[uintp(at & mask)] = least
            split, newer = end, np.inf
        older, own = minima[uintp((centre - reach) & mask)], values[uintp(centre & mask)]
        out[k] = sign * (older if older < newer else newer) if own == own else own
    s.seen, s.reach, s.split, s.end, s.newer_minimum = seen + len(samples), reach, split, end, newer
