"""The rhythm of about the last 30 s: normal, atrial fibrillation, another, or not to be told."""

import math

import numpy as np

from stream.kernels.compile import Record, step
from stream.kernels.lanes import load, store
from stream.kernels.network import SCORES, WORKSPACE, Floats, score
from stream.rhythm.features import FEATURES, SURVEY, survey
from stream.rhythm.verdict import FIRST_VERDICT_S, RHYTHMS

# The network's classes: `RHYTHMS`, and too noisy to tell.
NORMAL, FIBRILLATION, OTHER, UNKNOWN = range(len(RHYTHMS) + 1)

_FEWEST_INTERVALS = 2
# The network is asked less often while it is sure, by this much in log-odds.
_SURE, _SURE_EVERY_S, _UNSURE_EVERY_S = 2.5, 4, 1
# What the present verdict gets in its favour, so that it does not flicker.
_LOYALTY = 0.3
# After this long without a signal the rhythm is unknown, and has to be heard afresh.
_ABSENT_S = 3
_KEPT_S = 32

RHYTHM = np.dtype(
    [
        ("verdict", "i8"),
        ("seconds", "i8"),  # of signal, since the start or since it was last absent
        ("absent", "i8"),
        ("due", "i8"),
        ("noise", "f4", _KEPT_S + 1),  # the chance of it in each second, newest first
        ("survey", SURVEY),
        ("work", WORKSPACE),
    ],
    align=True,
)


@step
def judge_rhythm(
    r: Record, recent: Record, model: Floats, now_s: float, noise_odds: float, present: bool
) -> None:
    """End a second. `present`: it has a signal that may be an ECG."""
    store(r.noise, 1, load(r.noise, 0, _KEPT_S))
    r.noise[0] = 1 / (1 + math.exp(-noise_odds)) if present else 1.0
    r.absent = 0 if present else r.absent + 1
    r.seconds = 0 if r.absent >= _ABSENT_S else r.seconds + 1
    if r.seconds < FIRST_VERDICT_S:
        r.verdict, r.due = UNKNOWN, 0
    elif r.seconds >= r.due:
        intervals = survey(r.survey, recent, r.noise, r.seconds, now_s)
        score(model, True, r.survey.features, FEATURES, r.work)
        scores, best, margin = r.work.scores, 0, math.inf
        scores[r.verdict] += _LOYALTY * (r.due > 0)
        for k in range(SCORES):
            best = k if scores[k] > scores[best] else best
        for k in range(SCORES):
            margin = margin if k == best else min(margin, scores[best] - scores[k])
        r.verdict = best if intervals >= _FEWEST_INTERVALS else UNKNOWN
        r.due = r.seconds + (_SURE_EVERY_S if margin > _SURE else _UNSURE_EVERY_S)
