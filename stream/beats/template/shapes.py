"""Running templates of the beat shapes seen, and the choice of the normal one among them."""

import math

import numpy as np

from stream.beats.matching import TINY, aim, align, cut, norm
from stream.beats.windows import QRS, WAVE_FRAMES, frames
from stream.kernels.compile import Record, small_step, step
from stream.kernels.lanes import load, store, total
from stream.kernels.network import Floats

# Within a wave.
R_AT = WAVE_FRAMES // 2
QRS_AT = R_AT - QRS // 2
_ZERO_AT, _ZERO = QRS_AT - frames(0.024), frames(0.032)
TEMPLATES = 8
DIFFERENCES = 16
_SAME_SHAPE = 0.9  # correlation
_HARD_TO_BEAT = 1.0
_SAME_SIZE = 1.5  # ratio
_RACING = 1.5  # beats
_RELATED = 0.75  # correlation
_FADE, _FAST_FADE = 0.994, 0.85
_FROM_R = np.arange(QRS, dtype=np.float32) - QRS // 2

WAVE = np.dtype(
    [
        ("slope", "f4", WAVE_FRAMES),
        ("level", "f4", WAVE_FRAMES),  # zero just before the QRS
        ("size", "f8"),
        ("width", "f8"),  # frames
        ("spread", "f8"),
        ("skew", "f8"),
        ("mobility", "f8"),
        ("sharpness", "f8"),
    ],
    align=True,
)

TEMPLATE = np.dtype(
    [
        ("wave", WAVE),
        ("weight", "f8"),  # a fading count of its beats
        ("recent", "f8"),  # its share of the last few
        ("beats", "f8"),
        ("beats_as_normal", "f8"),  # those that came while this was the normal template
        ("earliness", "f8"),  # mean log ratio of its RR to the usual one
        ("pause", "f8"),  # the same for the RR after it
        ("pauses", "f8"),
        ("coupling", "f8"),  # mean log RR, and the scatter around it
        ("coupling_scatter", "f8"),
        ("fit", "f8"),  # with the beat at hand
        ("offset", "f8"),
        ("differences", "f4", DIFFERENCES),  # from the normal template, averaged over its beats
    ],
    align=True,
)


@step
def cut_wave(wave: Record, slope: Floats, at: int, offset: float) -> None:
    cut(slope, at - R_AT, offset, wave.slope)
    # Four running sums side by side, then joined.
    a = b = c = d = np.float32(0)
    for i in range(QRS):
        a, b = a + wave.slope[i], b + wave.slope[QRS + i]
        c, d = c + wave.slope[2 * QRS + i], d + wave.slope[3 * QRS + i]
        wave.level[i], wave.level[QRS + i] = a, b
        wave.level[2 * QRS + i], wave.level[3 * QRS + i] = c, d
    for part, below in enumerate((a, a + b, a + b + c), 1):
        store(wave.level, part * QRS, load(wave.level, part * QRS, QRS) + below)
    store(
        wave.level,
        0,
        load(wave.level, 0, WAVE_FRAMES) - total(load(wave.level, _ZERO_AT, _ZERO)) / _ZERO,
    )


@step
def measure_wave(wave: Record) -> None:
    slope = load(wave.slope, QRS_AT, QRS)
    level = load(wave.level, QRS_AT, QRS)
    wave.size = norm(slope)
    wave.width = (total(abs(slope)) / wave.size) ** 2 + 1e-3
    wave.mobility = wave.size / norm(level - total(level) / QRS)
    wave.sharpness = norm(slope - load(wave.slope, QRS_AT - 1, QRS)) / wave.size
    moments = slope * slope * load(_FROM_R, 0, QRS)
    first, second = total(moments), total(moments * load(_FROM_R, 0, QRS))
    wave.skew = first / wave.size**2
    wave.spread = math.sqrt(max(second / wave.size**2 - wave.skew**2, 0.1))


