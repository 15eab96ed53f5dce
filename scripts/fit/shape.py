"""Fits the networks that know noise, ventricular rhythms and what is no ECG, second by second."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, median_filter

from drivers.synthetic import synthesize
from scripts.fit import impostors, invented
from scripts.fit.cases import (
    VENTRICULAR,
    Case,
    icu_alarms,
    malignant_cases,
    read_case,
    strip_labels,
    unmarked,
)
from scripts.fit.corpus import Corpus
from scripts.fit.descent import Examples, fit_network
from scripts.fit.folds import FOLDS, fit_folds, fold_of, left_out
from scripts.fit.observe import band_pass, observe
from scripts.fit.splices import with_episode, with_runs
from stream.kernels.network import Floats
from stream.rhythm.shape import ANSWERS, FEATURES, RUN_LABELS
from stream.settings import CLASSIFIERS, DETECTORS

NO, YES, EITHER = 0, 1, -1
# The experts saw a run near this second. It is taken to be wherever the labels show most of one.
IF_RUN = 2
NOISE, FIBRILLATION, RACING, FOREIGN = range(len(ANSWERS))
# Added noise over the usual beat, by size, slope or curvature: harmless below, and noisy above.
HARMLESS, HARMFUL = 0.11, 0.19
# Slow noise does less harm than fast noise of the same size.
_NOISE_WEIGHTS = (0.6, 1.0, 0.85)

_CASES, _NETWORKS, _STEPS = 130, 3, 7000  # cases of each kind in each fold
_PLAIN_KEPT, _PUBLISHED_SHARE = 0.1, 0.12
_SPEEDS = (0.8, 1.5)

Answers = NDArray[np.int8]


def fit_shape(data: Path, corpus: Corpus) -> Floats:
    return fit_folds("shape", all_examples(data, corpus), partial(fit_on, rng=corpus.rng))


def fit_on(examples: Examples, rng: np.random.Generator) -> Floats:
    fit = partial(fit_network, inputs=FEATURES, classes=False, steps=_STEPS, decay=0.3, jitter=0.25)
    networks = [fit(examples, rng) for _ in range(_NETWORKS)]
    # There is no quick look.
    return np.stack([0 * networks[0], *networks])


def all_examples(data: Path, corpus: Corpus) -> Iterator[tuple[int, Examples]]:
    for fold in range(FOLDS):
        donors = [case for case in malignant_cases(data) if fold_of(case.record) == fold]
        with left_out(fold, ["classifier"]):
            own = corpus.of_fold(fold)
            for examples in (_recorded(own, donors), _invented(own), _icu(data, own, fold)):
                yield from ((fold, part) for part in examples)
            for record, label in strip_labels(data).items():
                if fold_of(record) == fold:
                    yield fold, _strip(read_case(record), label, own)


def _examples(
    case: Case, corpus: Corpus, answers: Answers, weight: float | Floats, **methods: str
) -> Examples:
    seen = observe(case, "shape", **methods)
    answers = answers[: len(seen.wanted)]
    pvcs = seen.features[:, RUN_LABELS].sum(axis=1)
    where_run = answers[:, RACING] == IF_RUN
    answers[where_run, RACING] = np.where(pvcs[where_run] >= 3, YES, EITHER)
    # What the references call tachycardia may be as fast as flutter.
    answers[(answers[:, FIBRILLATION] == EITHER) & (seen.cycle_s > 0.37), FIBRILLATION] = NO
    weights = np.broadcast_to(weight, len(answers)) * np.where(answers[:, RACING] == YES, 2.0, 1.0)
    # Mistakes lie among PVCs that make no run. And where the references call a rhythm ventricular
    # whose beats do not look it, they go by the other lead, or by how it began.
    weights *= np.where((answers[:, RACING] == NO) & (pvcs >= 2), 2.5, 1)
    weights *= np.where(
        (answers[:, RACING] == YES) & (answers[:, FIBRILLATION] != YES) & (pvcs == 0), 0.3, 1
    )
    # Plain seconds matter only for whether they are an ECG at all, above all at the start.
    answers[~seen.wanted, :FOREIGN] = EITHER
    kept = (
        seen.wanted | (corpus.rng.random(len(answers)) < _PLAIN_KEPT) | (answers[:, FOREIGN] == YES)
    )
    kept[:4] = True
    known = np.isfinite(seen.features).all(axis=1) & (weights > 0)
    return Examples(seen.features, answers, weights).only(kept & known)


def _answers(case: Case, noise: int = EITHER) -> Answers:
    """By the case's beats and rhythms, for the end of each second."""
    ends = np.arange(1, case.whole_seconds + 1)
    answers = np.tile(np.array([noise, NO, NO, NO], np.int8), (len(ends), 1))

    def mark(first_s: float, last_s: float, columns: int | list[int], answer: int) -> None:
        answers[np.ix_((ends >= first_s) & (ends <= last_s), np.atleast_1d(columns))] = answer

    times, both = case.beats / case.fs, [FIBRILLATION, RACING]
    fours = np.lib.stride_tricks.sliding_window_view(np.r_[case.labels, ["N"] * 4], 4)[:-4]
    bpm = 180 / (times[3:] - times[:-3]) if len(times) > 3 else np.zeros(0)
    fours = fours[: len(bpm)]
    for k in np.flatnonzero(np.isin(fours, ["V", "F"]).all(axis=1) & (bpm > 88)):
        mark(times[k + 2], times[k + 3] + 3.5, both if bpm[k] > 150 else RACING, EITHER)
    for first, last in case.spans(*VENTRICULAR):
        mark(first / case.fs, last / case.fs + 4, [NOISE, *both], EITHER)
    for k in np.flatnonzero((fours == "V").all(axis=1) & (bpm > 100)):
        mark(times[k + 3] + 0.4, times[k + 3] + 2, RACING, YES)
    if not (case.labels == "V").any():
        for first, last in case.spans(*VENTRICULAR):
            mark(first / case.fs + 1.8, last / case.fs + 1, RACING, YES)
    for first, last in case.spans("VF", "VFL"):
        mark(first / case.fs + 3, last / case.fs + 0.3, both, YES)
    for first, last in case.spans("NOISE", "HGEA", "VER", "SVTA") if not len(case.beats) else ():
        mark(first / case.fs, last / case.fs + 3, both, EITHER)
    answers[answers[:, RACING] == YES, NOISE] = NO
    return answers


