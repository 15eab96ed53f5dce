"""Signals that are no ECG but have beats of a kind, and electrodes that come loose."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import signal as dsp

from drivers.source import Samples
from scripts.fit.cases import Case, unmarked
from scripts.fit.corpus import qrs_size
from scripts.fit.invented import hiss, log_uniform, wander


def invent_pulse_wave(rng: Generator, fs: float, seconds: float) -> Case:
    """From a finger or an artery: a quick rise and a slow fall, often with a second wave."""
    cycle, t = 60 / log_uniform(rng, 42, 135), np.arange(round((seconds + 4) * fs)) / fs
    scatter = log_uniform(rng, 0.002, 0.12)
    times = np.cumsum(cycle * np.exp(rng.normal(0, scatter, int(seconds / cycle) + 12)))
    rise, power, tail = rng.uniform(0.1, 0.26) * cycle**0.3, rng.uniform(1, 4), rng.uniform(0, 0.6)
    since = t[t < 2.5 * cycle] / rise
    shape = since**power * np.exp(power * (1 - since))
    shape += tail * (1 - np.exp(-(since**2))) * np.exp(-since * rise / (0.45 * cycle))
    echo = rng.choice([0, 1, 1]) * rng.uniform(0.1, 0.6)
    shape += echo * np.exp(
        -0.5 * (((since - 1) * rise - rng.uniform(0.17, 0.33)) / rng.uniform(0.05, 0.11)) ** 2
    )
    pulses = np.zeros(len(t))
    inside = times[times < t[-1]]
    pulses[(inside * fs).astype(int)] = 1 + rng.uniform(0, 0.2) * np.sin(1.5 * inside)
    return _recorded(rng, dsp.oaconvolve(pulses, shape)[round(4 * fs) : len(t)], fs, 0.02)


def invent_stimuli(rng: Generator, fs: float, seconds: float) -> Case:
    """Square pulses of one phase or two, as a stimulator, a trigger or a calibration gives."""
    cycle, t = log_uniform(rng, 0.2, 2.2), np.arange(round(seconds * fs)) / fs
    width = max(log_uniform(rng, 0.002, cycle / 2), 1.01 / fs)
    since = (t + rng.random()) % cycle
    wave = (since < width) - rng.choice([0, 0, 1, 0.4]) * ((since >= width) & (since < 2 * width))
    if rng.random() < 0.3:  # the charge leaks away
        wave = wave - rng.uniform(0, 0.3) * np.exp(-since / log_uniform(rng, 0.01, 0.1))
    if rng.random() < 0.4:
        wave = dsp.lfilter(*dsp.butter(2, rng.uniform(0.25, 0.45) * fs, fs=fs), wave)
    return _recorded(rng, wave, fs, 0.015)


def _recorded(rng: Generator, wave: Samples, fs: float, most_noise: float) -> Case:
    if rng.random() < 0.4:
        wave = dsp.lfilter(*dsp.butter(1, log_uniform(rng, 0.05, 0.7), "highpass", fs=fs), wave)
    noise = log_uniform(rng, 0.0002, most_noise) * rng.normal(size=len(wave)) * (rng.random() < 0.8)
    wave = rng.choice([-1, 1, 1]) * wave + noise + 0.3 * wander(rng, fs, len(wave))
    return replace(unmarked(wave * log_uniform(rng, 0.2, 5), fs), calibrated=rng.random() < 0.5)


def invent_flutter(rng: Generator, fs: float, seconds: float) -> Case:
    t = np.arange(round(seconds * fs)) / fs
    sway = np.sin(2 * np.pi * rng.uniform(0.1, 0.8, (2, 1)) * t) * rng.uniform(0, 0.4, (2, 1))
    phase = 2 * np.pi * np.cumsum(rng.uniform(3.3, 8) * (1 + sway[0] / 2)) / fs
    wave = (1 + sway[1]) * (
        np.sin(phase) + rng.uniform(0, 0.4) * np.sin(2 * phase + rng.uniform(0, 6))
    )
    return replace(unmarked(wave * log_uniform(rng, 0.15, 2), fs), rhythms=[(0, len(t), "VFL")])


def with_loose_lead(case: Case, rng: Generator, start_s: float) -> tuple[Case, float]:
    """The amplifier swings from rail to rail, stays blocked, and recovers. And until when."""
    fs, size, samples = case.fs, qrs_size(case), case.samples.astype(np.float64)
    rail = size * log_uniform(rng, 1.5, 8)
    swings = [
        np.full(round(log_uniform(rng, 0.04, 0.7) * fs), side * rail * rng.uniform(0.8, 3))
        for side in rng.choice([-1, 1]) * (-1) ** np.arange(rng.integers(1, 9))
    ]
    quick = dsp.butter(1, log_uniform(rng, 2, 30), fs=fs)
    swung = np.clip(dsp.lfilter(*quick, np.concatenate(swings)), -rail, rail)
    quiet = np.arange(round(rng.uniform(3, 14) * fs)) / fs
    decay = swung[-1] * np.exp(-quiet / log_uniform(rng, 0.05, 1.5))
    fault = np.r_[swung, decay]
    fault += size * log_uniform(rng, 0.001, 0.02) * hiss(rng, len(fault))
    start = round(start_s * fs)
    fault = fault[: len(samples) - start]
    samples[start : start + len(fault)] = np.median(samples) + fault
    kept = (case.beats < start) | (case.beats > start + len(fault))
    loose = replace(case, samples=samples, beats=case.beats[kept], labels=case.labels[kept])
    return loose, start_s + len(swung) / fs


def with_pacing(case: Case, rng: Generator) -> Case:
    """A pacemaker's spikes before the beats, or a stimulator's among them. It is still an ECG."""
    spikes, width = np.zeros(len(case.samples)), round(rng.uniform(0.003, 0.012) * case.fs) + 1
    at = case.beats - round(rng.uniform(0.03, 0.2) * case.fs)
    if rng.random() < 0.25:
        at = np.arange(0, len(spikes), round(rng.uniform(0.4, 1.5) * case.fs))
    spikes[at[(at >= 0) & (at < len(spikes))]] = 1
    shape = np.r_[np.ones(width), rng.uniform(-1, 0) * np.exp(-np.arange(8 * width) / width)]
    spikes = np.convolve(spikes, shape)[: len(spikes)]
    height = rng.choice([-1, 1]) * qrs_size(case) * log_uniform(rng, 0.5, 4)
    return replace(case, samples=case.samples + height * spikes)
