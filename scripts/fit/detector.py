"""Fits the detector on its own mistakes.

Features depend on earlier decisions. So each round runs the current model over fresh cases, labels
the looks that it took by the reference, and refits on all rounds so far.
"""

from collections.abc import Iterator

import numpy as np

from scripts.fit.cases import Case
from scripts.fit.corpus import Corpus
from scripts.fit.descent import Examples, fit_network
from scripts.fit.folds import FOLDS, keep
from scripts.fit.invented import invent_silence, invent_ventricular_tachycardia
from stream.beats.adaptive.features import FEATURES, LOUDEST_NEARBY, QUICK_FEATURES
from stream.beats.fitted import AdaptiveDetector
from stream.beats.records import Beats
from stream.kernels.network import BLOCK, FIRST, Floats, pack

_SPEEDS = (0.75, 1.4)
# Each round: how many cases of each kind, descent steps, and networks for the careful look.
_ROUNDS = ((100, 2000, 1), (300, 4000, 1), (600, 8000, 1), (800, 22000, 3))
# To save time, the detectors of the folds get this share of the cases and steps.
FOLD_EFFORT = 0.4


def fit_detectors(corpus: Corpus) -> Floats:
    """Its examples depend on the model, so each fold is fitted from the start."""
    model = fit_detector(corpus)
    for fold in range(FOLDS):
        keep("detector", fold, fit_detector(corpus.without_fold(fold), FOLD_EFFORT))
    return model


def fit_detector(corpus: Corpus, effort: float = 1.0) -> Floats:
    model = _threshold_rule()
    quick: list[Examples] = []
    careful: list[Examples] = []
    for number, (cases, steps, networks) in enumerate(_ROUNDS):
        if number == 1:  # the rule's mistakes are not a network's
            quick, careful = [], []
        for case, weight in _cases(corpus, round(cases * effort)):
            for kept, examples in zip(
                (quick, careful), _examples(case, model, weight), strict=True
            ):
                kept.append(examples)
        quick, careful = [Examples.joined(quick)], [Examples.joined(careful)]
        model = np.stack(
            [
                fit_network(
                    examples,
                    corpus.rng,
                    inputs=FEATURES,
                    classes=False,
                    steps=round(steps * effort),
                    decay=0.03,
                    jitter=0.05,
                    units=units,
                )
                for examples, units in [(quick[0], BLOCK)] + [(careful[0], FIRST)] * networks
            ]
        )
    return model.astype(np.float16)


def detect(case: Case, detector: AdaptiveDetector) -> Beats:
    return np.concatenate([detector.push(case.samples.astype(np.float64)), detector.flush()])


def _threshold_rule() -> Floats:
    """A model that is never sure, and takes peaks over half the height of those just before."""
    first = np.zeros((FEATURES, 1), np.float32)
    first[LOUDEST_NEARBY] = 1
    one = np.ones((1, 1), np.float32)
    row = pack([(first, 0 * one[0]), (one, 0 * one[0]), (-5.5 * one, 3.6 * one[0])], FEATURES)
    return np.stack([row, row])


def _cases(corpus: Corpus, count: int) -> Iterator[tuple[Case, float]]:
    if count >= 100:
        yield from ((case, 1.0) for case in corpus.plain())
    for _ in range(count):
        cases = (
            corpus.excerpt(90, _SPEEDS),
            corpus.with_noise(corpus.excerpt(200, _SPEEDS), (-9, 12)),
            corpus.with_noise(corpus.excerpt(60, _SPEEDS), (9, 27)),
            corpus.with_mishaps(corpus.excerpt(60, _SPEEDS)),
            corpus.excerpt(6, _SPEEDS),
            corpus.excerpt(6, _SPEEDS),
            corpus.invented(5),
            corpus.invented(25),
            corpus.with_mishaps(corpus.invented(25)),
            corpus.with_noise(corpus.invented(20), (6, 30)),
            corpus.with_noise(corpus.invented(18, invent_ventricular_tachycardia), (18, 55)),
        )
        yield from ((corpus.as_any_source(case), 1.0) for case in cases)
        yield corpus.invented(30, invent_silence), 2.0
        yield corpus.with_standstill(corpus.excerpt(24, _SPEEDS)), 2.0


def _examples(case: Case, model: Floats, weight: float) -> tuple[Examples, Examples]:
    detector = AdaptiveDetector(case.fs, case.calibrated, model)
    detector.log_looks(round(30 * len(case.samples) / case.fs))
    detect(case, detector)
    careful, positions, features = detector.looks()
    is_beat, weights = _truth(case, positions)
    weights *= weight
    quick = Examples(features[:, :QUICK_FEATURES], is_beat, weights)
    every = Examples(features, is_beat, weights)
    return quick.only(~careful & (weights > 0)), every.only(careful & (weights > 0))


def _truth(case: Case, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A beat's nearest candidate is right. If even that is late, it teaches nothing."""
    beats = np.concatenate([[-1e9], case.beats, [1e9]])
    after = np.searchsorted(beats, positions)
    nearest = after - (positions - beats[after - 1] < beats[after] - positions)
    distance_s = np.abs(positions - beats[nearest]) / case.fs
    closest = np.full(len(beats), np.inf)
    np.minimum.at(closest, nearest, distance_s)
    is_closest = distance_s == closest[nearest]
    # A P wave taken for a beat hides the QRS behind it, and so would be the nearest.
    is_closest &= positions > beats[nearest] - 0.09 * case.fs
    is_beat = (is_closest & (distance_s < 0.15)) | (distance_s < 0.04)
    weights = np.where(is_beat & (distance_s > 0.1), 0.0, 1.0)
    weights[~is_beat & (distance_s < 0.1)] = 0.2
    edge = 0.04 * case.fs
    for first, last in [*case.unscored, (-edge, edge), (len(case.samples) - edge, np.inf)]:
        weights[(positions >= first) & (positions <= last)] = 0
    return is_beat.astype(np.int8)[:, None], weights
