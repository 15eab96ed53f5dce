"""What every waveform filter provides."""

from typing import Protocol

from drivers.source import Samples


class Filter(Protocol):
    """A stream in, the same number of samples out, `delay` samples late.

    The first `delay` outputs are NaN. An output is NaN exactly where its input was, so pushing
    `delay` NaN ends a signal. Input is contiguous float64, finite or NaN, and is never written to.
    """

    delay: int

    def push(self, samples: Samples) -> Samples: ...
