"""Labelled four-second windows, from which `scripts.fit.shape` learns noise and fibrillation.

Sources: MIT-BIH DS1 and the paced records, svdb, cudb, synthetic signals, and the second channel
of the nstdb noises. Each recording is also played slower and faster.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy import signal

from drivers.source import Samples
from drivers.synthetic import synthesize
from scripts.fit.cases import annotated_records, fitting_noises, fitting_records, read_case
from stream.kernels.compile import Record
from stream.kernels.network import Floats
from stream.rhythm import seconds, shape
from stream.rhythm.seconds import CELLS, NEWEST, WAVE_LENGTH

NO, YES, EITHER = 0, 1, -1
# Added noise over the usual beat, by size, slope or curvature: harmless below, and noisy above.
HARMLESS, HARMFUL = 0.11, 0.19
# Slow noise does less harm than fast noise of the same size.
_SIZE_WEIGHT, _CURVATURE_WEIGHT = 0.6, 0.85

_WINDOW = NEWEST + CELLS
_FEWEST_RARE = 20
_SYNTHETIC_FS, _NOISE_FS = 250, 360
_NOISE_BANDS_HZ = ((0.1, 120), (1, 60), (20, 100), (5, 40), (1, 20), (0.5, 10), (0.1, 5), (0.1, 2))


@dataclass(frozen=True)
class Stream:
    """A band-passed signal, and how many windows to draw from it."""

    patient: str
    cells: Floats
    fibrillation: NDArray[np.int8]  # for each cell
    noisy: int  # before noise is added
    draws: int
    # Cells at which windows should start more often than by chance.
    favoured: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))


@dataclass(frozen=True)
class Examples:
    features: Floats
    noisy: NDArray[np.int8]
    fibrillation: NDArray[np.int8]
    patients: NDArray[np.str_]


def draw_examples(data: Path, rng: np.random.Generator) -> Examples:
    """Windows that are plain are left out, since the networks never see them."""
    noises = list(_noises(data, rng))
    noise_alone = [_uniform(cells, NO, YES, 400) for cells in noises]
    noises += _slips(rng)
    parts = [
        _draw(stream, noises, rng) for stream in (*_recorded(data), *_synthetic(rng), *noise_alone)
    ]
    return Examples(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _draw(stream: Stream, noises: list[Floats], rng: np.random.Generator) -> tuple[NDArray, ...]:
    count, offsets = stream.draws, np.arange(_WINDOW)
    starts = rng.integers(0, len(stream.cells) - _WINDOW, count)
    if len(stream.favoured):
        starts[::2] = rng.choice(stream.favoured, len(starts[::2]))
    inside = np.flatnonzero(stream.fibrillation[:-_WINDOW] == YES)
    cells = starts[:, None] + offsets
    marks = stream.fibrillation[cells]
    fibrillation = np.where(np.ptp(marks, axis=1) == 0, marks[:, 0], EITHER)

    noise = np.empty((count, _WINDOW), np.float32)
    for burst, which in zip(noise, rng.integers(0, len(noises), count), strict=True):
        start = rng.integers(0, len(noises[which]) - _WINDOW)
        burst[:] = noises[which][start : start + _WINDOW]
    # Some bursts begin or end inside the window.
    edge = (offsets - rng.uniform(0, _WINDOW, (count, 1))) * rng.choice([-1, 1], (count, 1))
    noise *= np.where(rng.random((count, 1)) < 0.3, np.clip(edge / 8, 0.02, 1), 1)

    slope = _usual_peak(np.diff(stream.cells), starts)
    size = _usual_peak(stream.cells, starts) / _SIZE_WEIGHT

    def strength(part: Floats) -> Floats:
        scales = (size, slope, slope / _CURVATURE_WEIGHT)
        return np.max([np.diff(part, n).std(axis=1) / by for n, by in enumerate(scales)], axis=0)

    level = np.exp(rng.uniform(np.log(0.02), np.log(0.9), count)) * (rng.random(count) < 0.6)
    level *= np.where(fibrillation == NO, 1, 0.25)
    noise *= (level / (strength(noise) + 1e-9))[:, None]
    newest = strength(noise[:, NEWEST:])
    noisy = np.where(newest < HARMLESS, stream.noisy, np.where(newest > HARMFUL, YES, EITHER))
    noisy = np.where(fibrillation == YES, NO, np.where(stream.noisy == YES, YES, noisy))

    waves = np.zeros((count, WAVE_LENGTH), np.float32)
    waves[:, :_WINDOW] = stream.cells[cells] + noise
    # Few patients fibrillate, so vary them: add another stretch of the episode, or pacing spikes.
    for row in np.flatnonzero(fibrillation == YES):
        wave, choice = waves[row, :_WINDOW], rng.random()
        if choice < 0.4:
            other = stream.cells[rng.choice(inside) + offsets]
            wave += rng.uniform(0.3, 1) * wave.std() / (other.std() + 1e-9) * other
        elif choice < 0.5:
            wave[rng.integers(CELLS) :: rng.integers(40, 70)] += rng.normal(0, 2) * wave.std()
    # Amplifiers differ in bandwidth.
    waves[:, 1:_WINDOW] += rng.uniform(-0.3, 0.5, (count, 1)) * waves[:, : _WINDOW - 1]
    # Some windows follow a gap.
    gap = rng.integers(0, NEWEST, count) * (rng.random(count) < 0.08)
    waves[:, :_WINDOW] *= offsets >= gap[:, None]
    fibrillation = np.where((fibrillation == YES) & (gap > CELLS), EITHER, fibrillation)

    features, plain = _describe(np.zeros(1, shape.SHAPE), waves)
    columns = (features, noisy, fibrillation, np.full(count, stream.patient))
    return tuple(column[~plain] for column in columns)


def _usual_peak(values: Floats, starts: NDArray[np.int64]) -> Floats:
    """The median, over 15 s around each window, of the largest magnitude in 3 s."""
    span = 3 * CELLS
    peaks = np.abs(values[: len(values) // span * span]).reshape(-1, span).max(axis=1)
    near = np.clip(starts[:, None] // span + np.arange(-1, 4), 0, len(peaks) - 1)
    return np.median(peaks[near], axis=1) + 1e-9


def _recorded(data: Path) -> Iterator[Stream]:
    for record in fitting_records(data):
        for lead in (0, 1):
            yield from _played(record, lead, (0.8, 1.0, 1.3, 1.7), NO, 500)
    # These have noise and ventricular tachycardia that nobody has marked.
    for record in annotated_records(data / "cudb"):
        yield from _played(record, 0, (0.7, 0.85, 1.0, 1.15), EITHER, 900)


def _played(
    record: Path, lead: int, speeds: tuple[float, ...], noisy: int, draws: int
) -> Iterator[Stream]:
    case = read_case(record, lead)
    marks = np.full(len(case.samples), NO, np.int8)
    for first, last in case.unscored:
        marks[max(0, first - int(10 * case.fs)) : last + int(5 * case.fs)] = EITHER
    for first, last in case.unscored:
        marks[first:last] = YES
    # Episodes and PVCs in close succession are rare, and are what is mistaken for noise.
    pvcs = case.beats[case.labels == "V"]
    rare = np.r_[
        np.flatnonzero(marks == YES)[::50], pvcs[1:][np.diff(pvcs) < case.fs].repeat(5), pvcs
    ]
    for speed in speeds:
        cells = band_pass(case.samples.astype(np.float64), case.fs * speed)
        per_cell = case.fs * speed / CELLS
        at = (np.arange(len(cells)) * per_cell).astype(int)
        starts = (rare[:, None] / per_cell - np.arange(NEWEST - CELLS, _WINDOW, 8)).astype(int)
        starts = starts[(starts >= 0) & (starts < len(cells) - _WINDOW)]
        favoured = starts if len(rare) >= _FEWEST_RARE else starts[:0]
        yield Stream(record.name, cells, marks[at], noisy, draws, favoured)


def _synthetic(rng: np.random.Generator) -> Iterator[Stream]:
    """Rates and shapes that the recordings lack."""
    fs, t = _SYNTHETIC_FS, np.arange(30 * _SYNTHETIC_FS) / _SYNTHETIC_FS
    for seed in range(400):
        labels = rng.choice(["N", "N", "N", "N", "NV", "NNS", "NNNVVVV", "V"])
        bpm = rng.uniform(20, 300 if labels == "N" else 150)
        p_mv, t_mv = rng.uniform(0, 0.25), rng.uniform(-0.3, 0.9 if bpm < 180 else 0.4)
        ecg = synthesize(
            30, fs, bpm=bpm, labels=labels, seed=seed, wander_mv=rng.random(), p_mv=p_mv, t_mv=t_mv
        )
        fast_and_wide = "VV" in labels * 2 and bpm > 90
        cells = band_pass(ecg.samples, fs * rng.uniform(0.85, 1.15))
        yield _uniform(cells, EITHER if fast_and_wide else NO, NO, 60)
    for _ in range(500):
        yield _uniform(band_pass(_strange_rhythm(t, rng), fs), EITHER, NO, 50)
    for seed in range(30):
        atria = synthesize(30, fs, bpm=rng.uniform(40, 140), r_mv=0, t_mv=0, seed=seed)
        yield _uniform(band_pass(atria.samples, fs), NO, EITHER, 60)
    for _ in range(100):
        sway = np.sin(2 * np.pi * rng.uniform(0.1, 0.8, (2, 1)) * t) * rng.uniform(0, 0.4, (2, 1))
        phase = 2 * np.pi * np.cumsum(rng.uniform(3, 8) * (1 + sway[0] / 2)) / fs
        flutter = (1 + sway[1]) * (
            np.sin(phase) + rng.uniform(0, 0.4) * np.sin(2 * phase + rng.uniform(0, 6))
        )
        yield _uniform(band_pass(flutter, fs), YES, NO, 40)


def _strange_rhythm(t: Samples, rng: np.random.Generator) -> Samples:
    """Beats of any shape, or of two in turn. What repeats is not noise."""
    cycle_s, shapes = 60 / rng.uniform(60, 220), rng.integers(1, 3)
    intervals = cycle_s * (1 + rng.uniform(0, 0.06) * rng.normal(size=round(t[-1] / cycle_s)))
    within, rhythm = t[t < min(1.2 * cycle_s, 0.7)], np.zeros(len(t))
    for turn in range(shapes):
        times = np.cumsum(intervals)[turn::shapes] - turn * rng.uniform(0, 0.35) * cycle_s
        pulses = np.bincount(np.searchsorted(t, times), minlength=len(t))[: len(t)]
        centres, widths = rng.uniform(0.05, within[-1], (4, 1)), rng.uniform(0.012, 0.06, (4, 1))
        beat = rng.normal(size=4) @ np.exp(-0.5 * ((within - centres) / widths) ** 2)
        rhythm += np.convolve(pulses, beat * signal.windows.tukey(len(beat), 0.3), "same")
    return rhythm


def _noises(data: Path, rng: np.random.Generator) -> Iterator[Floats]:
    recorded = fitting_noises(data)
    for name, versions in (("em", 12), ("ma", 4), ("bw", 2)):
        for speed in np.geomspace(0.8, 2.2, versions):
            # One half hour of each kind is all there is, so vary its colour too.
            memory = rng.choice([0, 0.8, 0.95])
            yield band_pass(signal.lfilter([1], [1, -memory], recorded[name]), _NOISE_FS * speed)
    fs, length = _SYNTHETIC_FS, 600 * _SYNTHETIC_FS
    for band in _NOISE_BANDS_HZ:
        sections = signal.butter(2, band, "bandpass", fs=fs, output="sos")
        yield band_pass(signal.sosfilt(sections, rng.normal(size=length)), fs)


def _slips(rng: np.random.Generator) -> Iterator[Floats]:
    """An electrode that moves: jumps and bumps at random times."""
    fs, length = _SYNTHETIC_FS, 600 * _SYNTHETIC_FS
    for per_second, top_hz in ((2, 3), (3, 6), (4, 10), (5, 4)):
        jolts = rng.normal(size=length) * (rng.random(length) < per_second / fs)
        jumps = signal.lfilter([1], [1, -rng.uniform(0.95, 0.998)], jolts)
        yield band_pass(signal.lfilter(*signal.butter(2, top_hz, fs=fs), jumps), fs)


def _uniform(cells: Floats, fibrillation: int, noisy: int, draws: int) -> Stream:
    return Stream("", cells, np.full(len(cells), fibrillation, np.int8), noisy, draws)


def band_pass(samples: Samples, fs: float) -> Floats:
    """The cells that the monitor would make of a whole signal."""
    state = np.zeros(1, seconds.SECOND)
    seconds.start_seconds(state[0], fs)
    return _cells(state, np.ascontiguousarray(samples))


@njit
def _cells(state: Record, samples: Samples) -> Floats:
    second = state[0]
    cells = np.zeros((int(len(samples) / second.fs) - 1) * CELLS, np.float32)
    for first in range(0, len(cells), CELLS):
        seconds.absorb(second, samples, samples, second.start, second.length, False)
        seconds.fill_cells(second)
        for cell in range(CELLS):
            cells[first + cell] = second.wave[NEWEST + cell]
        seconds.next_second(second)
    return cells


@njit
def _describe(state: Record, waves: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    features = np.zeros((len(waves), shape.FEATURES), np.float32)
    plain = np.zeros(len(waves), np.bool_)
    for row in range(len(waves)):
        plain[row] = shape.is_plain(waves[row])
        shape.describe(state[0], waves[row])
        for column in range(shape.FEATURES):
            features[row, column] = state[0].features[column]
    return features, plain
