"""The signal, a second at a time: its raw extremes, a band-passed copy at 64 cells a second, and
its slope at twice that rate, from which beats are cut.

Nothing after this stage depends on the sampling rate, the offset or how the input was cut.
"""

import math

import numpy as np
from numpy import uintp

from drivers.source import MAX_FS, Samples
from stream.beats.records import MAX_DETECTION_DELAY_S
from stream.kernels.compile import Record, small_step, step
from stream.kernels.lanes import load, store

CELLS = 64
WINDOW_S = 4
# `wave` holds two cells of history for differences, the window, and zeros for lagged products.
FIRST_CELL = 2
NEWEST = FIRST_CELL + (WINDOW_S - 1) * CELLS
WAVE_LENGTH = FIRST_CELL + (WINDOW_S + 2) * CELLS
SLOPE_HZ = 2 * CELLS
# `slopes` reaches back to the P wave of the latest beat that may be reported, and ends in a second
# of zeros for what has not come yet.
NEWEST_SLOPE = math.ceil(MAX_DETECTION_DELAY_S + 1) * SLOPE_HZ
_SLOPES = NEWEST_SLOPE + 2 * SLOPE_HZ

SLOPE_GAIN = 4  # of the smoothing of `slopes`

# Two one-pole high-passes at 1.5 Hz: they keep fibrillation, and a thirtieth of breathing.
_POLE = math.exp(-math.tau * 1.5 / CELLS)
# After a longer gap, the signal may come back at any level.
_BRIDGED_S = 0.1
_LONGEST = int(MAX_FS) + 2

SECOND = np.dtype(
    [
        ("fs", "f8"),
        ("index", "i8"),
        ("start", "i8"),  # input index of this second's first sample
        ("length", "i8"),
        ("filled", "i8"),
        ("missing", "i8"),  # samples, those with a lead off among them
        ("lead_off", "i8"),
        ("low", "f8"),  # of the raw samples
        ("high", "f8"),
        ("hum_free_low", "f8"),
        ("hum_free_high", "f8"),
        ("gap", "i8"),  # missing samples just before now
        ("shift", "f8"),  # added to the input, so that it goes on from where it was before a gap
        ("held", "f8"),
        ("cells", "i8"),
        ("last_cell", "f8"),
        ("once_filtered", "f8"),
        ("twice_filtered", "f8"),
        ("last_levels", "f8", 3),  # of the latest half cells, newest first
        ("slopes", "f4", _SLOPES),
        ("wave", "f4", WAVE_LENGTH),
        ("raw", "f8", _LONGEST),
        ("sums", "f8", _LONGEST),  # of the first 0, 1, 2... hum-free samples, gaps bridged
    ],
    align=True,
)


def start_seconds(second: Record, fs: float) -> None:
    second["fs"], second["length"], second["gap"] = fs, math.ceil(fs), math.ceil(fs)
    second["low"] = second["hum_free_low"] = math.inf
    second["high"] = second["hum_free_high"] = -math.inf


@step
def absorb(
    s: Record, raw: Samples, hum_free: Samples, first: int, count: int, lead_off: bool
) -> None:
    """Take `count` samples from `first` on. They must fit in the current second."""
    filled, gap, shift, held = s.filled, s.gap, s.shift, s.held
    low, high, free_low, free_high = s.low, s.high, s.hum_free_low, s.hum_free_high
    running = s.sums[filled]
    for k in range(count):
        sample, value = raw[uintp(first + k)], hum_free[uintp(first + k)]
        if lead_off or value != value:
            sample = math.nan
            s.missing += 1
            gap += 1
        else:
            if gap:
                shift = held - value if gap > _BRIDGED_S * s.fs else shift
                gap = 0
            held = value + shift
            low = low if low < sample else sample
            high = high if high > sample else sample
            free_low = free_low if free_low < value else value
            free_high = free_high if free_high > value else value
        running += held
        s.raw[uintp(filled + k)] = sample
        s.sums[uintp(filled + k + 1)] = running
    s.filled, s.gap, s.shift, s.held = filled + count, gap, shift, held
    s.low, s.high, s.hum_free_low, s.hum_free_high = low, high, free_low, free_high
    s.lead_off += count * lead_off


@step
def fill_cells(s: Record) -> None:
    """Bring `wave` up to date. A cell is the mean over a 64th of the second."""
    complete = s.filled * CELLS // s.length
    last, once, twice = s.last_cell, s.once_filtered, s.twice_filtered
    before, scale = _sum_until(s, 2 * s.cells), CELLS / s.length
    first, second, third = s.last_levels[0], s.last_levels[1], s.last_levels[2]
    for cell in range(s.cells, complete):
        middle, after = _sum_until(s, 2 * cell + 1), _sum_until(s, 2 * cell + 2)
        early, late = (middle - before) * 2 * scale, (after - middle) * 2 * scale
        # Each slope is smoothed over its neighbours, and so comes one place late.
        at = uintp(NEWEST_SLOPE + 2 * cell - 1)
        s.slopes[at] = (early - third) + (first - second)
        s.slopes[at + uintp(1)] = (late - second) + (early - first)
        first, second, third = late, early, first
        value = (after - before) * scale
        change = (value - last) * _POLE + (_POLE - 1) * once
        once = _POLE * once + (value - last) * _POLE
        twice = _POLE * twice + change * _POLE
        s.wave[uintp(NEWEST + cell)] = twice if abs(twice) > 1e-15 else 0.0
        before, last = after, value
    # A decay into denormal numbers would be slow.
    if abs(once) + abs(twice) < 1e-15:
        once = twice = 0.0
    s.cells, s.last_cell, s.once_filtered, s.twice_filtered = complete, last, once, twice
    s.last_levels[0], s.last_levels[1], s.last_levels[2] = first, second, third


@small_step
def _sum_until(s: Record, half_cells: int) -> float:
    edge = uintp(half_cells * s.length)
    whole, part = edge // uintp(SLOPE_HZ), edge % uintp(SLOPE_HZ)
    below = s.sums[whole]
    return below + (s.sums[whole + uintp(part > 0)] - below) * (part / SLOPE_HZ)


@small_step
def mean_level(s: Record) -> float:
    return s.sums[s.length] / s.length - s.shift


@step
def next_second(s: Record) -> None:
    for cell in range(FIRST_CELL):
        s.wave[cell] = s.wave[cell + CELLS]
    for cell in range(FIRST_CELL, NEWEST + 1, CELLS):
        store(s.wave, cell, load(s.wave, cell + CELLS, CELLS))
    for at in range(0, NEWEST_SLOPE + 1, SLOPE_HZ):
        store(s.slopes, at, load(s.slopes, at + SLOPE_HZ, SLOPE_HZ))
    s.index += 1
    s.start += s.length
    s.length = math.ceil((s.index + 1) * s.fs) - s.start
    s.filled = s.cells = s.missing = s.lead_off = 0
    s.low = s.hum_free_low = math.inf
    s.high = s.hum_free_high = -math.inf
