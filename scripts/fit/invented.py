"""Invented patients, for the shapes and rhythms that the recordings lack."""

from itertools import pairwise

import numpy as np
from numpy.random import Generator

from drivers.source import Samples
from scripts.fit.cases import Case

# Rows of (height in mV, centre in s, width before in s, width after in s).
Waves = list[tuple[float, ...]]


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def invent_patient(rng: Generator, fs: float, seconds: float) -> Case:
    rr = log_uniform(rng, 0.19, 3.2) if rng.random() < 0.6 else rng.uniform(0.5, 1.2)
    fibrillating = rr < 1.3 and rng.random() < 0.15
    times, labels = _rhythm(rng, rr, seconds, fibrillating)
    return draw_patient(rng, fs, seconds, times, labels, rr, fibrillating)


def draw_patient(
    rng: Generator,
    fs: float,
    seconds: float,
    times: Samples,
    labels: np.ndarray,
    rr: float,
    fibrillating: bool,
    ventricular: Waves | None = None,
) -> Case:
    shapes = {"N": _conducted(rng, wide=rr > 0.35), "V": ventricular or _ventricular(rng)}
    shapes["S"], shapes["F"] = shapes["N"], shapes["V"]  # F: it could be called either
    if rng.random() < 0.3:  # conducted a little differently, but no slower
        shapes["S"] = [(height * rng.uniform(0.6, 1.1), *rest) for height, *rest in shapes["N"]]
        shapes["S"].append((rng.normal(0, 0.15), 0.08, 0.03, 0.06))
    if (
        not ventricular and rng.random() < 0.2
    ):  # a PVC that is hardly more than a large, slow normal beat
        gain, slowing = rng.uniform(1.15, 1.7), rng.uniform(1.15, 1.6)
        shapes["V"] = [
            (gain * height, slowing * centre, slowing * before, slowing * after)
            for height, centre, before, after in shapes["N"]
        ]
    t_height = rng.choice([-1, 1, 1]) * (
        rng.uniform(0.6, 2.2) if rng.random() < 0.3 else rng.uniform(0.05, 0.5)
    )
    t_width, qt = rng.uniform(0.032, 0.07), rng.uniform(0.22, 0.34)
    p_wave = _p_wave(rng, 0.0 if fibrillating else log_uniform(rng, 0.015, 0.3))
    if not fibrillating and rng.random() < 0.15:  # a small QRS close behind a large P wave
        width = rng.uniform(0.014, 0.028)
        p_wave = (rng.uniform(0.3, 0.7), -rng.uniform(0.11, 0.17), width, width)
        shapes["V"] = [(2 * height, *rest) for height, *rest in shapes["V"]]
    early_p = _p_wave(rng, rng.uniform(-0.15, 0.2)) if rng.random() < 0.7 else p_wave
    blocked = rr > 1.2 and not fibrillating and rng.random() < 0.3
    discordance = rng.uniform(0.2, 0.8)
    squeezing, breathing = rng.uniform(0.3, 1.0), rng.uniform(0, 0.15)
    cycles = np.minimum(np.gradient(times), rr) if len(times) > 1 else np.full(len(times), rr)

    signal = np.zeros(round(seconds * fs))
    for time, label, cycle in zip(times, labels, cycles, strict=True):
        pace = np.clip(np.sqrt(cycle), 0.42, 1.3)
        squeeze = min(pace, 1.0) ** squeezing
        waves = [(h * (1 + breathing * np.sin(1.5 * time)), *rest) for h, *rest in shapes[label]]
        if label in "VF":
            waves.append((-discordance * waves[0][0], 0.3 * pace, 0.07 * squeeze, 0.055 * squeeze))
        else:
            waves.append((t_height, qt * pace, 1.2 * t_width * squeeze, t_width * squeeze))
            if not blocked:
                height, centre, *widths = early_p if label == "S" else p_wave
                waves.append((height, centre * squeeze, widths[0], widths[1]))
        _draw(signal, fs, time, waves)
    # P waves that nothing follows: heart block, or the sinus node going on through a pause.
    lone = np.arange(0, seconds, rng.uniform(0.55, 1.0)) if blocked else _pauses(rng, times, rr)
    for time in lone:
        _draw(signal, fs, time, [p_wave])
    signal += rng.normal(0, log_uniform(rng, 0.0005, 0.04), len(signal)) * (rng.random() < 0.85)
    if fibrillating:
        phase = np.cumsum(rng.normal(rng.uniform(5, 8), 0.5 * np.sqrt(fs), len(signal))) / fs
        signal += log_uniform(rng, 0.003, 0.08) * np.sin(2 * np.pi * phase)
    beats = np.rint(times * fs).astype(np.int64)
    rhythms = [(0, len(signal), "AF")] if fibrillating else []
    return Case(signal * log_uniform(rng, 0.4, 2.0), fs, beats, labels, rhythms=rhythms)


