"""The classifier's loop. Each beat gets a quick look, a careful one if in doubt, and is learnt."""

import numpy as np

from stream.beats.matching import MATCHER, MOST_REPEATS, REPEATED_SHAPE, norm
from stream.beats.records import (
    BEAT,
    NORMAL,
    SUPRAVENTRICULAR,
    UNKNOWN,
    VENTRICULAR,
    Beats,
)
from stream.beats.template.atria import ATRIA, learn_atria
from stream.beats.template.context import CONTEXT, goes_on_surely, settle, weigh
from stream.beats.template.features import (
    FEATURES,
    HISTORY,
    QUICK_FEATURES,
    describe,
    describe_differences,
    describe_further,
    learn_differences,
)
from stream.beats.template.shapes import (
    QRS_AT,
    R_AT,
    TEMPLATE,
    TEMPLATES,
    WAVE,
    cut_wave,
    learn_shape,
    match,
    measure_wave,
)
from stream.beats.template.timing import (
    TIMING,
    earliness_of,
    is_on_time,
    learn_interval,
    log_interval,
)
from stream.beats.trace import known_at
from stream.beats.windows import CAREFUL_LABEL, QRS, QUICK_LABEL, frames
from stream.kernels.compile import Record, small_step, step
from stream.kernels.lanes import largest, load, total
from stream.kernels.network import WORKSPACE, Floats, note_look, score

# The network's classes, in order. The last stands for "not a beat".
CLASSES = (NORMAL, SUPRAVENTRICULAR, VENTRICULAR, UNKNOWN)
SURE = 0.96  # the quick look settles a beat at this probability

# The form factor's segment ends where the quick look does, 190 ms after the R peak.
_FORM_AT, _FORM = R_AT - frames(0.16), frames(0.352)
_QUEUE = 32  # more than a detector can emit at once
_UNSEEN, _DOUBTFUL, _LABELLED = range(3)

CLASSIFIER = np.dtype(
    [
        ("queued", "i8"),
        ("learnt", "i8"),
        ("progress", "i8"),  # of the first beat in the queue
        ("decided", "i8"),  # the frame that the last step waited for
        ("repeats", "i8"),  # beats in a row that were given the last scores without a look
        ("own", "i8"),
        ("last_own", "i8"),
        ("normal", "i8"),
        ("normal_beats", "i8"),
        ("new_shape", "?"),
        ("on_time", "?"),
        ("last_was_normal", "?"),
        ("like_the_last", "?"),
        ("context", CONTEXT),
        ("best_fit", "f8"),
        ("queue", BEAT, _QUEUE),
        ("templates", TEMPLATE, TEMPLATES),
        ("wave", WAVE),
        ("timing", TIMING),
        ("atria", ATRIA),
        ("differences", HISTORY),
        ("matcher", MATCHER),
        ("features", "f4", FEATURES),
        ("work", WORKSPACE),
        ("looks", "i8"),
    ],
    align=True,
)


@small_step
def enqueue(state: Record, detected: Beats, arrived: int, count: int) -> int:
    """Take as many of `detected[arrived:count]` as there is room for, and return where to go on."""
    while arrived < count and state.queued - state.learnt < _QUEUE:
        state.queue[state.queued % _QUEUE] = detected[arrived]
        state.queued += 1
        arrived += 1
    return arrived


@step
def label_ready(
    state: Record, trace: Record, model: Floats, out: Beats, count: int, log: Floats
) -> int:
    """Take every step whose frames have come. Labelled beats go to `out[count:]`."""
    while state.learnt < state.queued:
        beat = state.queue[state.learnt % _QUEUE]
        position = beat.position / trace.samples_a_frame
        due = round(position) + (QUICK_LABEL if state.progress == _UNSEEN else CAREFUL_LABEL)
        if due >= trace.frames:
            break
        state.decided = max(state.decided, due)
        at, fraction = round(position) - trace.origin, position - round(position)
        interval = log_interval(beat.rr_ms)
        if state.progress == _LABELLED:
            _learn(state, trace.slope, at, fraction, interval)
            continue
        careful = state.progress == _DOUBTFUL
        _align(state, trace.slope, at, fraction)
        repeats = not (careful or len(log)) and _repeats_the_last(state, interval)
        state.repeats = state.repeats + 1 if repeats else 0
        if repeats:
            describe_differences(state)
        else:
            _look(state, trace.slope, at, interval, model)
            note_look(state, log, careful, beat.position)
        # Only the adaptive detector says how sure it is that this is a beat at all.
        detected = beat.confidence if beat.confidence > 0 else 1.0
        likeliest = weigh(state, state.work.scores, interval, detected)
        sure = state.context.weighed[likeliest] >= SURE
        state.progress = _LABELLED if careful or sure else _DOUBTFUL
        if state.progress == _LABELLED:
            chosen = settle(state, likeliest, interval)
            beat.label, beat.confidence = CLASSES[chosen], state.context.weighed[chosen] * detected
            beat.emitted = max(beat.emitted, known_at(trace, state.decided))
            _measure(state.wave, beat)
            out[count] = beat
            count += 1
    return count


@small_step
def _align(state: Record, slope: Floats, at: int, fraction: float) -> None:
    if state.progress == _UNSEEN:
        match(state, slope, at)
    # A shape unlike the normal one has no true alignment with it.
    normal = state.templates[state.normal]
    cut_wave(state.wave, slope, at, normal.offset if normal.fit > 0.7 else fraction)
    measure_wave(state.wave)


@small_step
def _look(state: Record, slope: Floats, at: int, interval: float, model: Floats) -> None:
    careful = state.progress == _DOUBTFUL
    if careful:
        describe_further(state)
    else:
        describe_differences(state)
        describe(state, slope, at, interval)
    score(model, careful, state.features, FEATURES if careful else QUICK_FEATURES, state.work)


@small_step
def _repeats_the_last(state: Record, interval: float) -> bool:
    """Whether the beat goes on a steady run of normal ones, without any change of shape."""
    return (
        state.repeats < MOST_REPEATS
        and state.own == state.normal
        and state.templates[state.own].fit > REPEATED_SHAPE
        and goes_on_surely(state, interval)
    )


@small_step
def _measure(wave: Record, beat: Record) -> None:
    qrs = load(wave.level, QRS_AT, QRS)
    beat.amplitude_mv = largest(qrs) + largest(0 - qrs)
    level, slope = load(wave.level, _FORM_AT, _FORM), load(wave.slope, _FORM_AT, _FORM)
    bend = slope - load(wave.slope, _FORM_AT - 1, _FORM)
    slope_size = norm(slope - total(slope) / _FORM)
    beat.form_factor = norm(bend) / slope_size * norm(level - total(level) / _FORM) / slope_size


@small_step
def _learn(state: Record, slope: Floats, at: int, fraction: float, interval: float) -> None:
    own = state.templates[state.own]
    cut_wave(state.wave, slope, at, fraction if state.new_shape else own.offset)
    is_normal = state.own == state.normal or state.templates[state.normal].fit > 0.9
    state.on_time = is_on_time(state.timing, interval)
    learn_shape(state, interval, earliness_of(state.timing, interval))
    learn_atria(state.atria, state.wave, is_normal, state.on_time)
    learn_differences(state, own)
    learn_interval(state.timing, interval, is_normal and state.last_was_normal)
    state.last_was_normal = is_normal
    state.progress = _UNSEEN
    state.learnt += 1