@step
def match(state: Record, slope: Floats, at: int) -> None:
    """Set `state.own` to the template that this beat belongs to, or else to the one to replace."""
    templates = state.templates
    aim(state.matcher, slope, at)
    size = norm(load(slope, at - QRS // 2, QRS))
    best, state.own, rarest = _SAME_SHAPE, -1, -1
    state.best_fit = 0.0
    for turn in range(TEMPLATES):
        i = (state.normal + turn) % TEMPLATES
        template = templates[i]
        template.fit = template.offset = 0.0
        if template.beats:
            shape = template.wave.slope[QRS_AT:]
            template.fit, template.offset = align(state.matcher, slope, at, shape)
            state.best_fit = max(state.best_fit, template.fit)
        # Common shapes win near ties, or their beats would be split among copies.
        merit = template.fit + 0.02 * template.weight / (template.weight + 10)
        if merit > best and 1 / _SAME_SIZE < size / (template.wave.size + TINY) < _SAME_SIZE:
            best, state.own = merit, i
            if merit > _HARD_TO_BEAT:
                break
        if i != state.normal and (rarest < 0 or template.weight < templates[rarest].weight):
            rarest = i
    state.new_shape = state.own < 0
    if state.new_shape:
        state.own = rarest
    state.like_the_last = state.own == state.last_own and not state.new_shape
    last = templates[state.last_own]
    if not state.like_the_last and 1 / _SAME_SIZE < size / (last.wave.size + TINY) < _SAME_SIZE:
        fit = align(state.matcher, slope, at, last.wave.slope[QRS_AT:])[0]
        state.like_the_last = fit > _SAME_SHAPE


@step
def learn_shape(state: Record, interval: float, earliness: float) -> None:
    """Add `state.wave`, aligned with its own template, to that template."""
    templates = state.templates
    if not math.isnan(earliness):
        before = templates[state.last_own]
        before.pauses += 1
        before.pause += max(0.08, 1 / before.pauses) * (earliness - before.pause)
    own, wave = templates[state.own], state.wave
    if state.new_shape:
        own.weight = own.recent = own.beats = own.earliness = own.pause = own.pauses = 0.0
        own.coupling = own.coupling_scatter = own.beats_as_normal = 0.0
    for i in range(TEMPLATES):
        templates[i].weight *= _FADE
        templates[i].recent *= _FAST_FADE
    own.weight += 1
    own.recent += 1 - _FAST_FADE
    own.beats += 1
    own.beats_as_normal += state.own == state.normal
    rate = max(0.08, 1 / own.beats)
    if not math.isnan(earliness):
        own.earliness += rate * (earliness - own.earliness)
        stray = abs(interval - own.coupling) if own.beats > 1 else 0.1
        own.coupling_scatter += rate * (stray - own.coupling_scatter)
        own.coupling += rate * (interval - own.coupling)
    if not state.on_time and state.own == state.normal:
        # An early beat may be a PVC that looks nearly normal, and must not become the norm.
        rate = max(0.01, 1 / own.beats**2)
    _blend(own.wave.slope, wave.slope, rate)
    _blend(own.wave.level, wave.level, rate)
    measure_wave(own.wave)
    state.last_own = state.own
    _choose_normal(state)


@small_step
def _blend(mean: Floats, new: Floats, rate: float) -> None:
    store(mean, 0, load(mean, 0, WAVE_FRAMES) * (1 - rate) + load(new, 0, WAVE_FRAMES) * rate)


@small_step
def _narrowness(wave: Record) -> float:
    return wave.mobility * wave.sharpness / wave.width


@step
def _normality(template: Record) -> float:
    """Normal beats are common, narrow and on time."""
    if not template.beats:
        return -math.inf
    common = template.weight + 8 * template.recent
    on_time = template.earliness - 0.5 * template.pause
    return math.log(common * _narrowness(template.wave) + TINY) + 3 * min(on_time, 0.0)


@small_step
def _choose_normal(state: Record) -> None:
    own, normal = state.templates[state.own], state.templates[state.normal]
    if state.own == state.normal:
        return
    # A sudden tachycardia of a wider, unrelated shape does not become the norm, however long it is.
    wider = _narrowness(own.wave) < _narrowness(normal.wave)
    if state.timing.racing > _RACING and wider and normal.fit < _RELATED:
        return
    if _normality(own) > _normality(normal):
        state.normal = state.own