def invent_atrial_rhythm(rng: Generator, fs: float, seconds: float) -> Case:
    """Fibrillation, or frequent early atrial beats, which look much like it. With some PVCs."""
    rr, fibrillating = rng.uniform(0.5, 1.15), rng.random() < 0.45
    sway, sway_hz = rng.uniform(0, 0.1), rng.uniform(0.1, 0.35)
    scatter = rng.uniform(0.08, 0.28) if fibrillating else log_uniform(rng, 0.005, 0.04)
    coupling, coupling_scatter = rng.uniform(0.55, 0.85), log_uniform(rng, 0.01, 0.12)
    early_chance, pvc_chance = log_uniform(rng, 0.02, 0.5), rng.choice([0, 0.03, 0.15])
    period, pause = rng.choice([0, 0, 2, 3]), rng.uniform(1, 1.3)
    # Fibrillation may settle into flutter, with every second wave conducted.
    flutter_s, flutter_rr = rng.uniform(20, 3 * seconds), rng.uniform(0.37, 0.48)
    times, labels = [rng.uniform(0.1, 1)], ["N"]
    while times[-1] < seconds - 3:
        label, share = "N", np.exp(rng.normal(0, scatter))
        patterned = period and times[-1] % 40 < 30
        early = len(times) % period == 0 if patterned else rng.random() < early_chance
        if rng.random() < pvc_chance:
            label, share = "V", 0.62 * share**0.3
        elif labels[-1] == "V":
            share *= 1.38
        elif early and not fibrillating:
            label, share = "S", min(coupling * np.exp(rng.normal(0, coupling_scatter)), 0.88)
        elif labels[-1] == "S":
            share *= pause
        breath = 1 + sway * np.sin(2 * np.pi * sway_hz * times[-1])
        if fibrillating and times[-1] > flutter_s and rng.random() < 0.97:
            label, share, breath = "N", flutter_rr / rr, rng.normal(1, 0.015)
        times.append(times[-1] + np.clip(rr * share * breath, 0.3, 2.5))
        labels.append(label)
    return draw_patient(rng, fs, seconds, np.array(times), np.array(labels), rr, fibrillating)


def invent_tachycardia(rng: Generator, fs: float, seconds: float) -> Case:
    """A sinus rate that glides, or a supraventricular tachycardia that starts and ends at once."""
    slow, fast = rng.uniform(0.55, 1.2), rng.uniform(0.27, 0.5)
    start, glide_s = rng.uniform(8, 25), rng.uniform(4, 40)
    stop, sudden = start + rng.uniform(3, 2 * seconds), rng.random() < 0.6
    jitter = log_uniform(rng, 0.003, 0.03)
    ectopy = rng.choice([0, 0.15])
    times, labels = [rng.uniform(0.1, 1)], ["N"]
    while times[-1] < seconds - 4:
        progress = float(np.clip(min(times[-1] - start, stop - times[-1]) / glide_s, 0, 1))
        racing = sudden and progress > 0
        interval = min(fast, 0.7 * slow) if racing else slow * (fast / slow) ** progress
        times.append(times[-1] + interval * np.exp(rng.normal(0, jitter)))
        labels.append("S" if racing else "N")
        if not racing and interval > 0.55 and rng.random() < ectopy:
            times += [times[-1] + 0.65 * interval, times[-1] + 2 * interval]
            labels += ["V", "N"]
    return draw_patient(rng, fs, seconds, np.array(times), np.array(labels), 0.9, False)


