"""Filters made of other filters, and the plain delay that keeps them in step."""

import numpy as np

from drivers.source import Samples
from stream.filters.base import Filter
from stream.kernels.compile import kernel


class Delay:
    def __init__(self, delay: int) -> None:
        self.delay = delay
        self._line = np.full(delay, np.nan)
        self._cursor = 0

    def push(self, samples: Samples) -> Samples:
        if not self.delay:
            return samples
        out = np.empty(len(samples))
        self._cursor = _exchange(self._line, self._cursor, samples, out)
        return out


class Chain:
    def __init__(self, *filters: Filter) -> None:
        self.delay = sum(stage.delay for stage in filters)
        self._filters = filters

    def push(self, samples: Samples) -> Samples:
        for stage in self._filters:
            samples = stage.push(samples)
        return samples


class Without:
    """The signal minus what a filter makes of it."""

    def __init__(self, estimate: Filter) -> None:
        self.delay = estimate.delay
        self._estimate, self._signal = estimate, Delay(estimate.delay)

    def push(self, samples: Samples) -> Samples:
        return self._signal.push(samples) - self._estimate.push(samples)


@kernel
def _exchange(line: Samples, cursor: int, samples: Samples, out: Samples) -> int:
    for k in range(len(samples)):
        out[k], line[cursor] = line[cursor], samples[k]
        cursor = 0 if cursor + 1 == len(line) else cursor + 1
    return cursor
