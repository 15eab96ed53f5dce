"""The classifier's loop. Each beat gets a quick look, a careful one if in doubt, and is learnt."""

import math

import numpy as np

from drivers.source import Samples
from stream.beats.fitted import FittedStage, note_look
from stream.beats.kernel import Record, kernel, small_step, step
from stream.beats.matching import MATCHER, QRS, norm
from stream.beats.network import SCORES, WORKSPACE, Floats, score
from stream.beats.records import (
    BEAT,
    NO_BEATS,
    NORMAL,
    SUPRAVENTRICULAR,
    UNKNOWN,
    VENTRICULAR,
    Beats,
)
from stream.beats.template.atria import ATRIA, learn_atria
from stream.beats.template.features import (
    CAREFUL_LOOK,
    FEATURES,
    HISTORY,
    QUICK_FEATURES,
    QUICK_LOOK,
    describe,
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
)
from stream.beats.template.timing import TIMING, earliness_of, is_on_time, learn_interval, log_interval
from stream.beats.trace import TRACE, feed, known_at
from stream.lanes import largest, load, total

# The network's classes, in order. The last stands for "not a beat".
CLASSES = (NORMAL, SUPRAVENTRICULAR, VENTRICULAR, UNKNOWN)
SURE = 0.98  # the quick look settles a beat at this probability
UNSURE = 0.4  # below this, the careful look answers Q

_QUEUE = 16  # more than can be detected while one beat waits
_UNSEEN, _DOUBTFUL, _LABELLED = range(3)

_STATE = np.dtype(
    [
        ("queued", "i8"),
        ("learnt", "i8"),
        ("progress", "i8"),  # of the first beat in the queue
        ("decided", "i8"),  # the frame that the last step waited for
        ("at", "i8"),  # that beat's R peak, as an index of the trace
        ("own", "i8"),
        ("last_own", "i8"),
        ("normal", "i8"),
        ("normal_beats", "i8"),
        ("new_shape", "?"),
        ("on_time", "?"),
        ("last_was_normal", "?"),
        ("best_fit", "f8"),
        ("trace", TRACE),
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


class TemplateClassifier(FittedStage):
    def __init__(self, fs: float, model: Floats | None = None) -> None:
        super().__init__("classifier", _STATE, fs, model)
        self._templates = np.zeros(TEMPLATES, TEMPLATE)
        self._queue = np.zeros(_QUEUE, BEAT)

    def push(self, samples: Samples, detected: Beats) -> Beats:
        out = self._room_for(len(samples))
        count = _classify(
            self._state,
            self._templates,
            self._queue,
            self._taps,
            self._model,
            samples,
            detected,
            out,
            self._log,
        )
        return out[:count].copy() if count else NO_BEATS

    def flush(self, detected: Beats) -> Beats:
        return self._finish(lambda gap: self.push(gap, detected), CAREFUL_LOOK)


@kernel
def _classify(
    states: Record,
    templates: Record,
    queue: Beats,
    taps: Floats,
    model: Floats,
    samples: Samples,
    detected: Beats,
    out: Beats,
    log: Floats,
) -> int:
    state = states[0]
    taken = count = arrived = 0
    while True:
        while arrived < len(detected) and state.queued - state.learnt < _QUEUE:
            queue[state.queued % _QUEUE] = detected[arrived]
            state.queued += 1
            arrived += 1
        beat = queue[state.learnt % _QUEUE]
        if state.learnt < state.queued and _is_due(state, beat):
            if _advance(state, templates, model, beat, log):
                out[count] = beat
                count += 1
        elif taken < len(samples):
            taken = feed(state.trace, taps, samples, taken)
        else:
            return count


@small_step
def _r_frame(state: Record, beat: Record) -> int:
    return round(beat.position / state.trace.samples_a_frame)


@small_step
def _is_due(state: Record, beat: Record) -> bool:
    due = _r_frame(state, beat) + (QUICK_LOOK if state.progress == _UNSEEN else CAREFUL_LOOK)
    if due >= state.trace.frames:
        return False
    state.decided = max(state.decided, due)
    return True


@step
def _advance(state: Record, templates: Record, model: Floats, beat: Record, log: Floats) -> bool:
    """Take the beat one step on. True if that gave it its label."""
    state.at = _r_frame(state, beat) - state.trace.origin
    interval = log_interval(beat.rr_ms)
    if state.progress == _LABELLED:
        _learn(state, templates, beat, interval)
        return False
    careful = state.progress == _DOUBTFUL
    if not careful:
        match(state, templates, state.at)
    # A shape unlike the normal one has no true alignment with it.
    normal = templates[state.normal]
    offset = normal.offset if normal.fit > 0.7 else _peak_offset(state, beat)
    cut_wave(state.wave, state.trace.slope, state.at, offset)
    if careful:
        describe_further(state, templates)
    else:
        describe(state, templates, interval)
    score(model, careful, state.features, FEATURES if careful else QUICK_FEATURES, state.work)
    note_look(state, log, careful, beat.position)
    likeliest, chance = _likeliest(state.work.scores)
    if not careful and chance < SURE:
        state.progress = _DOUBTFUL
        return False
    state.progress = _LABELLED
    beat.label = CLASSES[likeliest] if chance >= UNSURE else UNKNOWN
    # Only the adaptive detector says how sure it is that this is a beat at all.
    beat.confidence = chance * (beat.confidence if beat.confidence > 0 else 1.0)
    beat.emitted = max(beat.emitted, known_at(state.trace, state.decided))
    _measure(state.wave, beat)
    return True


@small_step
def _peak_offset(state: Record, beat: Record) -> float:
    return beat.position / state.trace.samples_a_frame - _r_frame(state, beat)


@small_step
def _likeliest(scores: Floats) -> tuple[int, float]:
    best, odds = 0, 0.0
    for i in range(SCORES):
        if scores[i] > scores[best]:
            best = i
    for i in range(SCORES):
        odds += math.exp(scores[i] - scores[best])
    return best, 1 / odds


@small_step
def _measure(wave: Record, beat: Record) -> None:
    qrs = load(wave.level, QRS_AT, QRS)
    beat.amplitude_mv = largest(qrs) + largest(0 - qrs)
    # From 160 ms before the R peak to as far as the quick look reaches, 190 ms after.
    level, slope = load(wave.level, R_AT - 20, 44), load(wave.slope, R_AT - 20, 44)
    bend = slope - load(wave.slope, R_AT - 21, 44)
    slope_size = norm(slope - total(slope) / 44)
    beat.form_factor = norm(bend) / slope_size * norm(level - total(level) / 44) / slope_size


@small_step
def _learn(state: Record, templates: Record, beat: Record, interval: float) -> None:
    own = templates[state.own]
    offset = _peak_offset(state, beat) if state.new_shape else own.offset
    cut_wave(state.wave, state.trace.slope, state.at, offset)
    is_normal = state.own == state.normal or templates[state.normal].fit > 0.9
    state.on_time = is_on_time(state.timing, interval)
    learn_shape(state, templates, interval, earliness_of(state.timing, interval))
    learn_atria(state.atria, state.wave, is_normal, state.on_time)
    learn_differences(state, own)
    learn_interval(state.timing, interval, is_normal and state.last_was_normal)
    state.last_was_normal = is_normal
    state.progress = _UNSEEN
    state.learnt += 1
