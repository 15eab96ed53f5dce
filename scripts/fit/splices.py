"""Ventricular rhythms put into other signals, since few were recorded from their onset."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.signal.windows import tukey

from drivers.source import Samples
from scripts.fit.cases import VENTRICULAR, Case
from scripts.fit.corpus import qrs_size
from scripts.fit.invented import log_uniform

_BEFORE_S, _AFTER_S = 0.16, 0.42


def with_runs(case: Case, donor: Case, rng: Generator, label: str = "V") -> Case:
    """Runs about every 20 s, made of a PVC of the donor, who may be the same patient.

    With the label S, they are made of a normal beat.
    """
    reach = np.arange(-round(_BEFORE_S * donor.fs), round(_AFTER_S * donor.fs))
    wanted = donor.labels[1:-1] == label.replace("S", "N")
    alone = wanted & (np.diff(donor.beats)[1:] > 0.55 * donor.fs)
    if not alone.any():
        return case
    for onset in np.arange(rng.uniform(4, 20), len(case.samples) / case.fs - 6, 22):
        pvc = donor.samples[np.clip(rng.choice(donor.beats[1:-1][alone]) + reach, 0, None)]
        pvc = (pvc - np.linspace(pvc[0], pvc[-1], len(pvc))) * tukey(len(pvc), 0.25)
        rr = rng.uniform(0.26, 0.62 if label == "V" else 0.46)
        beats = int(rng.choice([3, 4, 5, 6, 8, 12, 30]))
        times = _BEFORE_S + np.r_[0, np.cumsum(rr * rng.normal(1, rng.uniform(0, 0.08), beats - 1))]
        t = np.arange(round((times[-1] + _AFTER_S + rng.uniform(0, 0.5)) * case.fs)) / case.fs
        since = (t - times[:, None]) / min(rng.uniform(0.8, 1.1), 2.6 * rr)
        waves = np.interp(since, reach / donor.fs, pvc, 0, 0)
        run = rng.normal(1, rng.uniform(0, 0.2), beats) @ waves
        run *= qrs_size(case) / qrs_size(donor) * log_uniform(rng, 0.7, 1.4)
        case = _spliced(case, onset, run, np.rint(times * case.fs).astype(np.int64), label)
    return case


def with_episode(case: Case, donors: Sequence[Case], rng: Generator) -> Case:
    """Part of a recorded episode of ventricular tachycardia, flutter or fibrillation."""
    donor = donors[int(rng.integers(len(donors)))]
    episodes = [span for span in donor.rhythms if span[2] in VENTRICULAR]
    first, last, name = episodes[int(rng.integers(len(episodes)))]
    length = min(round(log_uniform(rng, 2, 30) * donor.fs), last - first)
    start = first + int(rng.integers(last - first - length + 1))
    wave = np.nan_to_num(donor.samples[start : start + length])
    stride = donor.fs / case.fs * log_uniform(rng, 0.75, 1.15)
    wave = np.interp(np.arange(0, length, stride), np.arange(length), wave)
    wave = wave - np.polyval(np.polyfit(np.arange(len(wave)), wave, 1), np.arange(len(wave)))
    wave *= rng.choice([-1, 1]) * qrs_size(case) * log_uniform(rng, 0.15, 0.8) / (wave.std() + 1e-9)
    wave *= tukey(len(wave), 0.2 * case.fs / len(wave))
    return _spliced(case, rng.uniform(6, 25), wave, np.zeros(0, np.int64), name)


def _spliced(case: Case, onset_s: float, wave: Samples, beats: np.ndarray, name: str) -> Case:
    """The wave takes the place of what follows a beat, until just before a later one.

    `name` is the label of its beats or, if it has none, its rhythm.
    """
    after = case.beats[case.beats > onset_s * case.fs]
    start = after[0] + round(0.25 * case.fs) if len(after) else len(case.samples)
    later = case.beats[case.beats > start + len(wave) + 0.25 * case.fs]
    if not len(later):
        return case
    stop, samples = later[0] - round(0.25 * case.fs), case.samples.astype(np.float64)
    samples[start:stop] = np.linspace(samples[start], samples[stop], stop - start)
    samples[start : start + len(wave)] += wave[: len(samples) - start]
    before, beyond = case.beats < start, case.beats >= stop
    return replace(
        case,
        samples=samples,
        beats=np.r_[case.beats[before], start + beats, case.beats[beyond]],
        labels=np.r_[case.labels[before], np.full(len(beats), name[:1]), case.labels[beyond]],
        rhythms=case.rhythms + [(start, start + len(wave), name)] * (not len(beats)),
    )