def invent_silence(rng: Generator, fs: float, seconds: float) -> Case:
    """Hiss, or small P waves alone."""
    length, nothing = round(seconds * fs), (np.zeros(0, np.int64), np.zeros(0, "U1"))
    sway = wander(rng, fs, length)
    if rng.random() < 0.3:
        return Case(lone_p_waves(rng, fs, length) + sway, fs, *nothing)
    size = log_uniform(rng, 0.003, 1.0)
    return Case(size * hiss(rng, length) + sway, fs, *nothing, calibrated=rng.random() < 0.5)


def wander(rng: Generator, fs: float, length: int) -> Samples:
    """Breathing and sway from a level of zero, or half the time nothing."""
    turns = rng.uniform(0.08, 0.6, (2, 1)) * np.arange(length) / fs
    sizes = log_uniform(rng, 0.05, 1.5) * rng.uniform(-1, 1, 2) * (rng.random() < 0.5)
    return sizes @ np.sin(2 * np.pi * turns)


def lone_p_waves(rng: Generator, fs: float, length: int) -> Samples:
    signal = rng.normal(0, log_uniform(rng, 0.0003, 0.02), length)
    p_wave = _p_wave(rng, rng.uniform(0.04, 0.16))
    for time in np.arange(rng.random(), length / fs, rng.uniform(0.4, 1.3)):
        _draw(signal, fs, time + rng.normal(0, 0.01), [p_wave])
    return signal


def invent_ventricular_tachycardia(rng: Generator, fs: float, seconds: float) -> Case:
    """Wide complexes with no rest between them, after some sinus beats or from the start."""
    start, rr = rng.choice([0.0, rng.uniform(5, 15)]), rng.uniform(0.22, 0.5)
    sinus = np.arange(0.3, start - 0.3, rng.uniform(0.6, 1.0))
    fast = start + np.cumsum(rr * rng.normal(1, 0.02, int((seconds - start) / rr) - 1))
    labels = np.array(["N"] * len(sinus) + ["V" if start or rr < 0.4 else "F"] * len(fast))
    shape = _ventricular(rng)
    if rr < 0.4 and rng.random() < 0.6:
        # Nearly a sine wave. It has no sharp peak, so its steeper flank marks the beat.
        height, steep = shape[0][0], rr * rng.uniform(0.12, 0.19)
        gentle = steep * rng.uniform(1.15, 1.6)
        wave = (-steep, gentle, steep) if rng.random() < 0.5 else (steep, steep, gentle)
        notch = (height * rng.normal(0, 0.08), rr * rng.uniform(-0.5, 0.5), 0.015, 0.015)
        shape = [(0.0, 0.0, steep, steep), (height, *wave), notch]  # the first sets the T wave
    times = np.concatenate([sinus, fast])
    return draw_patient(rng, fs, seconds, times, labels, 0.9, False, shape)


def hiss(rng: Generator, length: int) -> Samples:
    """Gaussian noise of unit size, white or with more power at low frequencies."""
    noise = rng.normal(size=length + 16)
    noise = np.convolve(noise, np.ones(rng.choice([1, 1, 1, 2, 4, 8])), "same")[:length]
    return noise / noise.std()


def invent_ventricular_rhythm(rng: Generator, fs: float, seconds: float) -> Case:
    """The ventricles take over for a while, at about the sinus rate."""
    rr, start = rng.uniform(0.6, 1.15), rng.uniform(0.3, 0.6) * seconds
    own_rr, stop = rr * log_uniform(rng, 0.7, 1.4), start + rng.uniform(0.1, 0.6) * seconds
    times, labels = [rng.uniform(0.1, 1)], ["N"]
    while times[-1] < seconds - 2:
        labels.append("V" if start < times[-1] < stop else "N")
        times.append(times[-1] + (own_rr if labels[-1] == "V" else rr) * rng.normal(1, 0.015))
    shape = _ventricular(rng)
    if rng.random() < 0.5:  # notched
        height, apart = shape[0][0], rng.uniform(0.04, 0.08)
        width = apart * rng.uniform(0.25, 0.4)
        shape = [(height, 0.0, width, width), (height * rng.uniform(0.5, 1), apart, width, width)]
    return draw_patient(rng, fs, seconds, np.array(times), np.array(labels), rr, False, shape)


