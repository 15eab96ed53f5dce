"""Synthetic ECG in millivolts, with known true beats: for the demo, the emulator and tests.

A beat is a sum of bell-shaped waves, modelled on lead II. The same seed gives the same signal.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.errors import UsageError
from drivers.source import Block, Samples, check_rate

BREATH_HZ = 0.23
# How far a beat's waves reach on either side of its R peak.
_BEFORE_S, _AFTER_S = 0.35, 0.7
# The interval before a beat, as a share of the sinus interval.
_COUPLING = {"N": 1.0, "S": 0.66, "V": 0.62, "A": 1.0, "P": 4.2}
# In atrial fibrillation, an interval is longer or shorter by up to this share.
_IRREGULARITY = 0.38


@dataclass(frozen=True, slots=True)
class Synthetic:
    samples: Samples
    fs: float
    # Of each true beat: the index nearest to its R peak, that peak's exact time, and N, S or V.
    beats: NDArray[np.int64]
    times_s: Samples
    labels: NDArray[np.str_]


class _Beat(NamedTuple):
    time_s: float
    label: str
    # The prevailing interval, which sets the PR and QT intervals.
    cycle_s: float


class _Waves(NamedTuple):
    p_mv: float = 0.12
    r_mv: float = 1.1
    t_mv: float = 0.3
    st_mv: float = 0.0


def synthesize(
    duration_s: float,
    fs: float = 250,
    *,
    bpm: float = 72,
    labels: Sequence[str] = "N",
    times_s: Sequence[float] | Samples | None = None,
    variability: float = 0.03,
    p_mv: float = 0.12,
    r_mv: float = 1.1,
    t_mv: float = 0.3,
    st_mv: float = 0.0,
    wander_mv: float = 0.0,
    noise_mv: float = 0.005,
    mains_mv: float = 0.0,
    mains_hz: float = 50.0,
    seed: int = 0,
) -> Synthetic:
    """Make a recording.

    `labels` repeats: "NV" is bigeminy. At the sinus rate `bpm`, an S beat comes early and resets
    the rhythm, and a V beat comes early and is followed by a compensatory pause. A is a
    normal beat in atrial fibrillation, and P one after a pause; both are labelled N. Breathing
    stretches each interval by up to the share `variability`. `times_s` places the R peaks instead.
    `noise_mv` is the RMS of white noise; `wander_mv` and `mains_mv` are peak values.
    """
    fs = check_rate(fs)
    if not len(labels) or not set(labels) <= set(_COUPLING):
        raise UsageError(f"Cannot synthesize the labels {labels!r}. Use N, S, V, A and P.")
    if not 20 <= bpm <= 300:
        raise UsageError(f"Cannot synthesize {bpm:g} bpm. Give a rate from 20 to 300.")
    rng = np.random.default_rng(seed)
    if times_s is None:
        rhythm = _rhythm(((label, bpm) for label in itertools.cycle(labels)), variability, rng)
        # Leave out a last beat whose QRS would be cut short.
        beats = list(itertools.takewhile(lambda beat: beat.time_s < duration_s - 0.1, rhythm))
    else:
        beats = _placed(sorted(time for time in times_s if 0 <= time < duration_s), labels)

    t = np.arange(round(duration_s * fs)) / fs
    samples = _draw(beats, t, _Waves(p_mv, r_mv, t_mv, st_mv))
    samples += wander_mv * _wander(t, rng.uniform(0, math.tau, 3))
    samples += mains_mv * np.sin(math.tau * mains_hz * t)
    samples += rng.normal(0, noise_mv, len(t))
    peaks_s = np.array([beat.time_s for beat in beats], np.float64)
    indices = np.minimum(np.rint(peaks_s * fs).astype(np.int64), len(t) - 1)
    true = [beat.label if beat.label in "SV" else "N" for beat in beats]
    return Synthetic(samples, fs, indices, peaks_s, np.array(true, "U1"))


# The demo patient's story, which repeats: (until second, sinus rate, labels).
_STORY = (
    (20, 72, "NNNNNNNNVNNNNNNNNNSNNVNNN"),
    (30, 74, "NV"),
    (63, 70, "NNNNNNNNNNNNNNNNNNNNNNNVNNNNNNNNNNNNNNNNNNNNN"),
    (90, 142, "N"),
    (104, 72, "N"),
    (110, 72, "NVVVVVNNNNNNNN"),
    (125, 68, "N"),
    (185, 88, "A"),
    (210, 76, "N"),
    (212, 76, "P"),
    (218, 70, "N"),
    (238, 36, "N"),
    (270, 68, "N"),
)
_STORY_S = _STORY[-1][0]
_NOISY_SECONDS = range(38, 46)
_LEAD_OFF_SECONDS = range(56, 61)


def demo_patient(fs: float = 250, seed: int = 0) -> Iterator[Block]:
    """An endless patient, a second at a time.

    Every four and a half minutes, over a wandering baseline: single early beats, bigeminy, a burst
    of muscle noise, a lead coming off, tachycardia, a run of five PVCs, atrial fibrillation, a
    pause and bradycardia.
    """
    fs = check_rate(fs)
    rng = np.random.default_rng(seed)
    wander_phases = rng.uniform(0, math.tau, 3)
    rhythm = _rhythm(_story_beats(), 0.035, rng)
    near = [next(rhythm)]
    for second in itertools.count():
        while near[-1].time_s < second + 1 + _BEFORE_S:
            near.append(next(rhythm))
        near = [beat for beat in near if beat.time_s > second - _AFTER_S]
        t = np.arange(math.ceil(second * fs), math.ceil((second + 1) * fs)) / fs
        if second % _STORY_S in _LEAD_OFF_SECONDS:
            yield Block(np.full(len(t), np.nan), lead_off=True)
            continue
        samples = _draw(near, t, _Waves()) + 0.25 * _wander(t, wander_phases)
        samples += rng.normal(0, 0.008, len(t))
        if second % _STORY_S in _NOISY_SECONDS:
            progress = (t % _STORY_S - _NOISY_SECONDS.start) / len(_NOISY_SECONDS)
            samples += np.minimum(1, 4 * np.sin(np.pi * progress)) * _muscle(len(t), fs, rng)
        yield Block(samples)


def _story_beats() -> Iterator[tuple[str, float]]:
    """Each beat's label and sinus rate. The rate glides from one part to the next."""
    time_s, bpm, previous = 0.0, float(_STORY[0][1]), "N"
    for start_s in itertools.count(0, _STORY_S):
        for until_s, target_bpm, pattern in _STORY:
            labels = itertools.cycle(pattern)
            while time_s < start_s + until_s:
                label = next(labels)
                # A sinus node is not quicker than this. A sudden rise is another rhythm.
                bpm += min(0.25 * (target_bpm - bpm), 0.03 * bpm)
                time_s += _interval(previous, label, 60 / bpm)
                previous = label
                yield label, bpm


