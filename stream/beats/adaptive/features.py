"""What the network is told about a candidate. All but one feature are free of scale and polarity.

Any change here needs a refit: `python -m scripts.fit DATA`.
"""

import math

from stream.beats.adaptive.candidates import find_r_peak
from stream.beats.adaptive.memory import SAME_SHAPE, SHAPES
from stream.beats.matching import TINY, aim, align, cosine, cut, norm, share
from stream.beats.trace import missing_share
from stream.beats.windows import (
    BENDS_AT,
    CAREFUL_LOOK,
    COLD_SPAN,
    CUT_MARGIN,
    EDGE,
    ENVELOPE_DELAY,
    FAR_AT,
    FARTHEST_AT,
    FLANK,
    FRAME_HZ,
    HEIGHT_STEP,
    HEIGHTS_AT,
    LAGS,
    LATE_SLOPES,
    LATER_BENDS,
    LATER_BENDS_AT,
    LATEST_BENDS,
    LATEST_BENDS_AT,
    MIDDLE_AT,
    NEAR_AT,
    OLDER_BENDS_AT,
    PAST,
    QRS,
    QUICK_LOOK,
    SLOPES,
    SPAN,
)
from stream.kernels.compile import Record, small_step, step
from stream.kernels.lanes import largest, load, store, total
from stream.kernels.network import Floats, put

COLD_AFTER = 4 * FRAME_HZ

_HEIGHTS = 20
_SIZE_AT = SLOPES + _HEIGHTS
LOUDEST_NEARBY = _SIZE_AT + 6
_RHYTHM_AT = _SIZE_AT + 24
_SHAPE_AT = _RHYTHM_AT + 18
QUICK_FEATURES = _SHAPE_AT + 14
FEATURES = QUICK_FEATURES + 38

_P_WAVE_MV = 0.2
# The usual shape wins near ties, or its beats would be split among copies of it.
_USUAL_LEAD = 0.04


@small_step
def _bends(slope: Floats, at: int) -> Record:
    return load(slope, at - FLANK + 1, EDGE) - load(slope, at - FLANK, EDGE)


@step
def measure(state: Record, at: int) -> None:
    """Fill in the candidate: match it with the known shapes, and find its R peak."""
    candidate, memory, band = state.candidate, state.memory, state.bands.band
    candidate.edge = norm(_bends(state.trace.slope, at))
    aim(state.matcher, band, at)
    usual = closest = memory.usual
    candidate.fits[usual], candidate.offsets[usual] = align(
        state.matcher, band, at, memory.shapes[usual]
    )
    for i in range(SHAPES if candidate.fits[usual] + _USUAL_LEAD < 1 else 0):
        if i != usual:
            candidate.fits[i], candidate.offsets[i] = align(
                state.matcher, band, at, memory.shapes[i]
            )
        if candidate.fits[i] > candidate.fits[closest] + _USUAL_LEAD * (closest == usual):
            closest = i
    candidate.closest = closest
    expected = candidate.offsets[closest] if candidate.fits[closest] > SAME_SHAPE else math.inf
    candidate.r_offset, size = find_r_peak(band, at, expected)
    candidate.prominence = abs(size)
    steepest = total(load(band, at - 2, 4))
    candidate.polarity = math.copysign(1.0, size if size else steepest)


