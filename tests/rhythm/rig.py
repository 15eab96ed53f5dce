"""Drives a RhythmMonitor with the true beats, so that tests do not depend on a detector."""

from itertools import pairwise

import numpy as np

from drivers.synthetic import synthesize
from scripts.score.watching import Watched
from stream.beats.records import BEAT
from stream.rhythm.monitor import RhythmMonitor

FS = 250


def true_beats(ecg, samples):
    """The beats of `ecg` as a perfect detector would report them for `samples`, 0.3 s late."""
    beats = np.zeros(len(ecg.beats), BEAT)
    beats["sample"], beats["emitted"] = ecg.beats, ecg.beats + round(0.3 * ecg.fs)
    beats["position"] = ecg.times_s * ecg.fs
    beats["label"], beats["amplitude_mv"] = ecg.labels.view("u4"), 1.4
    beats["rr_ms"] = 1000 * np.diff(ecg.times_s, prepend=np.nan)
    beats["confidence"] = 1
    missing_so_far = np.cumsum(np.isnan(samples))[ecg.beats]
    beats["rr_ms"][np.diff(missing_so_far, prepend=0) > 0] = np.nan
    return beats[~np.isnan(samples[ecg.beats])]


def follow(ecg, samples=None, *, off=None, cuts=(), templates=(), hum_free=None, **options):
    """`samples` replaces the signal; the lead is off between the two times in `off`."""
    samples = (ecg.samples if samples is None else samples).copy()
    off = range(*(round(time * ecg.fs) for time in off or (0, 0)))
    samples[off.start : off.stop] = np.nan
    hum_free = samples if hum_free is None else hum_free
    beats, monitor, events = true_beats(ecg, samples), RhythmMonitor(ecg.fs, **options), []
    edges = sorted([0, off.start, off.stop, *cuts, len(samples)])
    for start, stop in pairwise(edges):
        events += monitor.push(
            samples[start:stop],
            beats[(beats["emitted"] >= start) & (beats["emitted"] < stop)],
            [template for template in templates if start <= template["sample"] < stop],
            start in off,
            hum_free[start:stop],
        )
    return Watched(events + monitor.flush(beats[beats["emitted"] >= len(samples)]), ecg.fs)


def paced(*parts, fs=FS, **options):
    """An ECG of (seconds, bpm) parts. A rate of 0 is a pause."""
    times, start = [], 0.5
    for seconds, bpm in parts:
        times += list(np.arange(start, start + seconds - 1e-6, 60 / bpm)) if bpm else []
        start += seconds
    return synthesize(start, fs, times_s=times, **options)


def spoilt(ecg, start_s, stop_s, value):
    samples = ecg.samples.copy()
    samples[round(start_s * ecg.fs) : round(stop_s * ecg.fs)] = value
    return samples


def hiss(seconds, rms, fs=FS):
    return np.random.default_rng(1).normal(0, rms, round(seconds * fs))


def fibrillation(seconds, fs=FS):
    """Waves of about 5 Hz and 1 mV that wax, wane and change their pace."""
    t = np.arange(round(seconds * fs)) / fs
    return sum(
        mv * np.sin(2 * np.pi * hz * t + hz) for mv, hz in ((0.4, 5.1), (0.2, 4.2), (0.15, 6.4))
    )