def _interval(previous: str, label: str, cycle_s: float) -> float:
    if previous == "V" and label == "N":
        return (2 - _COUPLING["V"]) * cycle_s
    return _COUPLING[label] * cycle_s


def _rhythm(
    plan: Iterable[tuple[str, float]], variability: float, rng: np.random.Generator
) -> Iterator[_Beat]:
    """Time the beats. Breathing shifts them about a steady clock, so the mean rate is exact."""
    steady_s, previous = 0.0, ""
    for label, bpm in plan:
        cycle_s = 60 / bpm
        steady_s += _interval(previous, label, cycle_s) if previous else 0.5
        previous = label
        sway_s = 0.6 * math.sin(math.tau * BREATH_HZ * steady_s) + rng.uniform(-0.2, 0.2) * cycle_s
        if label == "A":
            steady_s += cycle_s * rng.uniform(-_IRREGULARITY, _IRREGULARITY)
        yield _Beat(steady_s + variability * sway_s, label, cycle_s)


def _placed(times_s: Sequence[float], labels: Sequence[str]) -> list[_Beat]:
    intervals = np.diff(times_s) if len(times_s) > 1 else np.ones(1)
    return [
        _Beat(time_s, label, float(np.median(intervals[max(0, index - 3) : index + 2])))
        for index, (time_s, label) in enumerate(zip(times_s, itertools.cycle(labels)))
    ]


