"""Beat-by-beat comparison by ANSI/AAMI EC57. It gives the counts of WFDB's `bxb`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stream.kernels.compile import kernel

MATCH_WINDOW_S = 0.15
LEARNING_PERIOD_S = 300.0

Indices = NDArray[np.int64]

_NEVER = 2**60


@dataclass(frozen=True, slots=True)
class Counts:
    """True positives, false negatives and false positives. Rates are in percent, or None."""

    tp: int = 0
    fn: int = 0
    fp: int = 0

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(self.tp + other.tp, self.fn + other.fn, self.fp + other.fp)

    @property
    def sensitivity(self) -> float | None:
        return _percent(self.tp, self.tp + self.fn)

    @property
    def predictivity(self) -> float | None:
        return _percent(self.tp, self.tp + self.fp)

    @property
    def f1(self) -> float | None:
        return _percent(2 * self.tp, 2 * self.tp + self.fn + self.fp)


@dataclass(frozen=True, slots=True)
class Score:
    """Counts for all beats and for two classes. `sum(scores, Score())` pools records."""

    qrs: Counts = Counts()
    v: Counts = Counts()
    s: Counts = Counts()

    def __add__(self, other: "Score") -> "Score":
        return Score(self.qrs + other.qrs, self.v + other.v, self.s + other.s)


@dataclass(frozen=True, slots=True)
class Pairing:
    """Indices into the reference beats and the test beats, for the scored part of a record."""

    reference: Indices  # reference[k] and test[k] are the same beat
    test: Indices
    missed: Indices  # reference beats without a partner
    extra: Indices  # test beats without a partner


def pair_beats(
    reference: ArrayLike,
    test: ArrayLike,
    fs: float,
    *,
    start_s: float = LEARNING_PERIOD_S,
    excluded: Sequence[tuple[int, int]] = (),
) -> Pairing:
    """Pair two ascending lists of sample indices. `excluded` spans are not scored."""
    truth, found = np.asarray(reference, np.int64), np.asarray(test, np.int64)
    start, window = round(start_s * fs), int(MATCH_WINDOW_S * fs + 0.5)
    scored = np.flatnonzero((truth >= start) & ~_inside(truth, excluded))
    padding = np.full(2, _NEVER)
    partner, first = _walk(
        np.concatenate([truth[scored], padding]), np.concatenate([found, padding]), start, window
    )
    paired = partner >= 0
    extra = ~_inside(found, excluded)
    extra[:first] = False
    extra[partner[paired]] = False
    return Pairing(scored[paired], partner[paired], scored[~paired], np.flatnonzero(extra))


def count(pairing: Pairing, reference_labels: ArrayLike, test_labels: ArrayLike) -> Score:
    """Tally a pairing. Labels are the AAMI classes N, S, V, F and Q."""
    truth, found = np.asarray(reference_labels, "U1"), np.asarray(test_labels, "U1")
    paired_truth, paired_found = truth[pairing.reference], found[pairing.test]

    def one_class(label: str, false_on: str) -> Counts:
        is_true, is_found = paired_truth == label, paired_found == label
        return Counts(
            tp=int((is_true & is_found).sum()),
            fn=int((is_true & ~is_found).sum() + (truth[pairing.missed] == label).sum()),
            fp=int(
                np.isin(paired_truth[is_found], list(false_on)).sum()
                + (found[pairing.extra] == label).sum()
            ),
        )

    qrs = Counts(len(pairing.test), len(pairing.missed), len(pairing.extra))
    return Score(qrs, v=one_class("V", false_on="NS"), s=one_class("S", false_on="NVF"))


def _percent(part: int, whole: int) -> float | None:
    return 100 * part / whole if whole else None


def _inside(samples: Indices, spans: Sequence[tuple[int, int]]) -> NDArray[np.bool_]:
    inside = np.zeros(len(samples), bool)
    for first, last in spans:
        inside |= (samples >= first) & (samples <= last)
    return inside


@kernel
def _belong_together(early: int, late: int, after_early: int, after_late: int, window: int) -> bool:
    """`early` takes `late`, unless its successor is nearer and has no better partner."""
    rival = abs(late - after_early)
    return late - early <= window and (
        late - early < rival or abs(after_late - after_early) < rival
    )


@kernel
def _walk(truth: Indices, found: Indices, start: int, window: int) -> tuple[Indices, int]:
    """Each reference beat's partner or -1, and the first test beat that is scored.

    Both lists end in two `_NEVER`s.
    """
    partner = np.full(len(truth) - 2, -1)
    i, j = 0, int(np.searchsorted(found, start))
    # A pair may straddle the end of the learning period, either way round.
    if j > 0 and truth[0] - found[j - 1] <= min(window, abs(truth[0] - found[j]) - 1):
        j -= 1
    elif found[j] - start <= window and abs(truth[0] - found[j + 1]) < abs(truth[0] - found[j]):
        j += 1
    first = j
    while truth[i] < _NEVER and found[j] < _NEVER:
        if found[j] < truth[i]:
            paired = _belong_together(found[j], truth[i], found[j + 1], truth[i + 1], window)
        else:
            paired = _belong_together(truth[i], found[j], truth[i + 1], found[j + 1], window)
        if paired:
            partner[i] = j
            i, j = i + 1, j + 1
        elif found[j] < truth[i]:
            j += 1
        else:
            i += 1
    return partner, first
