"""What happened when: the episodes of a recording, and its runs of ventricular beats."""

from collections.abc import Sequence

import numpy as np

from stream.analysis.history import ATRIAL, RHYTHM_CODES, History, Rows, Span
from stream.rhythm.priority import RANKS
from stream.rhythm.verdict import fibrillation_spans


def rhythms(history: History) -> list[str | None]:
    """Of each second."""
    if history.not_ecg:
        return [None] * len(history.seconds)
    return [RHYTHM_CODES[code] for code in history.seconds["rhythm"].tolist()]


def episodes(history: History) -> list[Span]:
    """In order of time, without those that are only another name for a more serious one."""
    spans = [span for span in history.alarms if span.kind != ATRIAL]
    if history.not_ecg:
        spans = [span for span in spans if RANKS[span.kind].level == "technical"]
    edges = np.concatenate([[0], history.seconds["sample"] + 1])
    edges[-1] = history.length
    atrial = [
        Span(ATRIAL, int(edges[first]), int(edges[after]))
        for first, after in fibrillation_spans(rhythms(history))
    ]
    # Those are all listed, since they make up the burden.
    found = list(atrial)
    for kind in {span.kind for span in spans}:
        own = [span for span in spans if span.kind == kind]
        over = [span for span in spans + atrial if kind in RANKS[span.kind].covers]
        found += [
            span for span, share in zip(own, _covered(own, over), strict=True) if share <= 0.5
        ]
    order = list(RANKS)
    return sorted(found, key=lambda span: (span.start, order.index(span.kind)))


def _covered(spans: Sequence[Span], others: Sequence[Span]) -> Rows:
    """The share of each span that lies within any of the others."""
    edges, so_far = [-1], [0]
    for _, start, end in sorted(others, key=lambda span: span.start):
        start = max(start, edges[-1])
        if end > start:
            edges += [start, end]
            so_far += [so_far[-1], so_far[-1] + end - start]
    starts, ends = np.array([span[1:] for span in spans]).T
    ends = np.maximum(ends, starts + 1)
    return (np.interp(ends, edges, so_far) - np.interp(starts, edges, so_far)) / (ends - starts)


def ventricular_groups(history: History) -> tuple[Rows, Rows]:
    """The index of the first beat, and the size, of each unbroken group of V beats that count."""
    ventricular = history.pvcs
    continues = ventricular & history.measured
    continues[1:] &= ventricular[:-1]
    continues[:1] = False
    starts = ventricular & ~continues
    return np.flatnonzero(starts), np.bincount(np.cumsum(starts)[ventricular] - 1)
