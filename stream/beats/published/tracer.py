"""The `tracer` detector (Lee and Kim, 2006): peak values of slope tracing waves, and their rule."""

from stream.beats.published.peaks import MEMORY_S, largest_since
from stream.filters.base import Filter
from stream.filters.compose import Chain
from stream.filters.tracer import PeakValues, TracerBaseline
from stream.kernels.compile import Record, step

# The paper's 41.7 ms gives many more false beats in other patients.
TRACER_HOLD_S = 0.028
LARGEST_SHARE = 0.35


def tracer_heights(fs: float, hold_s: float = TRACER_HOLD_S) -> Filter:
    return Chain(TracerBaseline(fs, hold_s), PeakValues(fs, hold_s))


@step
def near_the_largest(s: Record, time: int, height: float) -> bool:
    """At least 35 % of the largest peak of the last 8 s."""
    return height >= LARGEST_SHARE * largest_since(s, time - MEMORY_S * s.fs)
