"""The stretch of a waveform that a report still needs."""

import numpy as np

from drivers.source import Samples


class Window:
    def __init__(self) -> None:
        self._pieces: list[Samples] = [np.zeros(0)]
        self._start = self.end = 0

    def append(self, samples: Samples) -> None:
        self._pieces.append(np.array(samples, float))
        self.end += len(samples)

    def cut(self, starts: int | Samples, length: int) -> Samples:
        """`length` samples from one start, or a row for each of many. NaN where there are none."""
        held = self._joined()
        index = np.add.outer(np.asarray(starts, int) - self._start, np.arange(length))
        inside = (index >= 0) & (index < len(held))
        cut = np.full(index.shape, np.nan)
        cut[inside] = held[index[inside]]
        cut[np.isinf(cut)] = np.nan
        return cut

    def forget_before(self, start: int) -> None:
        if start > self._start:
            self._pieces = [self._joined()[start - self._start :]]
            self._start = start

    def _joined(self) -> Samples:
        if len(self._pieces) > 1:
            self._pieces = [np.concatenate(self._pieces)]
        return self._pieces[0]
