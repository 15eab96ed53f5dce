"""Noise for fitting. Half an hour of each kind is all that was recorded, so it is varied widely."""

import numpy as np
from numpy.random import Generator
from scipy import signal as dsp

from drivers.source import Samples
from scripts.fit.invented import hiss, log_uniform

RECORDED_HZ = 360.0


def draw_noise(rng: Generator, recorded: dict[str, Samples], length: int, fs: float) -> Samples:
    """Of unit size within a second, which is how WFDB's `nst` measures noise."""
    kind = rng.choice(["em", "jolts", "ma", "bw", "hiss"], p=[0.45, 0.3, 0.14, 0.04, 0.07])
    if kind == "hiss":
        return 0.5 * hiss(rng, length)
    noise = jolts(rng, length, fs) if kind == "jolts" else _replay(rng, recorded[kind], length, fs)
    if rng.random() < 0.4:
        band = [log_uniform(rng, 0.2, 2.5), log_uniform(rng, 6, 45)]
        noise = dsp.lfilter(*dsp.butter(1, band, "bandpass", fs=fs), noise - noise[0])
    noise = _to_unit_size(noise, fs)
    for other in ("ma", "em"):
        if rng.random() < 0.35:
            more = _to_unit_size(_replay(rng, recorded[other], length, fs), fs)
            noise += log_uniform(rng, 0.05, 0.7) * more
    return _to_unit_size(noise, fs) * (0.6 if kind == "ma" else 1.0)


def jolts(rng: Generator, length: int, fs: float) -> Samples:
    """An electrode that is knocked: bumps and jumps of a few shapes, at random times."""
    noise = 1e-3 * rng.normal(size=length)
    for _ in range(3):
        struck = rng.random(length) < log_uniform(rng, 0.15, 2.5) / fs
        sizes = np.zeros(length)
        sizes[struck] = rng.lognormal(0, 0.6, struck.sum()) * rng.choice([-1, 1, 1], struck.sum())
        rise_s, fall_s = log_uniform(rng, 0.008, 0.08), log_uniform(rng, 0.01, 0.6)
        t = np.arange(-3 * rise_s, 4 * fall_s, 1 / fs)
        shape = np.exp(-0.5 * (t / rise_s) ** 2)
        shape[t > 0] = np.exp(-((t[t > 0] / fall_s) ** rng.uniform(1, 2)))
        shape *= np.cos(rng.choice([0, 0, rng.uniform(0.5, 2)]) * t / fall_s)
        noise += rng.choice([-1, 1]) * dsp.oaconvolve(sizes, shape)[:length]
    return noise


def _replay(rng: Generator, source: Samples, length: int, fs: float) -> Samples:
    """From anywhere, at another speed, either way up and either way round."""
    stride = rng.choice([-1, 1]) * log_uniform(rng, 0.5, 2.0) * RECORDED_HZ / fs
    where = (rng.uniform(0, len(source)) + stride * np.arange(length)) % (2 * len(source) - 4)
    where = np.abs(where - len(source) + 2)  # to and fro, so that there is no seam
    index = where.astype(np.int64)
    noise = source[index] + (where - index) * (source[index + 1] - source[index])
    return rng.choice([-1, 1]) * (noise - noise.mean())


def _to_unit_size(noise: Samples, fs: float) -> Samples:
    seconds = noise[: len(noise) // round(fs) * round(fs)].reshape(-1, round(fs))
    return noise / np.sqrt(seconds.var(axis=1).mean())
