"""What the `rhythm` of each second's vitals says about a whole recording."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby

RHYTHMS = NORMAL, FIBRILLATION, OTHER = ("normal", "atrial_fibrillation", "other")
# A verdict is on so many seconds, and the first comes after fewer.
SPAN_S, FIRST_VERDICT_S = 30, 8
# About how long the verdict takes to follow a change.
LAG_S = 10

# Fibrillation goes on across a short spell of another verdict, and a longer one of none.
_BRIDGED_S, _BRIDGED_UNKNOWN_S = 10, 60
_SHORTEST_EPISODE_S = 25
# Of the verdicts on a whole recording: so many must be known, and so many `other` make it that.
_LEAST_KNOWN, _LEAST_OTHER = 0.25, 0.35


def whole_rhythm(rhythms: Sequence[str | None]) -> str | None:
    """A strip has the verdict that saw all of it. A longer recording has what prevails."""
    informed = Counter(rhythms[min(SPAN_S, len(rhythms)) - 1 :])
    known = informed.total() - informed[None]
    if not known or known < min(_LEAST_KNOWN * informed.total(), SPAN_S):
        return None
    episodes = fibrillation_spans(rhythms)
    if episodes and 2 * informed[FIBRILLATION] >= known:
        return FIBRILLATION
    unusual = informed[OTHER] + informed[FIBRILLATION]
    return OTHER if unusual >= _LEAST_OTHER * known or episodes else NORMAL


def fibrillation_spans(rhythms: Sequence[str | None]) -> list[tuple[int, int]]:
    """The episodes of atrial fibrillation, each from its first second to the one after its last.

    They are dated back by the time that a verdict takes.
    """
    if len(rhythms) <= SPAN_S:
        return [(0, len(rhythms))] * (FIBRILLATION in rhythms[-1:])
    spans: list[tuple[int, int]] = []
    start = 0
    for rhythm, run in groupby(rhythms):
        first, start = start, start + len(list(run))
        if rhythm != FIBRILLATION:
            continue
        if spans and first - spans[-1][1] <= _BRIDGED_UNKNOWN_S:
            between = rhythms[spans[-1][1] : first]
            if len(between) - between.count(None) <= _BRIDGED_S:
                first = spans.pop()[0]
        spans.append((first, start))
    return [
        (max(first - LAG_S, 0), after - LAG_S if any(rhythms[after : after + 1]) else after)
        for first, after in spans
        if after - first >= _SHORTEST_EPISODE_S or after == len(rhythms)
    ]
