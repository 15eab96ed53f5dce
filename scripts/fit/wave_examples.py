"""Representative beats for fitting: known beats stretched, recombined, filtered and spoilt.

The recordings are all from one device, and hold few fast rates, long intervals or wide complexes.
"""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy import fft

from drivers.source import Samples
from scripts.fit.invented import log_uniform
from scripts.fit.ludb import FS, SCORED_LEADS
from scripts.fit.wave_sources import Source, T, invented
from stream.beats.representative.waves import AFTER_S, BEFORE_S, describe, new_workspace
from stream.kernels.compile import kernel
from stream.kernels.network import Floats

RECOMBINED_SHARE, INVENTED_SHARE = 0.58, 0.25  # the second is a share of the first
# A wave counts as absent below this share of the QRS, or this many times the noise in its band.
FAINTEST, CLEAR_OF_NOISE = 0.012, 2.5

_HZ = fft.rfftfreq(len(T), 1 / FS)
_RATES = (100, 128, 200, 250, 360, 500, 500, 500, 500, 500)


@kernel
def _describe(wave: Samples, r_index: int, fs: float, frames: Floats, cells: Floats) -> None:
    describe(wave, r_index, fs, frames, cells)


def draw_examples(
    sources: Sequence[Source], count: int, rng: Generator
) -> tuple[np.ndarray, Floats]:
    """The network's inputs, and the bounds in seconds from R."""
    # The limb leads and V5 are the most like what a device with one lead records.
    pool = [s for s in sources for _ in range(3 if s.lead in SCORED_LEADS else 1)]
    with_p = [s for s in pool if s.bounds[0] < 0]
    with_t = [s for s in pool if s.bounds[5] > 0]
    frames, cells = new_workspace()
    inputs, answers = np.empty((count, len(cells)), np.float16), np.empty((count, 6), np.float32)
    for row in range(count):
        if rng.random() > RECOMBINED_SHARE:
            wave, bounds, heights = _stretched(pool[rng.integers(len(pool))], rng)
        elif rng.random() < INVENTED_SHARE:
            beat = invented(rng)
            wave, bounds, heights = _recombined(beat, beat, rng)
        else:
            atria, ventricles = (some[rng.integers(len(some))] for some in (with_p, with_t))
            wave, bounds, heights = _recombined(atria, ventricles, rng)
        wave, noise = _recorded(wave, rng)
        bounds[np.repeat(heights < CLEAR_OF_NOISE * noise, 2)] = np.nan
        mark_s, fs = _mark(wave, bounds, rng), _RATES[rng.integers(len(_RATES))]
        before = round(BEFORE_S * fs)
        times = mark_s + np.arange(-before, round(AFTER_S * fs)) / fs
        _describe(np.interp(times, T, wave), before, float(fs), frames, cells)
        bounds -= mark_s
        bounds[np.repeat([bounds[0] < 0.005 - BEFORE_S, 0, bounds[5] > AFTER_S], 2) > 0] = np.nan
        inputs[row], answers[row] = cells, bounds
    return inputs, answers


def _height(wave: Samples, first_s: float, last_s: float) -> float:
    if not first_s < last_s:
        return 0.0
    first, last = np.searchsorted(T, (first_s, last_s))
    return float(np.ptp(wave[first : last + 1]))


def _ascending(knots: Samples) -> Samples:
    return np.maximum.accumulate(knots) + 1e-4 * np.arange(len(knots))


def _stretched(source: Source, rng: Generator) -> tuple[Samples, Samples, Samples]:
    """A real beat among its own neighbours, with each part a little longer, shorter or taller."""
    usual = source.bounds[[2, 2, 2, 3, 3, 3]] + [-0.16, -0.06, 0, 0, 0.1, 0.28]
    old = _ascending(np.array([-2, *np.where(np.isnan(source.bounds), usual, source.bounds), 2]))
    spreads = np.array([0.12, 0.1, 0.3, 0.12, 0.2, 0.1, 0.12])
    new = np.cumsum([0, *np.diff(old) * np.exp(spreads * rng.normal(size=7) + rng.normal(0, 0.06))])
    new -= np.interp(0, old, new)
    p_gain, t_gain = np.exp(rng.normal(0, 0.35, 2))
    gains = np.interp(T, old[2:6], [p_gain, 1, 1, t_gain])
    wave = np.interp(np.interp(T, new, old), T, source.wave * gains)
    bounds = np.where(np.isnan(source.bounds), np.nan, new[1:-1])
    # What a cardiologist could see is allowed more noise than what is made up.
    return (
        wave,
        bounds,
        np.array([2 * _height(wave, *bounds[:2]), 1, 2 * _height(wave, *new[4:7:2])]),
    )


