"""From the slope to candidate beats: a band-pass, its envelope, and the envelope's peaks."""

import numpy as np

from stream.beats.matching import TINY
from stream.beats.trace import CAPACITY, slide_row
from stream.beats.windows import BATCH, ENVELOPE_DELAY, FLANK, SLOPES, SPAN
from stream.kernels.compile import Record, small_step, step
from stream.kernels.lanes import first_at_least, largest, load, maximum, root, store, total

APART = 8  # a candidate is the highest of the envelope within this many frames
_PEAK_REACH = 7  # how far from the envelope's peak the R peak can be

BANDS = np.dtype(
    [
        ("done", "i8"),  # frames of the slope that have been filtered
        ("band", "f4", CAPACITY),  # the slope without its local mean: about 5 to 35 Hz
        ("envelope", "f4", CAPACITY),
    ],
    align=True,
)


@step
def slide_bands(bands: Record) -> None:
    slide_row(bands.band)
    slide_row(bands.envelope)


@step
def update_bands(bands: Record, trace: Record) -> None:
    """Filter the new frames. What a batch writes past them is overwritten before it is used."""
    first, stop = bands.done - trace.origin, trace.frames - trace.origin
    for at in range(first - SPAN, stop - SPAN, BATCH):
        around = load(trace.slope, at - SPAN, BATCH)
        for i in range(1 - SPAN, SPAN + 1):
            around = around + load(trace.slope, at + i, BATCH)
        store(bands.band, at, load(trace.slope, at, BATCH) - around * (1 / (2 * SPAN + 1)))
    for at in range(first - ENVELOPE_DELAY, stop - ENVELOPE_DELAY, BATCH):
        middle = load(bands.band, at, BATCH)
        energy = middle * middle
        for i in range(1, SPAN + 1):
            before, after = load(bands.band, at - i, BATCH), load(bands.band, at + i, BATCH)
            energy = energy + (before * before + after * after) * (1 - (i / (SPAN + 1)) ** 2)
        store(bands.envelope, at, root(energy))
    bands.done = trace.frames


@step
def next_peak(envelope: Record, start: int, stop: int, least: float) -> int:
    """The first peak of the envelope in `start:stop` that reaches `least`, or else `stop`."""
    for at in range(start, stop, BATCH):
        if largest(load(envelope, at, BATCH)) < least:
            continue
        before, after = load(envelope, at - 1, BATCH), load(envelope, at + 1, BATCH)
        for i in range(2, APART + 1):
            before = maximum(before, load(envelope, at - i, BATCH))
            after = maximum(after, load(envelope, at + i, BATCH))
        lane = first_at_least(
            load(envelope, at, BATCH), maximum(maximum(before + TINY, after), least)
        )
        if lane < BATCH:
            return min(at + lane, stop)
    return stop


@step
def find_r_peak(band: Record, at: int, expected: float) -> tuple[float, float]:
    """The most prominent turn of the signal near `at`: its offset in frames, and its signed size.

    A turn at the `expected` offset counts double, so that a complex with two similar peaks is
    marked at the same one each time.
    """
    best, best_offset, best_size = 0.0, 0.0, 0.0
    for lag in range(-_PEAK_REACH, _PEAK_REACH):
        left, right = band[at + lag], band[at + lag + 1]
        if left == 0 or (right != 0 and (left > 0) == (right > 0)):
            continue
        size = 0.0
        for i in range(4):
            size += band[at + lag - i] - band[at + lag + 1 + i]
        offset = lag + left / (left - right)
        merit = (size if left > 0 else -size) * (2.0 if abs(offset - expected) < 1.5 else 1.0)
        if merit > best:
            best, best_offset, best_size = merit, offset, size
    return best_offset, best_size


@small_step
def peak_to_peak(slope: Record, at: int) -> float:
    """The range of the signal within 64 ms of a frame, without the baseline's drift."""
    drift = total(load(slope, at - SLOPES // 2, SLOPES)) / np.float32(SLOPES)
    level = low = high = np.float32(0)
    for i in range(at - FLANK, at + FLANK + 1):
        level += slope[i] - drift
        low, high = min(low, level), max(high, level)
    return float(high - low)
