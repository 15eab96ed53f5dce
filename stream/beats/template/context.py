"""From the network's scores to a label, in the light of the beats before.

A shape that has been ventricular is likely to be so again. Where early beats have seldom been
premature ones, as in atrial fibrillation, the next is not likely to be either. And a steady run of
one shape keeps one label, unless the network is firm that it is wrong.

Only the network's own scores are remembered, so a label cannot lock itself in.
"""

import math

import numpy as np

from stream.beats.template.atria import follows_usual_p
from stream.beats.template.shapes import TEMPLATES
from stream.kernels.compile import Record, small_step, step
from stream.kernels.network import SCORES, Floats

# The network's classes, in order.
CONDUCTED, PREMATURE, ECTOPIC, ARTEFACT = range(SCORES)
UNSURE = 0.4  # below this probability, a beat counts as an artefact

_EARLY = -0.11  # the log ratio of an interval to the sinus interval
# The odds of earlier beats count by their square root, and at most by this factor.
_MOST_PRIOR = 8.0
# In a patient who has had some PVCs lately, the odds of another are higher by up to this share.
_PRONE, _SOME_PVCS = 2.0, 2.0
_DETECTION_POWER = 5
# What is left of the odds of V for a beat that is conducted. Above 120 bpm, a T wave hides the P.
_IF_CONDUCTED, _FASTEST_CONDUCTED = 0.01, math.log(0.5)
_ONCE_USUAL = 30  # beats
_FADE, _SLOW_FADE = 0.98, 0.995
_STEADY = 0.07  # the largest log ratio of one interval to the one before
_CERTAIN = 0.99
# Each beat adds what its log-odds against the run's label have over `_SLIGHT`, up to `_MOST`.
_SLIGHT, _MOST = 1.5, 2.5
# The doubt that changes the label. It grows with the run.
_ENOUGH, _ENOUGH_PER_BEAT, _LONGEST = 1.0, 0.5, 40

_TALLY = np.dtype([("yes", "f8"), ("no", "f8")], align=True)
CONTEXT = np.dtype(
    [
        # Fading sums of chances for and against: that a template's beats are ventricular, on time
        # and early; and that early beats are premature.
        ("ventricular", _TALLY, 2 * TEMPLATES),
        ("premature", _TALLY),
        ("pvcs", "f8"),  # a fading count
        ("chances", "f8", SCORES),  # of the beat at hand, by the network alone
        ("weighed", "f8", SCORES),  # and with the beats before
        ("run", "i8"),  # beats
        ("run_class", "i8"),
        ("interval", "f8"),
        ("doubt", "f8"),
    ],
    align=True,
)


@small_step
def _prior(sums: Record) -> float:
    odds = (sums.yes + 1) / (sums.no + 1)
    return min(max(math.sqrt(odds), 1 / _MOST_PRIOR), _MOST_PRIOR)


@small_step
def _sums_of_shape(state: Record, interval: float) -> Record:
    return state.context.ventricular[2 * state.own + (interval - state.timing.sinus < _EARLY)]


@small_step
def _odds_of_ventricular(state: Record, interval: float) -> float:
    """A factor on them."""
    c, own = state.context, state.templates[state.own]
    prone = 1 + _PRONE * c.pvcs**2 / (c.pvcs**2 + _SOME_PVCS**2)
    if state.new_shape:
        return prone
    earlier = _prior(_sums_of_shape(state, interval))
    on_time = abs(interval - state.timing.sinus) < -1.5 * _EARLY and own.earliness > _EARLY / 2
    unhurried = interval > _FASTEST_CONDUCTED and state.timing.racing < 1
    if not (on_time and unhurried and own.beats > 2):
        return prone * earlier
    # Beats that keep the sinus node's time are conducted, wide or not, if they follow its P wave or
    # have been the patient's usual beat.
    conducted = own.beats_as_normal > _ONCE_USUAL or follows_usual_p(state.atria, own.wave)
    return earlier * (_IF_CONDUCTED if conducted else 1.0)


@step
def weigh(state: Record, scores: Floats, interval: float, detected: float) -> int:
    """Fill `chances` and `weighed`, and return the likeliest class.

    `detected` is how sure the detector is that this is a beat at all.
    """
    c, best = state.context, 0
    top = max(scores[0], scores[1], scores[2], scores[3])
    for k in range(SCORES):
        c.chances[k] = c.weighed[k] = math.exp(scores[k] - top) + 1e-12
    # What is barely a beat is seldom an early one, and more often an artefact.
    clear = detected**_DETECTION_POWER
    c.weighed[PREMATURE] *= clear * _prior(c.premature)
    c.weighed[ECTOPIC] *= clear * _odds_of_ventricular(state, interval)
    for chances in (c.chances, c.weighed):
        every = chances[0] + chances[1] + chances[2] + chances[3]
        for k in range(SCORES):
            chances[k] /= every
    for k in range(SCORES):
        best = k if c.weighed[k] > c.weighed[best] else best
    return best


@small_step
def goes_on_surely(state: Record, interval: float) -> bool:
    """Whether the beat is on time in a steady run of conducted ones that has left no doubt."""
    c = state.context
    steady = state.like_the_last and abs(interval - c.interval) < _STEADY
    on_time = abs(interval - state.timing.sinus) < _STEADY
    sure = c.run_class == CONDUCTED and not c.doubt and c.weighed[CONDUCTED] > _CERTAIN
    return steady and on_time and sure


@step
def settle(state: Record, likeliest: int, interval: float) -> int:
    """The class of the beat that has been weighed. An unknown interval does not end a run."""
    c = state.context
    _remember(state, interval)
    likeliest = likeliest if c.weighed[likeliest] >= UNSURE else ARTEFACT
    steady = state.like_the_last and not abs(interval - c.interval) > _STEADY
    c.interval = interval
    if c.run and steady and c.run_class != ARTEFACT:
        against = -_SLIGHT
        if likeliest != c.run_class:
            against += math.log(c.weighed[likeliest] / c.weighed[c.run_class])
        c.doubt = max(c.doubt + min(against, _MOST), 0.0)
        if c.doubt <= _ENOUGH + _ENOUGH_PER_BEAT * min(c.run, _LONGEST):
            c.run += 1
            return c.run_class
    c.run, c.run_class, c.doubt = 1, likeliest, 0.0
    return likeliest


@small_step
def _remember(state: Record, interval: float) -> None:
    c = state.context
    if state.new_shape:
        for k in range(2 * state.own, 2 * state.own + 2):
            c.ventricular[k].yes = c.ventricular[k].no = 0
    sums = _sums_of_shape(state, interval)
    sums.yes = _FADE * sums.yes + c.chances[ECTOPIC]
    sums.no = _FADE * sums.no + 1 - c.chances[ECTOPIC]
    c.pvcs = _SLOW_FADE * c.pvcs + c.chances[ECTOPIC] ** 2
    early = interval - state.timing.sinus < _EARLY
    # These fade with every beat, since fibrillation may end.
    c.premature.yes = _SLOW_FADE * c.premature.yes + early * c.chances[PREMATURE]
    c.premature.no = _SLOW_FADE * c.premature.no + early * c.chances[CONDUCTED]
