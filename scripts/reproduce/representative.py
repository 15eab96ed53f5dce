"""The representative-beat paper's experiment: 10 s at 500 Hz, in four kinds of noise."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

from drivers.source import Samples
from stream.methods import representative_beat

from .signals import QRS_S, Trace, decibels, low_pass, paper_trace
from .table import Table, signed

FS = 500
BPM = 73  # twelve beats
TRIALS = 101
BEFORE_S, AFTER_S = 0.25, 0.45  # the beat itself, without its neighbours
LEVELS = (0.25, 0.5, 0.75, 1.0)
METHODS = ("mean", "trimmed-mean", "median", "mode")

T = np.arange(10 * FS) / FS


def _muscle(rng: Generator) -> Samples:
    return low_pass(rng.standard_normal(len(T)), FS, 200)


def _mains(rng: Generator) -> Samples:
    return 0.5 * np.sin(2 * np.pi * (60 * T + rng.random()))


def _shift(rng: Generator) -> Samples:
    start = rng.uniform(1, 8)
    return np.array([0.0, 0.5, -0.5])[np.digitize(T, [start, start + 1])]


def _breathing(_: Generator) -> Samples:
    turns = 2 * np.pi * T
    return 0.8 * np.sin(0.02 * turns) * (np.sin(0.2 * turns) + np.cos(0.45 * turns))


NOISES: dict[str, Callable[[Generator], Samples]] = {
    "muscle": _muscle,
    "mains": _mains,
    "shift": _shift,
    "breathing": _breathing,
    "all four": lambda rng: _muscle(rng) + _mains(rng) + _shift(rng) + _breathing(rng),
}

# At the lowest and the highest level, in the order of `NOISES`.
_PAPER = {
    "before": ("−1.5 … −13.6", "7.7 … −4.5", "14.9 … 2.9", "14.5 … 2.4", "−2.1 … −14.2"),
    "mean": ("9.2 … −2.9", "31.5 … 20.4", "25.2 … 14.5", "33.5 … 22.3", "9.0 … −3.1"),
    "trimmed-mean": ("8.7 … −3.4", "30.7 … 18.8", "∞", "37.5 … 26.6", "8.3 … −3.8"),
    "median": ("7.7 … −4.5", "27.4 … 16.4", "∞", "30.4 … 18.7", "6.7 … −5.4"),
    "mode": ("5.1 … −4.8", "11.2 … 0.4", "∞", "15.6 … 7.1", "3.8 … −7.0"),
}
_PAPER_ST_UV = {"mean": 5, "trimmed-mean": 0, "median": 35, "mode": 90}


@cache
def trial(noise: str, seed: int) -> tuple[Trace, Samples]:
    """The paper gives neither the beats' times nor the shift's, so each trial draws its own."""
    return paper_trace(10, FS, BPM, seed=seed), NOISES[noise](np.random.default_rng([1, seed]))


def template(trace: Trace, noise: Samples | float, method: str) -> dict[str, Any]:
    return representative_beat(trace.samples + noise, FS, trace.r_peaks, method=method)


def waveform(trace: Trace, noise: Samples | float, method: str) -> Samples:
    event = template(trace, noise, method)
    first, last = (event["r_index"] + round(s * FS) for s in (-BEFORE_S, AFTER_S))
    return np.array(event["waveform"][first:last])


def _snr_of_trial(trace: Trace, noise: Samples, method: str) -> float:
    true = waveform(trace, 0.0, "mean")
    if method == "before":
        at_onset = trace.windows(noise, -QRS_S / 2 - 0.02, -QRS_S / 2).mean(axis=1, keepdims=True)
        return decibels(true, trace.windows(noise, -BEFORE_S, AFTER_S) - at_onset)
    return decibels(true, waveform(trace, noise, method) - true)


def snr_db(noise: str, level: float, method: str) -> float:
    """The median of the trials."""
    trials = (trial(noise, seed) for seed in range(TRIALS))
    return float(
        np.median([_snr_of_trial(trace, level * added, method) for trace, added in trials])
    )


def snr_table(data: Path) -> Table:
    rows = [
        [noise, method, papers[column], *(signed(snr_db(noise, at, method)) for at in LEVELS)]
        for column, noise in enumerate(NOISES)
        for method, papers in _PAPER.items()
    ]
    levels = [f"{100 * level:.0f} %" for level in LEVELS]
    return Table(["Noise", "SNR, dB", "Paper, 25 … 100 %", *levels], rows)


def st_table(data: Path) -> Table:
    def st_mv(trace: Trace, noise: Samples | float, method: str) -> float:
        event = template(trace, noise, method)
        onset, st = (event["r_index"] + round(s * FS) for s in (-QRS_S / 2, QRS_S / 2 + 0.06))
        return event["waveform"][st] - event["waveform"][onset]

    def moved_uv(method: str) -> float:
        trials = (trial("breathing", seed) for seed in range(TRIALS))
        return 1e3 * max(
            abs(st_mv(trace, noise, method) - st_mv(trace, 0.0, method)) for trace, noise in trials
        )

    return Table(
        ["Largest ST change, µV", *METHODS],
        [
            ["paper", *(_PAPER_ST_UV[method] for method in METHODS)],
            ["ours", *(f"{moved_uv(method):.0f}" for method in METHODS)],
        ],
    )
