"""Fits the classifier on the beats that a detector finds. Its features do not depend on labels."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy.signal import detrend

from scripts.fit.cases import VENTRICULAR, Case, malignant_cases, read_case, strip_labels
from scripts.fit.corpus import Corpus
from scripts.fit.descent import Examples, fit_network
from scripts.fit.detector import detect
from scripts.fit.folds import FOLDS, fit_folds, fold_of
from scripts.fit.intervals import invent_sinus_arrhythmia, recorded_fibrillation
from scripts.fit.invented import (
    invent_atrial_rhythm,
    invent_tachycardia,
    invent_ventricular_rhythm,
    invent_ventricular_tachycardia,
)
from scripts.fit.splices import with_runs
from stream.analysis.scoring.ec57 import pair_beats
from stream.beats.fitted import AdaptiveDetector, TemplateClassifier
from stream.beats.records import Beats
from stream.beats.template.classifier import CLASSES
from stream.beats.template.features import FEATURES, QUICK_FEATURES
from stream.beats.template.timing import RACING_STEADILY
from stream.kernels.network import BLOCK, Floats, blank_model

_SPEEDS = (0.85, 1.2)
_CAREFUL_NETWORKS = 4
_CASES, _STEPS = 600, 10_000
# Which of N, S, V and Q would be right.
_N, _S, _V, _Q = np.eye(len(CLASSES), dtype=np.int8)
# Reference class: (answer, weight). Paced beats are the patient's normal; fusions teach nothing.
_TAUGHT = {"N": (_N, 1.0), "S": (_S, 1.5), "V": (_V, 1.5), "Q": (_N, 0.2), "F": (_N, 0.0)}


def fit_classifier(data: Path, corpus: Corpus) -> Floats:
    return fit_folds("classifier", all_examples(data, corpus), partial(fit_on, rng=corpus.rng))


def all_examples(data: Path, corpus: Corpus) -> Iterator[tuple[int, Examples]]:
    for case, weight in _cases(data, corpus):
        yield fold_of(case.record), _marked_beats(case, weight)
    for record, label in strip_labels(data).items():
        if label in "NA":
            case = read_case(record)
            for version in (case, corpus.played(case, _SPEEDS)):
                yield fold_of(record), _strip_beats(version, fibrillating=label == "A")
    for case in malignant_cases(data):
        for version in (case, corpus.played(case, (0.7, 1)), corpus.played(case, _SPEEDS)):
            yield fold_of(case.record), _episode_beats(version)


def fit_on(examples: Examples, rng: np.random.Generator) -> Floats:
    quick = Examples(examples.features[:, :QUICK_FEATURES], examples.answers, examples.weights)
    fit = partial(fit_network, inputs=FEATURES, classes=True, steps=_STEPS, decay=0.4, jitter=0.3)
    careful = [fit(examples, rng) for _ in range(_CAREFUL_NETWORKS)]
    return np.stack([fit(quick, rng, units=BLOCK), *careful])


def _cases(data: Path, corpus: Corpus) -> Iterator[tuple[Case, float]]:
    yield from ((case, 1.0) for case in corpus.plain(0))
    yield from ((case, 0.7) for case in corpus.plain(1))
    for _ in range(_CASES):
        yield corpus.excerpt(240, _SPEEDS), 1.0
        yield corpus.with_noise(corpus.excerpt(180, _SPEEDS), (6, 30)), 0.7
        yield corpus.with_noise(corpus.excerpt(200, _SPEEDS), (-6, 9)), 0.6
        yield corpus.with_mishaps(corpus.excerpt(45, _SPEEDS)), 0.7
        yield corpus.excerpt(12, _SPEEDS), 1.0
        yield corpus.with_noise(corpus.invented(30), (20, 55)), 0.45
        yield corpus.with_noise(corpus.invented(120, invent_atrial_rhythm), (18, 40)), 0.3
        yield corpus.with_noise(corpus.invented(140, invent_ventricular_rhythm), (20, 45)), 0.2
        own = corpus.of_fold(int(corpus.rng.integers(FOLDS)))
        host = own.excerpt(60, _SPEEDS)
        donor = host if "V" in host.labels else own.excerpt(200, (1, 1))
        yield corpus.with_noise(with_runs(host, donor, corpus.rng), (18, 45)), 0.1
        yield corpus.with_noise(with_runs(host, host, corpus.rng, "S"), (18, 45)), 0.1
        yield corpus.with_bundle_block(corpus.excerpt(160, _SPEEDS)), 0.9
        yield corpus.with_noise(corpus.invented(60, invent_sinus_arrhythmia), (18, 55)), 0.7
        recorded = corpus.invented(100, partial(recorded_fibrillation, data))
        yield corpus.with_noise(recorded, (18, 40)), 0.3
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
    if case.record is None or label not in "SV" or label not in case.labels:
        return 1.0
    beats = max(int((read_case(case.record).labels == label).sum()), 1)
    return min((250 / beats) ** 0.5, 2.5)


def _looks(case: Case) -> tuple[Beats, Floats]:
    # A blank model is never sure, so every beat gets both looks.
    classifier = TemplateClassifier(case.fs, blank_model(FEATURES))
    classifier.log_looks(round(14 * len(case.samples) / case.fs) + 8)
    detected = detect(case, AdaptiveDetector(case.fs, case.calibrated))
    found = classifier.push(case.samples.astype(np.float64), detected)
    found = np.concatenate([found, classifier.flush(detected[:0])])
    careful, _, features = classifier.looks()
    return found, features[careful][: len(found)]


def _marked_beats(case: Case, weight: float) -> Examples:
    found, features = _looks(case)
    pairing = pair_beats(case.beats, found["sample"], case.fs, start_s=0, excluded=case.unscored)
    answers, weights = np.tile(_Q, (len(found), 1)), np.zeros(len(found))
    weights[pairing.extra] = 1.0
    for label, (answer, importance) in _TAUGHT.items():
        these = pairing.test[case.labels[pairing.reference] == label]
        answers[these], weights[these] = answer, importance * _rarity(case, label)
    normal, early = answers @ _N > 0, answers @ _S > 0
    # A tachycardia whose start was not seen cannot be told from a fast sinus rhythm.
    if early[:6].sum() > 3:
        weights[early] = 0
    # References call the beats of atrial flutter N, and those of other sudden tachycardias S.
    racing = (features[:, RACING_STEADILY] > 0.3) & ~case.within(found["sample"], "AF")
    weights[normal & racing & bool(case.record)] = 0
    return Examples(features, answers, weight * weights).only(weights > 0)


def _strip_beats(case: Case, fibrillating: bool) -> Examples:
    """The experts saw no ectopy in a normal strip, so what is unlike its beats is an artefact."""
    found, features = _looks(case)
    reach = np.arange(-round(0.08 * case.fs), round(0.08 * case.fs))
    waves = case.samples[np.clip(found["sample"][:, None] + reach, 0, len(case.samples) - 1)]
    waves = detrend(waves) if len(found) else waves
    usual = np.median(waves, axis=0) if len(found) else 0
    unlike = np.linalg.norm(waves - usual, axis=1)[:, None] / (np.linalg.norm(usual) + 1e-9)
    answers = np.where(unlike < 0.6, _N, _Q + _N * (unlike < 1.3) + _V * fibrillating)
    return Examples(
        features, answers.astype(np.int8), np.full(len(found), 3.0 if fibrillating else 2.2)
    )


def _episode_beats(case: Case) -> Examples:
    """Every beat of a ventricular episode is V. The first ones matter most."""
    found, features = _looks(case)
    weights = np.zeros(len(found))
    for first, last in case.spans(*VENTRICULAR):
        since_s = (found["sample"] - first) / case.fs
        inside = (since_s > 0.3) & (found["sample"] < last - 0.3 * case.fs)
        weights[inside] = 0.03 + 0.5 / (1 + since_s[inside] / 5)
    return Examples(features, np.tile(_V, (len(found), 1)), weights).only(weights > 0)
