"""Fits the classifier on the beats that a detector finds. Its features do not depend on labels."""

from collections.abc import Iterator

import numpy as np

from scripts.fit.cases import Case, read_case
from scripts.fit.corpus import Corpus
from scripts.fit.descent import Examples, fit_network
from scripts.fit.detector import detect
from scripts.fit.invented import (
    invent_atrial_rhythm,
    invent_tachycardia,
    invent_ventricular_rhythm,
    invent_ventricular_tachycardia,
)
from stream.analysis.scoring.ec57 import pair_beats
from stream.beats.fitted import AdaptiveDetector, TemplateClassifier
from stream.beats.records import Beats
from stream.beats.template.classifier import CLASSES
from stream.beats.template.features import FEATURES, QUICK_FEATURES
from stream.beats.template.timing import RACING_STEADILY
from stream.kernels.network import BLOCK, FIRST, SCORES, Floats, blank_model

_SPEEDS = (0.85, 1.2)
_CAREFUL_NETWORKS = 4
_NOT_A_BEAT = len(CLASSES) - 1
# Reference class: (class to learn, weight). Paced beats are the patient's normal; fusions neither.
_TAUGHT = {"N": (0, 1.0), "S": (1, 1.5), "V": (2, 1.5), "Q": (0, 0.2), "F": (0, 0.0)}


def fit_classifier(corpus: Corpus, detector: Floats, effort: float = 1.0) -> Floats:
    examples = Examples.joined(
        [_examples(case, detector, weight) for case, weight in _cases(corpus, round(600 * effort))]
    )
    return fit_on(examples, corpus.rng, round(6000 * effort))


def fit_on(examples: Examples, rng: np.random.Generator, steps: int) -> Floats:
    quick = Examples(examples.features[:, :QUICK_FEATURES], examples.classes, examples.weights)
    return np.stack(
        [
            fit_network(
                part,
                rng,
                inputs=FEATURES,
                outputs=SCORES,
                steps=steps,
                decay=0.7,
                jitter=0.2,
                units=units,
            )
            for part, units in [(quick, BLOCK)] + [(examples, FIRST)] * _CAREFUL_NETWORKS
        ]
    )


def classify(case: Case, detector: Floats, classifier: TemplateClassifier) -> Beats:
    detected = detect(case, AdaptiveDetector(case.fs, case.calibrated, detector))
    beats = classifier.push(case.samples.astype(np.float64), detected)
    return np.concatenate([beats, classifier.flush(detected[:0])])


def _cases(corpus: Corpus, count: int) -> Iterator[tuple[Case, float]]:
    yield from ((case, 1.0) for case in corpus.plain(0))
    yield from ((case, 0.7) for case in corpus.plain(1))
    for _ in range(count):
        yield corpus.excerpt(240, _SPEEDS), 1.0
        yield corpus.with_noise(corpus.excerpt(180, _SPEEDS), (6, 30)), 0.7
        yield corpus.with_noise(corpus.excerpt(90, _SPEEDS), (-3, 9)), 0.5
        yield corpus.with_mishaps(corpus.excerpt(45, _SPEEDS)), 0.7
        yield corpus.excerpt(12, _SPEEDS), 1.0
        yield corpus.with_noise(corpus.invented(30), (20, 55)), 0.45
        yield corpus.with_noise(corpus.invented(120, invent_atrial_rhythm), (18, 40)), 0.3
        yield corpus.with_noise(corpus.invented(140, invent_ventricular_rhythm), (20, 45)), 0.2
        seconds = corpus.rng.choice([50, 50, 300])
        yield corpus.with_noise(corpus.invented(seconds, invent_tachycardia), (20, 55)), 0.3
        yield (
            corpus.with_noise(
                corpus.invented(seconds / 2, invent_ventricular_tachycardia), (20, 55)
            ),
            0.1,
        )


def _rarity(case: Case, label: str) -> float:
    """Keeps one patient with very many ectopic beats from standing for all."""
    if case.record is None or label not in "SV":
        return 1.0
    beats = max(int((read_case(case.record).labels == label).sum()), 1)
    return min((250 / beats) ** 0.5, 2.5)


def _examples(case: Case, detector: Floats, weight: float) -> Examples:
    # A blank model is never sure, so every beat gets both looks.
    classifier = TemplateClassifier(case.fs, blank_model(FEATURES))
    classifier.log_looks(round(14 * len(case.samples) / case.fs) + 8)
    found = classify(case, detector, classifier)
    careful, _, features = classifier.looks()
    pairing = pair_beats(case.beats, found["sample"], case.fs, start_s=0, excluded=case.unscored)
    classes, weights = np.full(len(found), _NOT_A_BEAT), np.zeros(len(found))
    weights[pairing.extra] = 1.0
    for label, (taught, importance) in _TAUGHT.items():
        these = pairing.test[case.labels[pairing.reference] == label]
        classes[these], weights[these] = taught, importance * _rarity(case, label)
    # A tachycardia whose start was not seen cannot be told from a fast sinus rhythm.
    if (classes[:6] == 1).sum() > 3:
        weights[classes == 1] = 0
    # References call the beats of atrial flutter N, and those of other sudden tachycardias S.
    features = features[careful][: len(found)]
    weights[(classes == 0) & (features[:, RACING_STEADILY] > 0.3) & bool(case.record)] = 0
    return Examples(features, classes, weight * weights)