def _recombined(
    atria: Source, ventricles: Source, rng: Generator
) -> tuple[Samples, Samples, Samples]:
    """One beat's P wave and another's QRS and T, at any rate and with any intervals."""
    rr_s = log_uniform(rng, 0.28, 0.7) if rng.random() < 0.4 else rng.uniform(0.6, 1.5)
    wave, qrs_and_t = _ventricular(ventricles, rr_s, rng)
    t_height = _height(wave, *qrs_and_t[2:])
    p_wave, p_bounds = _atrial(atria, qrs_and_t[0], rr_s, rr_s - np.ptp(qrs_and_t), rng)
    p_height = _height(p_wave, *p_bounds)
    has_p = rng.random() > 0.2
    if has_p:
        wave = wave + p_wave
    if not has_p or p_height < FAINTEST or p_bounds.mean() + rr_s < qrs_and_t[3] - 0.02:
        p_bounds[:] = np.nan
    irregular = not has_p and rng.random() < 0.6
    jitter = rng.uniform(0.1, 0.25) if irregular else log_uniform(rng, 0.002, 0.06)
    beats = rng.integers(3, 9)
    cycles = rr_s * np.exp(jitter * rng.normal(size=(2, beats, 2)))
    if qrs_and_t[1] - qrs_and_t[0] > 0.13 and rng.random() < 0.2:  # a pacemaker's spike
        spike_s, width_s = qrs_and_t[0] + rng.uniform(-0.006, 0.006), rng.uniform(0.001, 0.004)
        wave = wave + rng.normal(0, 0.7) * np.exp(-0.5 * ((T - spike_s) / width_s) ** 2)
    whole, next_s = wave.copy(), rr_s
    for shift_s in cycles[0].cumsum(axis=1).ravel():
        _add_shifted(whole, wave / beats, -shift_s)
    if rng.random() < 0.06 and rr_s > 0.6:  # bigeminy
        next_s = max(rng.uniform(0.5, 0.7) * rr_s, qrs_and_t[3] + 0.06)
        early = np.interp(T / rng.uniform(1.3, 2), T, wave * (qrs_and_t[0] < T))
        _add_shifted(whole, rng.uniform(-1.6, 1.6) * early, next_s)
    else:
        for shift_s in cycles[1].cumsum(axis=1).ravel():
            _add_shifted(whole, wave / beats, shift_s)
    if irregular:  # what averaging leaves of fibrillating atria
        band = np.exp(-0.5 * ((_HZ - rng.uniform(4, 8)) / rng.uniform(0.5, 2)) ** 2)
        ripple = fft.irfft(band * np.exp(2j * np.pi * rng.random(len(_HZ))))
        whole += log_uniform(rng, 0.003, 0.04) * ripple / ripple.std()
    if t_height < 2 * FAINTEST or qrs_and_t[3] > next_s + qrs_and_t[0]:
        qrs_and_t[2:] = np.nan
    return whole, np.concatenate([p_bounds, qrs_and_t]), np.array([p_height, 1, t_height])


def _ventricular(source: Source, rr_s: float, rng: Generator) -> tuple[Samples, Samples]:
    old = _ascending(source.bounds[2:])
    qrs_s, st_s, t_s = np.diff(old)
    qrs_s *= rng.uniform(1.2, 2) if rng.random() < 0.25 else np.exp(rng.normal(0, 0.13))
    qrs_s = min(qrs_s, 0.22, 0.4 * rr_s)
    qtc_s = rng.uniform(0.45, 0.7) if rng.random() < 0.25 else rng.normal(0.39, 0.035)
    rest_s = max(min(qtc_s * rr_s**0.45 + max(qrs_s - 0.1, 0), 0.7, 0.85 * rr_s) - qrs_s, 0.1)
    t_s = min(t_s * (rest_s / (st_s + t_s)) ** rng.uniform(0.2, 1.1), rest_s - 0.004)
    new = old[0] * qrs_s / (old[1] - old[0]) + np.array(
        [0, qrs_s, qrs_s + rest_s - t_s, qrs_s + rest_s]
    )

    # After T, keep the signal until the next P wave is near, and then let it settle.
    end_s = old[3] + np.clip(source.rr_s - 0.28 - old[3], 0.01, 0.2)
    t_gain = np.exp(rng.normal(0, 0.6)) * (-1 if rng.random() < 0.15 else 1)
    t_gain *= rng.random() > 0.03
    gains = np.interp(
        T,
        [old[0] - 0.012, old[0] - 0.004, old[1], old[2] + 0.02, end_s + 0.02, end_s + 0.3],
        [0, 1, 1, t_gain, t_gain, 0],
    )
    wave = np.interp(np.minimum(T, end_s), T, source.wave) * gains
    if not t_gain:
        wave *= np.interp(T, [old[1], old[1] + 0.02], [1, 0])
    wave = np.interp(
        np.interp(T, [new[0] - 2, *new, new[3] + 2], [old[0] - 2, *old, old[3] + 2]), T, wave
    )
    if t_gain and rng.random() < 0.3:  # a raised or lowered ST segment
        knots = [new[1] - rng.uniform(0.01, 0.03), new[1], new[2:].mean() - 0.02, new[3] - 0.01]
        wave += np.interp(T, knots, np.array([0, 1, 1, 0]) * rng.normal(0, 0.17))
    return wave, new


