"""What the network is told about a beat. Every feature is free of scale and polarity.

Any change here needs a refit: `python -m scripts.fit DATA --only classifier`.
"""

import math

import numpy as np

from stream.beats.matching import norm, share, unlikeness
from stream.beats.template.atria import ATRIAL_FEATURES, describe_atria
from stream.beats.template.shapes import DIFFERENCES, QRS_AT, R_AT
from stream.beats.template.timing import TIMING_FEATURES, describe_timing
from stream.beats.windows import LEAD_IN, LEAD_IN_AT, LEAD_OUT, LEAD_OUT_AT, QRS, frames
from stream.kernels.compile import Record, step
from stream.kernels.lanes import largest, load, store, total
from stream.kernels.network import Floats, put

# Within a wave.
_P_AT, _P = R_AT - frames(0.272), frames(0.192)
_LATE_P_AT, _LATE_P = R_AT - frames(0.208), frames(0.128)
_ONSET_AT, _ONSET = R_AT - frames(0.072), frames(0.064)
_ST_AT, _ST = R_AT + frames(0.064), frames(0.128)
_T_AT, _T = R_AT + frames(0.128), frames(0.256)
_OUTLINE = frames(0.256)  # from the start of the QRS

# How a beat differs from the normal template. Each difference is also given for the last beat, and
# as the mean for beats of the normal shape, which tells the network how much of it is just noise.
_DIFFERENCES_AT = TIMING_FEATURES
_WAVES_AT = _DIFFERENCES_AT + 4 * DIFFERENCES
_TEMPLATES_AT = _WAVES_AT + 16
_ATRIA_AT = _TEMPLATES_AT + 18
_OUTLINES_AT = _ATRIA_AT + ATRIAL_FEATURES
QUICK_FEATURES = _OUTLINES_AT + 2 * _OUTLINE
FEATURES = QUICK_FEATURES + 12

HISTORY = np.dtype([("last", "f4", DIFFERENCES), ("usual", "f4", DIFFERENCES)], align=True)


@step
def _differences(wave: Record, normal: Record, features: Floats, start: int) -> None:
    slope, normal_slope = load(wave.slope, QRS_AT, QRS), load(normal.slope, QRS_AT, QRS)
    level, normal_level = load(wave.level, QRS_AT, QRS), load(normal.level, QRS_AT, QRS)
    level, normal_level = level - total(level) / QRS, normal_level - total(normal_level) / QRS
    p, normal_p = load(wave.slope, _P_AT, _P), load(normal.slope, _P_AT, _P)
    p, normal_p = p - total(p) / _P, normal_p - total(normal_p) / _P
    late_p, normal_late_p = (
        load(wave.level, _LATE_P_AT, _LATE_P),
        load(normal.level, _LATE_P_AT, _LATE_P),
    )
    late_p, normal_late_p = (
        late_p - total(late_p) / _LATE_P,
        normal_late_p - total(normal_late_p) / _LATE_P,
    )
    onset, normal_onset = load(wave.level, _ONSET_AT, _ONSET), load(normal.level, _ONSET_AT, _ONSET)
    st = load(wave.level, _ST_AT, _ST) - load(normal.level, _ST_AT, _ST)
    height = norm(normal_level)
    values = (
        unlikeness(slope, normal_slope),
        unlikeness(level, normal_level),
        share(norm(slope - normal_slope), normal.size),
        share(norm(level - normal_level), height),
        share(wave.size, normal.size),
        share(norm(level), height),
        share(wave.width, normal.width),
        share(wave.spread, normal.spread),
        share(wave.mobility, normal.mobility),
        share(wave.sharpness, normal.sharpness),
        share(norm(onset - normal_onset), 0.5 * height),
        share(norm(st), height),
        unlikeness(p, normal_p),
        unlikeness(late_p, normal_late_p),
        share(norm(p - normal_p), 0.2 * normal.size),
        share(norm(late_p), norm(normal_late_p)),
    )
    put(features, start, values)


@step
def _describe_wave(wave: Record, features: Floats, start: int) -> None:
    level, after = load(wave.level, QRS_AT, QRS), load(wave.level, _ST_AT, _ST)
    height = norm(level)
    values = (
        wave.width / QRS,
        wave.spread / 6,
        wave.skew / 6,
        share(wave.mobility, 0.6),
        share(wave.sharpness, 0.8),
        abs(total(level)) / (5 * height),
        share(norm(load(wave.slope, _P_AT, _P)), 0.2 * wave.size),
        # An ST segment that points away from the QRS.
        total(after) * total(level) / (20 * height * (height + norm(after))),
    )
    put(features, start, values)


@step
def describe_differences(state: Record) -> None:
    """Those features of the quick look that are learnt from, and so are needed for every beat."""
    normal = state.templates[state.normal]
    _differences(
        state.wave, normal.wave if normal.beats else state.wave, state.features, _DIFFERENCES_AT
    )