def _rhythm(
    rng: Generator, rr: float, seconds: float, fibrillating: bool
) -> tuple[Samples, np.ndarray]:
    pattern = str(rng.choice(["N", "N", "?", "?", "?", "NV", "NNV", "NNNS"])) if rr > 0.4 else "N"
    jitter = 0.22 if fibrillating else rng.uniform(0, 0.04)
    couplings = {"N": 1.0, "V": rng.uniform(0.5, 0.8), "S": rng.uniform(0.55, 0.78)}
    pause_chance = rng.choice([0, 0, 0.04])
    change_at, factor = rng.uniform(0, 4 * seconds), log_uniform(rng, 0.45, 2.2)
    times, labels = [rng.uniform(-rr, 0)], ["N"]
    run = 0
    while times[-1] < seconds:
        label = pattern[len(times) % len(pattern)]
        if label == "?":
            label = str(rng.choice(["N", "V", "S"], p=[0.88, 0.08, 0.04]))
            run = int(rng.integers(2, 25)) if label == "V" and rng.random() < 0.12 else run
        if run:
            label, run = "V", run - 1
        if fibrillating and label == "S":
            label = "N"
        share = couplings[label]
        if label == "N" and labels[-1] == "V":
            share = 2 - couplings["V"]
        interval = rr * (factor if times[-1] > change_at else 1) * share
        interval *= np.exp(rng.normal(0, jitter))
        if label == "N" and rng.random() < pause_chance:
            interval += rng.uniform(0.5, 8)
        times.append(times[-1] + max(interval, 0.19 if label == "N" else 0.28))
        labels.append(label)
    kept = (np.array(times) > 0) & (np.array(times) < seconds - 0.01)
    return np.array(times)[kept], np.array(labels)[kept]


def _pauses(rng: Generator, times: Samples, rr: float) -> list[float]:
    return [
        float(time)
        for before, after in pairwise(times)
        if after - before > 2.5 * rr > 1 and rng.random() < 0.6
        for time in np.arange(before + rr, after - 0.3, rr)
    ]


def _p_wave(rng: Generator, height: float) -> tuple[float, float, float, float]:
    width = rng.uniform(0.015, 0.032)
    return height, -rng.uniform(0.13, 0.22), width, width * rng.uniform(0.85, 1.1)


def _conducted(rng: Generator, wide: bool) -> Waves:
    width = rng.uniform(0.006, 0.016)
    kind = rng.random() if wide else 1.0
    if kind < 0.15:  # notched
        apart = rng.uniform(0.03, 0.1)
        return [
            (1.0, 0.0, width, width),
            (-rng.uniform(0, 0.5), apart / 2, width, width),
            (rng.uniform(0.6, 1.0), apart, width, width),
        ]
    if kind < 0.25:  # paced, sometimes in the atrium too
        spike = rng.choice([-1, 1]) * log_uniform(rng, 0.5, 8), rng.uniform(0.0008, 0.003)
        spikes = [-rng.uniform(0.04, 0.08), -rng.uniform(0.18, 0.28)][: rng.integers(1, 3)]
        return _ventricular(rng) + [(spike[0], at, spike[1], spike[1]) for at in spikes]
    return [
        (1.0, 0.0, width, width * rng.uniform(0.8, 1.2)),
        (-rng.uniform(0, 0.25), -2.5 * width, 0.8 * width, 0.8 * width),
        (-rng.uniform(0, 0.7), 2.7 * width, width, width * rng.uniform(0.8, 1.6)),
    ]


def _ventricular(rng: Generator) -> Waves:
    height, width = rng.choice([-1, 1]) * rng.uniform(0.7, 2.2), rng.uniform(0.02, 0.038)
    return [
        (height, 0.0, width, width * rng.uniform(0.7, 1.2)),
        (-height * rng.uniform(0, 0.5), 2.3 * width, 0.8 * width, width),
    ]


def _draw(signal: Samples, fs: float, time: float, waves: Waves) -> None:
    first, stop = max(round((time - 0.4) * fs), 0), min(round((time + 0.8) * fs), len(signal))
    height, centre, before, after = np.array(waves).T[:, :, None]
    offset = np.arange(first, stop) / fs - time - centre
    shapes = height * np.exp(-0.5 * (offset / np.where(offset < 0, before, after)) ** 2)
    signal[first : max(first, stop)] += shapes.sum(axis=0)
