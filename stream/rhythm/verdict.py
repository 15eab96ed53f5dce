"""What the `rhythm` of each second's vitals says about a whole recording."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby

RHYTHMS = ("normal", "atrial_fibrillation", "other")


def whole_rhythm(rhythms: Sequence[str | None]) -> str | None:
    known = Counter(filter(None, rhythms))
    return known.most_common(1)[0][0] if known else None


def fibrillation_spans(rhythms: Sequence[str | None]) -> list[tuple[int, int]]:
    """The episodes of atrial fibrillation, each from its first second to the one after its last."""
    spans, start = [], 0
    for rhythm, run in groupby(rhythms):
        stop = start + len(list(run))
        if rhythm == "atrial_fibrillation":
            spans.append((start, stop))
        start = stop
    return spans