def _with_noise(case: Case, corpus: Corpus, snr_db: tuple[float, float], weight: float) -> Examples:
    noisy, answers = corpus.with_noise(case, snr_db), _answers(case)
    clean = band_pass(case.samples, case.fs)[: len(answers)]
    noise = band_pass(noisy.samples - case.samples, case.fs)[: len(answers)]
    strength = np.zeros(len(answers))
    for order, importance in enumerate(_NOISE_WEIGHTS):
        peaks = np.abs(np.diff(clean, min(order, 1))).max(axis=1)
        usual = median_filter(maximum_filter1d(peaks, 3), 15) + 1e-9
        strength = np.maximum(strength, importance * np.diff(noise, order).std(axis=1) / usual)
    racing = answers[:, RACING] != NO
    answers[~racing & (strength < HARMLESS), NOISE] = NO
    answers[~racing & (strength > HARMFUL), NOISE] = YES
    answers[racing & (maximum_filter1d(strength, 5) > HARMFUL), :FOREIGN] = EITHER
    # The published methods find many beats in noise, and have no doubts.
    published = corpus.rng.random() < _PUBLISHED_SHARE and not racing.any()
    choices = {"detector": DETECTORS[1:], "classifier": CLASSIFIERS} if published else {}
    methods = {keyword: str(corpus.rng.choice(names)) for keyword, names in choices.items()}
    return _examples(corpus.as_any_source(noisy), corpus, answers, weight, **methods)


def _recorded(corpus: Corpus, donors: list[Case]) -> Iterator[Examples]:
    rng = corpus.rng
    for case in (*corpus.plain(0), *corpus.plain(1)):
        answers = _answers(case)
        yield _examples(case, corpus, answers, np.where(answers[:, RACING] == YES, 3.0, 1.0))
    for donor in donors:
        for case in (donor, corpus.played(donor, (0.7, 0.95)), corpus.played(donor, (1, 1.15))):
            answers = _answers(replace(case, beats=case.beats[:0], labels=case.labels[:0]))
            if donor.beats.size:  # cudb does not mark tachycardia, or noise
                answers[answers[:, RACING] == NO, RACING] = EITHER
            # Long episodes must not stand for all.
            inside = answers[:, RACING] == YES
            yield _examples(
                case,
                corpus,
                answers,
                np.where(inside, min(150 / max(inside.sum(), 1), 1) ** 0.6, 0.4),
            )
    for _ in range(_CASES):
        yield _with_noise(corpus.excerpt(100, _SPEEDS), corpus, (-9, 12), 1.0)
        yield _with_noise(corpus.excerpt(100, _SPEEDS), corpus, (6, 30), 1.0)
        yield _with_noise(corpus.excerpt(10, _SPEEDS), corpus, (0, 40), 1.0)
        host = corpus.excerpt(100, (0.85, 1.2))
        for donor in (host, corpus.excerpt(100, (1, 1))):
            runs = with_runs(host, donor, rng)
            if runs is not host:
                yield _with_noise(runs, corpus, (14, 45), 1.0)
        yield _with_noise(with_runs(host, host, rng, "S"), corpus, (10, 45), 1.0)
        for _ in range(2):
            host = corpus.excerpt(45, (0.85, 1.2))
            host = replace(host, labels=np.full(len(host.labels), "N"), rhythms=[])
            yield _with_noise(with_episode(host, donors, rng), corpus, (20, 45), 0.6)
        # A signal may start in the middle of an episode.
        donor = donors[int(rng.integers(len(donors)))]
        first, last = donor.spans(*VENTRICULAR)[-1]
        start = int(rng.integers(first, last))
        late = replace(
            donor.part(start, start + round(12 * donor.fs)),
            beats=host.beats[:0],
            labels=host.labels[:0],
        )
        if last - start > 12 * donor.fs:
            yield _examples(late, corpus, _answers(late), 0.7)
        yield _with_noise(
            corpus.with_bundle_block(corpus.excerpt(40, (1, 1.7))), corpus, (15, 45), 1
        )
        for _ in range(3):
            paced = impostors.with_pacing(corpus.excerpt(12, _SPEEDS), rng)
            yield _examples(paced, corpus, _answers(paced), 1.5)
        mishaps = corpus.with_mishaps(corpus.excerpt(60, _SPEEDS))
        yield _examples(mishaps, corpus, _answers(mishaps), 1.0)
        loose, until_s = impostors.with_loose_lead(corpus.excerpt(25, _SPEEDS), rng, 12)
        answers = _answers(loose)
        answers[12 : max(round(until_s), 13), NOISE] = YES
        yield _examples(loose, corpus, answers, 1.0)