@step
def describe(state: Record, at: int) -> None:
    """The features of the quick look."""
    candidate, features, envelope = state.candidate, state.features, state.bands.envelope
    r = at + round(candidate.r_offset)
    slopes = load(state.trace.slope, r - SLOPES // 2, SLOPES)
    store(features, 0, slopes * candidate.polarity / (abs(slopes) + 0.5 * candidate.height))
    for i in range(_HEIGHTS):
        features[SLOPES + i] = share(envelope[at + HEIGHTS_AT + HEIGHT_STEP * i], candidate.height)
    _describe_size(state, at)
    _describe_rhythm(state)
    _describe_shape(state, at)


@step
def _describe_size(state: Record, at: int) -> None:
    candidate, memory, trace = state.candidate, state.memory, state.trace
    envelope, slope = state.bands.envelope, trace.slope
    height, edge = candidate.height, candidate.edge
    near = load(envelope, at + NEAR_AT, PAST)
    middle, far = load(envelope, at + MIDDLE_AT, PAST), load(envelope, at + FAR_AT, PAST)
    farthest = load(envelope, at + FARTHEST_AT, PAST)
    bends = load(slope, at + BENDS_AT, PAST) - load(slope, at + BENDS_AT - 1, PAST)
    older_bends = load(slope, at + OLDER_BENDS_AT, PAST) - load(
        slope, at + OLDER_BENDS_AT - 1, PAST
    )
    later = at + LATER_BENDS_AT
    later_bends = load(slope, later, LATER_BENDS) - load(slope, later - 1, LATER_BENDS)
    # The harmonic mean follows the quiet between beats.
    quiet = 128 / total(1 / (near + 0.002 * height) + 1 / (middle + 0.002 * height))
    values = (
        share(memory.height, height),
        share(memory.last_height, height),
        share(memory.noise, height),
        share(memory.edge, edge),
        share(memory.last_edge, edge),
        share(memory.noise_edge, edge),
        share(largest(near), height),
        share(largest(middle), height),
        share(max(largest(far), largest(farthest)), height),
        share(total(near) / 16, height),
        share(total(middle + far + farthest) / 48, height),
        share(4 * quiet, height),
        share(total(abs(bends)) / 4, edge),
        share(total(abs(older_bends)) / 4, edge),
        share(total(abs(later_bends)), edge),
        share(edge, height),
        share(memory.edge, memory.height),
        share(candidate.prominence, 2 * height),
        share(candidate.amplitude, 2 * height),
        1.0 if state.calibrated and candidate.amplitude < _P_WAVE_MV else 0.0,
        missing_share(trace, at + MIDDLE_AT, at - FLANK),
        missing_share(trace, at - FLANK, at),
        missing_share(trace, at, at + FLANK),
        missing_share(trace, at + FLANK, at + QUICK_LOOK),
    )
    put(state.features, _SIZE_AT, values)


@small_step
def _off_beat(elapsed: float, rr: float) -> float:
    """How far a time is from a whole number of intervals, from 0 to a half."""
    turns = min(elapsed / rr, 6.5)
    return abs(turns - math.floor(turns + 0.5))


@step
def _describe_rhythm(state: Record) -> None:
    candidate, memory = state.candidate, state.memory
    r = candidate.frame + candidate.r_offset
    since = min(r - memory.last_r, COLD_AFTER)
    values = (
        share(since, 0.4 * FRAME_HZ),
        share(since, memory.rr),
        share(since, memory.steady_rr),
        share(since, memory.intervals[0]),
        share(since, memory.intervals[1]),
        share(memory.steady_rr, 0.8 * FRAME_HZ),
        share(abs(since - memory.rr), memory.rr * (memory.irregularity + 0.03)),
        share(abs(since + memory.intervals[0] - 2 * memory.rr), 0.2 * memory.rr),
        memory.irregularity,
        _off_beat(r - memory.sure_r, memory.steady_rr),
        share(r - memory.sure_r, 2 * memory.steady_rr),
        memory.last_chance,
        memory.chance,
        memory.rejected_chance,
        share(r - memory.rejected_r, memory.rr) if memory.rejected_chance > 0.02 else 1.0,
        share(memory.rejected_height, candidate.height),
        1.0 if since == COLD_AFTER else 0.0,
        1 / (1 + memory.beats) if memory.beats < 20 else 0.0,
    )
    put(state.features, _RHYTHM_AT, values)


@step
def _compare(state: Record, at: int, offset: float, shape: Floats) -> tuple[float, float, float]:
    """Against an aligned shape: correlation of the second derivative, gain, and what is left."""
    window = state.candidate.window
    cut(state.bands.band, at - QRS // 2, offset, window)
    seen, known = load(window, 0, QRS), load(shape, 0, QRS)
    bend_fit = cosine(_bends(window, QRS // 2), _bends(shape, QRS // 2))
    size = norm(known)
    return bend_fit, share(abs(total(seen * known)) / size, size), share(norm(seen - known), size)


@step
def _describe_shape(state: Record, at: int) -> None:
    candidate, memory = state.candidate, state.memory
    usual, closest = memory.usual, candidate.closest
    to_usual = _compare(state, at, candidate.offsets[usual], memory.shapes[usual])
    to_closest = to_usual
    if closest != usual:
        to_closest = _compare(state, at, candidate.offsets[closest], memory.shapes[closest])
    values = (
        candidate.fits[usual],
        candidate.fits[closest],
        align(state.matcher, state.bands.band, at, memory.last_shape)[0],
        share(memory.weights[usual], 8.0),
        share(memory.weights[closest], 3.0),
        memory.fit,
        memory.last_fit,
        memory.noise_fit,
        *to_usual,
        *to_closest,
    )
    put(state.features, _SHAPE_AT, values)


@step
def describe_further(state: Record, at: int, cold: bool) -> None:
    """The features that the careful look adds: whether something likelier follows."""
    candidate, memory, features = state.candidate, state.memory, state.features
    slope, band, envelope = state.trace.slope, state.bands.band, state.bands.envelope
    height = candidate.height
    slopes = load(slope, at + round(candidate.r_offset) + SLOPES // 2, LATE_SLOPES)
    store(features, QUICK_FEATURES, slopes * candidate.polarity / (abs(slopes) + 0.5 * height))
    last = at + CAREFUL_LOOK - ENVELOPE_DELAY
    for i in range(8):
        features[QUICK_FEATURES + 16 + i] = share(envelope[last - 3 * i], height)

    loudest = mean = 0.0
    if cold:
        ahead = load(envelope, last + 1, COLD_SPAN)
        loudest, mean = largest(ahead), total(ahead) / COLD_SPAN
    latest = at + LATEST_BENDS_AT
    bends = load(slope, latest, LATEST_BENDS) - load(slope, latest - 1, LATEST_BENDS)
    latest_rival = at + CAREFUL_LOOK - SPAN - QRS // 2 - LAGS // 2 - CUT_MARGIN
    values = (
        share(loudest, height),
        share(4 * mean, height),
        share(2 * largest(abs(bends)), candidate.edge + TINY),
        missing_share(state.trace, at + QUICK_LOOK, at + CAREFUL_LOOK),
    )
    put(features, QUICK_FEATURES + 24, values)
    for i in range(2):
        centre = latest_rival - 10 * i
        aim(state.matcher, band, centre)
        fit, offset = align(state.matcher, band, centre, memory.shapes[memory.usual])
        rival = (fit, offset / LAGS, *_compare(state, centre, offset, memory.shapes[memory.usual]))
        put(features, QUICK_FEATURES + 28 + 5 * i, rival)