def _draw(beats: Iterable[_Beat], t: Samples, waves: _Waves) -> Samples:
    samples = np.zeros(len(t))
    for beat in beats:
        span = slice(*np.searchsorted(t, (beat.time_s - _BEFORE_S, beat.time_s + _AFTER_S)))
        breathing = 1 + 0.05 * math.sin(math.tau * BREATH_HZ * beat.time_s + 1)
        shape = _ventricular if beat.label == "V" else _conducted
        samples[span] += shape(t[span] - beat.time_s, beat, waves, breathing)
    return samples


def _bell(t: Samples, peak_s: float, rise_s: float, fall_s: float) -> Samples:
    return np.exp(-0.5 * ((t - peak_s) / np.where(t < peak_s, rise_s, fall_s)) ** 2)


def _qt_scale(beat: _Beat) -> float:
    """Bazett's rule, which levels off at slow rates."""
    return math.sqrt(min(beat.cycle_s, 1.5))


def _conducted(t: Samples, beat: _Beat, waves: _Waves, breathing: float) -> Samples:
    scale = _qt_scale(beat)
    atrial = min(scale, 1.0)
    if beat.label == "S":  # from another focus in the atria: inverted, and nearer to the QRS
        p_wave = -0.6 * _bell(t, -0.14 * atrial, 0.018 * atrial, 0.018 * atrial)
    elif beat.label == "A":  # a ripple that keeps no time with the beats
        p_wave = 0.25 * np.sin(math.tau * 6.3 * (t + beat.time_s)) * _bell(t, -0.1, 0.1, 0.3)
    else:
        p_wave = _bell(t, -0.17 * atrial, 0.024 * atrial, 0.02 * atrial)
    qrs = (
        _bell(t, 0, 0.0095, 0.0085)
        - 0.1 * _bell(t, -0.026, 0.007, 0.006)
        - 0.24 * _bell(t, 0.025, 0.007, 0.009)
    )
    t_peak_s = 0.31 * scale - 0.025
    t_wave = _bell(t, t_peak_s, 0.054 * scale, 0.035 * scale)
    st_segment = _bell(t - np.clip(t, 0.045, t_peak_s), 0, 0.01, 0.035 * scale)
    return (
        waves.p_mv * p_wave
        + waves.r_mv * breathing * qrs
        + waves.t_mv * t_wave
        + waves.st_mv * st_segment
    )


def _ventricular(t: Samples, beat: _Beat, waves: _Waves, breathing: float) -> Samples:
    """No P wave, a wide, tall and notched QRS, and a T wave that points the other way."""
    scale = _qt_scale(beat)
    qrs = 1.35 * _bell(t, 0, 0.028, 0.021) - 0.4 * _bell(t, 0.07, 0.018, 0.03)
    qrs -= 0.3 * _bell(t, 0.022, 0.005, 0.005)
    t_wave = -0.45 * _bell(t, 0.29 * scale, 0.07 * scale, 0.048 * scale)
    return waves.r_mv * breathing * (qrs + t_wave)


def _wander(t: Samples, phases: Samples) -> Samples:
    """Breathing and slower drift, within ±1."""
    return (
        0.5 * np.sin(math.tau * BREATH_HZ * t + phases[0])
        + 0.3 * np.sin(math.tau * 0.11 * t + phases[1])
        + 0.2 * np.sin(math.tau * 0.037 * t + phases[2])
    )


def _muscle(count: int, fs: float, rng: np.random.Generator) -> Samples:
    """Noise of 0.3 mV RMS, mostly below 60 Hz at any sampling rate."""
    width = max(1, round(fs / 125))
    white = rng.normal(0, 0.3 / math.sqrt(width), count + width - 1)
    return np.convolve(white, np.ones(width), "valid")