def _invented(corpus: Corpus) -> Iterator[Examples]:
    rng = corpus.rng
    for seed in rng.integers(2**31, size=_CASES):
        yield _with_noise(corpus.invented(25), corpus, (10, 60), 0.7)
        yield _with_noise(
            corpus.invented(30, invented.invent_ventricular_tachycardia), corpus, (22, 60), 0.4
        )
        yield _with_noise(corpus.invented(40, invented.invent_tachycardia), corpus, (15, 60), 0.5)
        labels = rng.choice(["N", "N", "N", "NV", "NNS", "N" * 12 + "V" * rng.integers(2, 12)])
        bpm = rng.uniform(20, 300 if labels == "N" else 130)
        p_mv, t_mv = rng.uniform(0, 0.25), rng.uniform(-0.3, 0.9 if bpm < 180 else 0.4)
        fs = rng.choice([100, 130, 250, 500])
        ecg = synthesize(25, fs, bpm=bpm, labels=labels, seed=seed, p_mv=p_mv, t_mv=t_mv)
        yield _with_noise(Case(ecg.samples, fs, ecg.beats, ecg.labels), corpus, (10, 70), 0.7)
        yield _with_noise(corpus.invented(10, impostors.invent_flutter), corpus, (0, 30), 0.5)
        for kind in (impostors.invent_pulse_wave, impostors.invent_stimuli) * 4:
            case = corpus.invented(rng.choice([6, 6, 6, 25, 70]), kind)
            answers = _answers(case)
            answers[1:, FOREIGN], answers[0, FOREIGN] = YES, EITHER
            yield _examples(case, corpus, answers, np.where(np.arange(len(answers)) < 6, 0.8, 0.3))
        noise = corpus.with_noise(unmarked(np.zeros(7500), 250), (-30, -10), bursts=False)
        answers = _answers(noise, YES)
        answers[:, FOREIGN] = EITHER
        yield _examples(noise, corpus, answers, 0.7)
        still = corpus.with_standstill(corpus.excerpt(24, _SPEEDS))
        yield _examples(still, corpus, _answers(still), 0.5)


def _icu(data: Path, corpus: Corpus, fold: int) -> Iterator[Examples]:
    """Only the last seconds were judged. A false alarm is seldom preceded by a true one."""
    for record, (kind, true) in icu_alarms(data).items():
        if fold_of(record) != fold:
            continue
        whole = read_case(record)
        for speed in (1, 0.88, 1.12):
            # The seconds are cut elsewhere each time.
            skip = 0 if speed == 1 else int(corpus.rng.uniform(150, 240) * whole.fs)
            case = unmarked(whole.samples[skip:], whole.fs * speed)
            answers = _answers(case)
            weights = np.full(len(answers), 0.4)
            weights[-13:] = 2.0
            if true and kind.startswith("Ventricular"):
                answers[:, FIBRILLATION : RACING + 1] = EITHER
                answers[-12:, RACING] = IF_RUN
                weights[-12:] = 5.0
            elif true:
                answers[-13:, NOISE] = NO
                answers[:, RACING] = EITHER if kind == "Asystole" else NO
                weights /= 2
            yield _examples(case, corpus, answers, weights)


def _strip(case: Case, label: str, corpus: Corpus) -> Examples:
    answers = _answers(case, YES if label == "~" else EITHER)
    if label == "~":
        answers[:, FOREIGN] = EITHER
    return _examples(case, corpus, answers, {"O": 0.3, "~": 1.5}.get(label, 1.0))
