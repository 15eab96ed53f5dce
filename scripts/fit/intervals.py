"""Invented patients whose point is their timing: deep breathing, and recorded intervals."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from numpy.random import Generator

from drivers.files.annotations import read_annotations
from scripts.fit.cases import Case, annotated_records, read_rhythms, unmarked
from scripts.fit.invented import draw_patient, log_uniform

_AFDB_HZ = 250


def invent_sinus_arrhythmia(rng: Generator, fs: float, seconds: float) -> Case:
    """The rate follows the breath, and may fall faster than it rises. Some have early beats too."""
    rr, depth = rng.uniform(0.6, 1.25), rng.uniform(0.04, 0.27)
    breath_hz, skew = rng.uniform(0.08, min(0.33, 0.3 / rr)), rng.uniform(-0.6, 0.6)
    jitter, unsteady = log_uniform(rng, 0.003, 0.04), rng.uniform(0, 0.3)
    early_chance = rng.choice([0, 0, 0.03])
    times, labels, phase = [rng.uniform(0.1, 1)], ["N"], rng.uniform(0, 7)
    while times[-1] < seconds - 2:
        interval = rr * np.exp(depth * np.sin(phase + skew * np.sin(phase)) + rng.normal(0, jitter))
        labels.append("S" if rng.random() < early_chance else "N")
        interval = rr * (0.7 - depth / 2) if labels[-1] == "S" else interval
        phase += 2 * np.pi * breath_hz * interval * rng.normal(1, unsteady)
        times.append(times[-1] + interval)
    return draw_patient(rng, fs, seconds, np.array(times), np.array(labels), rr, False)


def recorded_fibrillation(data: Path, rng: Generator, fs: float, seconds: float) -> Case:
    """Intervals from an episode of atrial fibrillation, with an invented waveform."""
    while True:
        records = annotated_records(data / "afdb")
        record = records[int(rng.integers(len(records)))]
        times, fibrillating = _timing(record)
        start = rng.choice(times[fibrillating]) if fibrillating.any() else np.inf
        inside = (times >= start) & (times < start + seconds - 1)
        if inside.sum() > seconds / 2 and fibrillating[inside].all():
            break
    times = times[inside] - start + 0.5
    rr, labels = float(np.diff(times).mean()), np.full(len(times), "N")
    return replace(draw_patient(rng, fs, seconds, times, labels, rr, True), record=record)


@cache
def _timing(record: Path) -> tuple[np.ndarray, np.ndarray]:
    beats = read_annotations(record.with_suffix(".qrs")).samples
    case = replace(unmarked(np.zeros(0), _AFDB_HZ), rhythms=read_rhythms(record, beats[-1]))
    return beats / _AFDB_HZ, case.within(beats, "AF")


def invent_paroxysms(rng: Generator, fs: float, seconds: float) -> Case:
    """One patient, in and out of atrial fibrillation."""
    edges = np.cumsum(rng.uniform(12, 60, 12))[int(rng.integers(2)) :] - 10
    rr, faster, scatter = rng.uniform(0.65, 1.1), rng.uniform(0.55, 1), rng.uniform(0.12, 0.26)
    times = [0.5]
    while times[-1] < seconds - 2:
        fibrillating = np.searchsorted(edges, times[-1]) % 2
        steady = 1 + 0.03 * np.sin(1.5 * times[-1])
        times.append(
            times[-1] + rr * (faster * rng.lognormal(0, scatter) if fibrillating else steady)
        )
    beats, labels, seed = np.array(times[:-1]), np.full(len(times) - 1, "N"), rng.integers(2**31)
    sinus, irregular = (
        draw_patient(np.random.default_rng(seed), fs, seconds, beats, labels, rr, fibrillating)
        for fibrillating in (False, True)
    )
    spans = np.rint(edges[: len(edges) // 2 * 2] * fs).astype(int).reshape(-1, 2)
    case = replace(sinus, rhythms=[(first, last, "AF") for first, last in spans])
    inside = case.within(np.arange(len(case.samples)), "AF")
    gain = np.ptp(sinus.samples) / np.ptp(irregular.samples)
    return replace(case, samples=np.where(inside, gain * irregular.samples, sinus.samples))