@step
def describe(state: Record, slope: Floats, at: int, interval: float) -> None:
    """The other features of the quick look. `state.wave` is aligned with the normal template."""
    features, wave, own = state.features, state.wave, state.templates[state.own]
    normal = state.templates[state.normal]
    normal_wave = normal.wave if normal.beats else wave
    known = 0.0 if state.new_shape else 1.0
    describe_timing(state.timing, interval, features)

    seen = load(features, _DIFFERENCES_AT, DIFFERENCES)
    own_mean = seen if state.new_shape else load(own.differences, 0, DIFFERENCES)
    store(features, _DIFFERENCES_AT + DIFFERENCES, load(state.differences.last, 0, DIFFERENCES))
    store(
        features, _DIFFERENCES_AT + 2 * DIFFERENCES, load(state.differences.usual, 0, DIFFERENCES)
    )
    store(features, _DIFFERENCES_AT + 3 * DIFFERENCES, own_mean)
    _describe_wave(wave, features, _WAVES_AT)
    _describe_wave(normal_wave, features, _WAVES_AT + 8)

    before, after = at + LEAD_IN_AT, at + LEAD_OUT_AT
    bends = load(slope, before, LEAD_IN) - load(slope, before - 1, LEAD_IN)
    later_bends = load(slope, after, LEAD_OUT) - load(slope, after - 1, LEAD_OUT)
    values = (
        known,
        1.0 if state.own == state.normal else 0.0,
        math.sqrt(max(1 - state.best_fit, 0.0)),
        known * share(own.weight, 3.0),
        known * own.weight / 170,
        known * own.recent,
        known * own.earliness,
        known * own.pause,
        known * share(own.coupling_scatter, 0.08),
        known * share(abs(interval - own.coupling), 0.08) if interval == interval else 0.0,
        1.0 if state.like_the_last else 0.0,
        normal.weight / 170,
        normal.recent,
        normal.earliness,
        normal.pause,
        share(norm(bends), 0.2 * wave.size),
        share(norm(later_bends), 0.2 * wave.size),
        share(largest(abs(load(slope, before, LEAD_IN))), 0.2 * wave.size),
    )
    put(features, _TEMPLATES_AT, values)
    own_wave = wave if state.new_shape else own.wave
    describe_atria(state.atria, wave, own_wave, features[_ATRIA_AT:])
    _outline(wave, features, _OUTLINES_AT)
    _outline(normal_wave, features, _OUTLINES_AT + _OUTLINE)


@step
def _outline(wave: Record, features: Floats, start: int) -> None:
    level = load(wave.level, QRS_AT, _OUTLINE)
    store(features, start, level * (math.copysign(3, wave.level[R_AT]) / norm(level)))


@step
def describe_further(state: Record) -> None:
    """The features that the careful look adds: the T wave."""
    wave, normal = state.wave, state.templates[state.normal]
    normal_wave = normal.wave if normal.beats else wave
    own_wave = wave if state.new_shape else state.templates[state.own].wave
    t, normal_t = load(wave.level, _T_AT, _T), load(normal_wave.level, _T_AT, _T)
    slope, normal_slope = load(wave.slope, _T_AT, _T), load(normal_wave.slope, _T_AT, _T)
    slope, normal_slope = slope - total(slope) / _T, normal_slope - total(normal_slope) / _T
    own_t = load(own_wave.level, _T_AT, _T)
    qrs, normal_qrs = load(wave.level, QRS_AT, QRS), load(normal_wave.level, QRS_AT, QRS)
    height, normal_height = norm(qrs), norm(normal_qrs)
    # The T wave against the line from before the QRS to the end of the window.
    bulge = total(t) / _T - 0.75 * wave.level[_T_AT + _T - 1]
    normal_bulge = total(normal_t) / _T - 0.75 * normal_wave.level[_T_AT + _T - 1]
    direction = total(qrs) / (5 * height)
    values = (
        unlikeness(t - total(t) / _T, normal_t - total(normal_t) / _T),
        unlikeness(slope, normal_slope),
        share(norm(t - normal_t), normal_height),
        share(norm(slope - normal_slope), 0.3 * normal_wave.size),
        share(norm(slope), norm(normal_slope)),
        share(norm(own_t - normal_t), normal_height),
        share(norm(t), height),
        share(norm(normal_t), normal_height),
        share(abs(bulge - normal_bulge), 0.1 * normal_height),
        direction * bulge / (abs(bulge) + 0.1 * height),
        direction * (bulge - normal_bulge) / (abs(bulge - normal_bulge) + 0.1 * height),
        share(largest(abs(slope)), 0.2 * wave.size),
    )
    put(state.features, QUICK_FEATURES, values)


@step
def learn_differences(state: Record, own: Record) -> None:
    """Call once the beat has joined its template."""
    seen = load(state.features, _DIFFERENCES_AT, DIFFERENCES)
    store(state.differences.last, 0, seen)
    mean = load(own.differences, 0, DIFFERENCES)
    store(own.differences, 0, mean + (seen - mean) * max(0.15, 1 / own.beats))
    if state.own == state.normal and state.on_time:
        state.normal_beats += 1
        usual = load(state.differences.usual, 0, DIFFERENCES)
        store(state.differences.usual, 0, usual + (seen - usual) * max(0.1, 1 / state.normal_beats))
