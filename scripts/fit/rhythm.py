"""Fits the networks that tell the rhythm of the last 30 s."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from drivers.synthetic import synthesize
from scripts.fit import intervals, invented
from scripts.fit.cases import Case, read_case, strip_labels
from scripts.fit.corpus import Corpus
from scripts.fit.descent import Examples, fit_network
from scripts.fit.folds import FOLDS, fit_folds, fold_of, left_out
from scripts.fit.observe import observe
from stream.kernels.network import Floats
from stream.rhythm.features import FEATURES
from stream.rhythm.rhythm import FIBRILLATION, UNKNOWN
from stream.rhythm.verdict import SPAN_S

# Which of normal, atrial fibrillation, other and too noisy would be right.
_N, _A, _O, _NOISY = np.eye(4, dtype=np.int8)
_STRIPS = {"N": (_N, 1.0), "A": (_A, 1.5), "O": (_O, 1.15), "~": (_NOISY, 1.5)}
_CASES, _NETWORKS, _STEPS = 150, 5, 3000
# Added to the log-odds, so that each verdict is given about as often as the experts gave it.
_LEANINGS = {FIBRILLATION: -0.5, UNKNOWN: 0.4}
# The latest seconds count most, so that the verdict follows a change soon.
_LATEST_S = 20


def fit_rhythm(data: Path, corpus: Corpus) -> Floats:
    return fit_folds("rhythm", all_examples(data, corpus), partial(fit_on, rng=corpus.rng))


def fit_on(examples: Examples, rng: np.random.Generator) -> Floats:
    fit = partial(fit_network, inputs=FEATURES, classes=True, steps=_STEPS, decay=1.0, jitter=0.4)
    networks = [fit(examples, rng) for _ in range(_NETWORKS)]
    for network in networks:
        # A row starts with the biases of its outputs.
        network[list(_LEANINGS)] += list(_LEANINGS.values())
    # There is no quick look.
    return np.stack([0 * networks[0], *networks])


def all_examples(data: Path, corpus: Corpus) -> Iterator[tuple[int, Examples]]:
    for fold in range(FOLDS):
        with left_out(fold, ["classifier", "shape"]):
            own = corpus.of_fold(fold)
            for record, label in strip_labels(data).items():
                if fold_of(record) == fold:
                    yield from ((fold, part) for part in _strip(read_case(record), label, own))
            for case, weight, noisy in _cases(data, own):
                yield fold, _marked(case, weight, noisy)


def _strip(case: Case, label: str, corpus: Corpus) -> Iterator[Examples]:
    """The label is for the whole strip, so a part of it tells less."""
    answer, weight = _STRIPS[label]
    seconds = len(case.samples) / case.fs
    later = case.part(int(corpus.rng.uniform(0.2, 3) * case.fs), len(case.samples))
    for version in (case, corpus.played(later, (0.97, 1.03)), corpus.played(case, (0.94, 1.06))):
        seen = observe(version, "rhythm")
        covered = np.minimum(np.arange(1, len(seen.wanted) + 1), SPAN_S) / min(seconds, SPAN_S)
        weights = seen.wanted * (0.05 + covered**6)
        weights *= weight / max(weights.sum(), 1e-9)
        answers = np.tile(answer, (len(weights), 1))
        if label == "O":
            answers[covered < 0.6] |= _N
        yield Examples(seen.features, answers, weights).only(seen.wanted)


def _cases(data: Path, corpus: Corpus) -> Iterator[tuple[Case, float, bool]]:
    """Each with the weight of 30 s of it, and whether it may be too noisy to tell."""
    rng, speeds = corpus.rng, (0.8, 1.4)
    for case in (*corpus.plain(0), *corpus.plain(1)):
        yield case, 0.3 if case.spans("AF") else 0.15, False
    for seed in rng.integers(2**31, size=_CASES):
        yield corpus.excerpt(90, speeds), 0.4, False
        yield corpus.with_noise(corpus.excerpt(90, speeds), (-3, 20)), 0.3, True
        yield corpus.with_mishaps(corpus.excerpt(60, speeds)), 0.15, True
        for kind in (
            invented.invent_atrial_rhythm,
            intervals.invent_sinus_arrhythmia,
            partial(intervals.recorded_fibrillation, data),
        ):
            yield corpus.with_noise(corpus.invented(45, kind), (16, 60)), 0.2, False
        yield (
            corpus.with_noise(corpus.invented(50, invented.invent_tachycardia), (12, 50)),
            0.1,
            True,
        )
        yield (
            corpus.with_noise(corpus.invented(150, intervals.invent_paroxysms), (20, 60)),
            0.3,
            False,
        )
        fs, bpm = rng.choice([100, 130, 250, 500]), rng.uniform(35, 150)
        labels = rng.choice(["N", "N", "N", "NV", "NNS", "NNNNNV", "NNNNNNNS"])
        ecg = synthesize(35, fs, bpm=bpm, labels=labels, variability=rng.uniform(0, 0.1), seed=seed)
        yield Case(ecg.samples, fs, ecg.beats, ecg.labels), 0.25, False


def _marked(case: Case, weight: float, noisy: bool) -> Examples:
    """By the reference. Whether a recorded patient's own beat is normal, it does not say."""
    seen = observe(case, "rhythm")
    ends = np.arange(1, len(seen.wanted) + 1) * case.fs

    def share(seconds: int, *names: str) -> np.ndarray:
        moments = np.maximum(ends[:, None] - (np.arange(seconds) + 0.5) * case.fs, 0)
        return case.within(moments, *names).mean(axis=1)

    def count(chosen: np.ndarray, seconds: float) -> np.ndarray:
        beats = case.beats[chosen]
        return np.searchsorted(beats, ends - case.fs) - np.searchsorted(
            beats, ends - seconds * case.fs
        )

    ectopic = np.isin(case.labels, ["S", "V"])
    bpm = (
        60
        * count(case.labels != "", SPAN_S)
        / np.maximum(np.minimum(ends / case.fs, SPAN_S) - 1, 1)
    )
    answers = np.tile(_N + _O, (len(ends), 1))
    if case.record is None:
        answers[(count(ectopic, SPAN_S + 1) == 0) & (bpm > 58) & (bpm < 96)] = _N
    answers[(count(ectopic, SPAN_S - 1) > 1) | (bpm < 47) | (bpm > 108)] = _O
    fibrillation = share(_LATEST_S, "AF")
    answers[(fibrillation > 0.35) | (share(SPAN_S, "AFL") > 0)] |= _A
    answers[(fibrillation > 0) | (share(SPAN_S, "AF") > 0)] |= _O
    answers[fibrillation > 0.65] = _A
    if case.record and not case.rhythms:
        # svdb has no notes of rhythm, and calls the beats of fibrillation and flutter N.
        normal, rr = case.labels == "N", np.diff(case.beats, prepend=-1)
        uneven = (
            normal & np.roll(normal, 1) & np.roll(normal, 2) & (abs(rr / np.roll(rr, 1) - 1) > 0.08)
        )
        answers[(count(uneven, SPAN_S) > 0.2 * count(normal, SPAN_S)) | (bpm > 125)] |= _A
    answers |= _NOISY * noisy
    kept = seen.wanted & (share(SPAN_S, "VFL") == 0) & (np.arange(len(ends)) % 3 == 0)
    return Examples(seen.features, answers, np.full(len(ends), 3 * weight / SPAN_S)).only(kept)
