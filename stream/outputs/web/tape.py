"""The newest part of a series, which each viewer reads at its own pace."""

import numpy as np

from drivers.source import Samples


class Tape:
    """A ring addressed by position in the whole series. It holds `start` up to `end`."""

    def __init__(self, capacity: int) -> None:
        self._ring = np.empty(capacity, "<f8")
        self.start = self.end = 0

    def write(self, start: int, values: Samples) -> None:
        """Add values. If they do not follow the previous ones directly, those are forgotten."""
        if not len(values):
            return
        capacity = len(self._ring)
        oldest = self.start if start == self.end else start
        self.end = start + len(values)
        self.start = max(oldest, self.end - capacity)
        kept = values[-capacity:]
        at = (self.end - len(kept)) % capacity
        before_wrap = min(len(kept), capacity - at)
        self._ring[at : at + before_wrap] = kept[:before_wrap]
        if before_wrap < len(kept):
            self._ring[: len(kept) - before_wrap] = kept[before_wrap:]

    def read(self, start: int) -> Samples:
        """The values from `start`, which must still be held, to the end."""
        return self._ring[np.arange(start, self.end) % len(self._ring)]
