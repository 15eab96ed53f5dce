"""Beats in a wave that never rests: wide tachycardia and flutter.

The network knows a beat by its standing out from what is around it, and in these rhythms nothing
does. What tells them from noise is that they repeat. So a candidate that the network turns down is
a beat after all if it is a steep part of a large, repeating wave, and a cycle has gone by.
"""

import numpy as np

from stream.beats.matching import TINY, norm
from stream.beats.windows import (
    CYCLE_LAGS,
    CYCLE_SPAN,
    ENVELOPE_DELAY,
    LAGS,
    PAST,
    QUICK_LOOK,
    frames,
)
from stream.kernels.compile import Record, small_step, step
from stream.kernels.lanes import largest, load, store, total
from stream.kernels.network import Floats

CYCLE_CHANCE = 0.9  # given to a beat that is found this way

_SHORTEST, _LONGEST = frames(0.16), frames(0.62)
_REPEATS = 0.8  # correlation with the cycle before
_RESTLESS = 0.42  # the mean of the envelope over its largest
# Shares of the largest envelope nearby, and of a cycle since the last beat. A gentler part of the
# wave must be fully due.
_STEEP, _NEARLY_DUE = 0.75, 0.8
_GENTLE, _DUE = 0.4, 0.93
# Smaller waves may be atrial flutter, with the ventricles at a standstill.
_SMALLEST_MV, _SMALLEST_SHARE = 0.2, 0.12

CYCLES = np.dtype(
    [("smooth", "f4", CYCLE_SPAN + CYCLE_LAGS), ("fits", "f4", CYCLE_LAGS)], align=True
)


@step
def ends_a_cycle(state: Record, at: int) -> bool:
    candidate, memory = state.candidate, state.memory
    around = load(state.bands.envelope, at + QUICK_LOOK - ENVELOPE_DELAY - PAST + 1, PAST)
    highest = largest(around)
    if candidate.height < _GENTLE * highest or total(around) < _RESTLESS * PAST * highest:
        return False
    if state.calibrated and candidate.amplitude < _SMALLEST_MV:
        return False
    if not state.calibrated and candidate.height < _SMALLEST_SHARE * memory.height:
        return False
    cycle = _cycle(state.cycles, state.trace.slope, at + QUICK_LOOK)
    since = candidate.frame + candidate.r_offset - memory.last_r
    due = _NEARLY_DUE if candidate.height >= _STEEP * highest else _DUE
    return cycle >= _SHORTEST and since >= due * cycle


@small_step
def _cycle(cycles: Record, slope: Floats, end: int) -> int:
    """The shortest time after which the frames before `end` repeat, or else 0."""
    smooth, fits = cycles.smooth, cycles.fits
    for i in range(0, len(smooth), LAGS):
        at = end - len(smooth) + i
        sides = load(slope, at - 1, LAGS) + load(slope, at + 1, LAGS)
        store(smooth, i, load(slope, at, LAGS) + sides)
    latest = load(smooth, CYCLE_LAGS, CYCLE_SPAN)
    drift = total(latest) / CYCLE_SPAN
    size = norm(latest - drift)
    products = energies = load(smooth, 0, CYCLE_LAGS) * 0
    for i in range(CYCLE_SPAN):
        earlier = load(smooth, i, CYCLE_LAGS) - drift
        products = products + earlier * (smooth[CYCLE_LAGS + i] - drift)
        energies = energies + earlier * earlier
    # Against their mean energy, so that a wave must repeat in size as well as in shape.
    store(fits, 0, products / (0.5 * (energies + size * size) + TINY))
    has_turned = False
    for lag in range(2, _LONGEST + 1):
        fit = fits[CYCLE_LAGS - lag]
        has_turned |= fit < 0
        peaks = fit >= max(fits[CYCLE_LAGS - lag - 1], fits[CYCLE_LAGS - lag + 1])
        if has_turned and peaks and fit >= _REPEATS:
            return lag
    return 0