def _atrial(
    source: Source, qrs_s: float, rr_s: float, room_s: float, rng: Generator
) -> tuple[Samples, Samples]:
    """`room_s` is from the end of the T wave before."""
    first, last, end = _ascending(source.bounds[:3])
    pace = min(rr_s / 0.7, 1) ** rng.uniform(0, 0.7)
    p_s = (last - first) * pace * np.exp(rng.normal(0, 0.12))
    pr_s = rng.uniform(0.11, 0.21) * pace
    if rng.random() < (0.4 if room_s > 0.2 else 0.1):
        pr_s = rng.uniform(0.2, np.clip(room_s + 0.06, 0.26, 0.43))
    onset = qrs_s - max(pr_s, p_s + 0.004)
    old = [first - 0.05, first, last, max(end - 0.008, last + 1e-4)]
    piece = np.interp(np.interp(T, [onset - 0.05, onset, onset + p_s, qrs_s], old), T, source.wave)
    piece -= piece[0]
    # The PR segment's level fades under the QRS and the ST segment.
    piece *= np.interp(T, [qrs_s, qrs_s + 0.25], [1, 0])
    gain = np.exp(rng.normal(0, 0.45)) * (-1 if rng.random() < 0.12 else 1)
    return gain * piece, np.array([onset, onset + p_s])


def _add_shifted(total: Samples, wave: Samples, shift_s: float) -> None:
    shift = round(shift_s * FS)
    if 0 < shift < len(T):
        total[shift:] += wave[:-shift]
    elif 0 < -shift < len(T):
        total[:shift] += wave[-shift:]


def _recorded(wave: Samples, rng: Generator) -> tuple[Samples, float]:
    """Through some device's filters, with noise; and the RMS of the noise in the band of P."""
    spectrum = fft.rfft(wave)
    if rng.random() < 0.25:
        spectrum *= 1j * _HZ / (1j * _HZ + log_uniform(rng, 0.1, 1.2))
    noise = np.zeros(len(_HZ), complex)
    if rng.random() < 0.65:
        colour = 1 / np.sqrt(1 + (_HZ / log_uniform(rng, 15, 250)) ** 2)
        colour += log_uniform(rng, 0.1, 20) / (1 + (_HZ / log_uniform(rng, 1, 6)) ** 2)
        size = log_uniform(rng, 0.002, 0.03 if rng.random() < 0.85 else 0.3)
        colour *= size * len(T) / 2 / np.sqrt(colour @ colour)
        noise = colour * rng.normal(size=2 * len(_HZ)).view(complex)
    if rng.random() < 0.08:
        hum = np.searchsorted(_HZ, rng.choice([50, 60]))
        noise[hum] += log_uniform(rng, 0.003, 0.05) * len(T) / 2 * 1j ** rng.uniform(0, 4)
    if rng.random() < 0.15:  # what is left of a wandering baseline
        noise[1:4] += log_uniform(rng, 0.01, 0.1) * len(T) / 2 * rng.normal(size=6).view(complex)
    spectrum += noise
    if rng.random() < 0.45:
        spectrum /= np.sqrt(1 + (_HZ / log_uniform(rng, 25, 120)) ** rng.choice([4, 8]))
    in_band = noise[(_HZ > 3) & (_HZ < 20)]
    return fft.irfft(spectrum), float(np.sqrt(2) * np.linalg.norm(in_band) / len(T))


def _mark(wave: Samples, bounds: Samples, rng: Generator) -> float:
    """Where a detector might put R: mostly where this one did, or else on another large wave."""
    if rng.random() < 0.2 and bounds[2] < bounds[3]:
        first, last = np.searchsorted(T, bounds[2:4])
        qrs = (-1 if rng.random() < 0.5 else 1) * (wave[first:last] - wave[first - 5])
        if qrs.max() > 0.3 * np.ptp(qrs):
            return float(T[first + qrs.argmax()])
    # The top of a wide complex is broad.
    return rng.normal(0, 0.003 + 0.15 * np.fmax(bounds[3] - bounds[2] - 0.1, 0))
