"""The cases that models are fitted on: recordings as they are, and many spoiled on purpose."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy import signal as dsp
from scipy.ndimage import maximum_filter1d

from drivers.source import MIN_FS, Samples
from scripts.fit.cases import Case, read_case
from scripts.fit.folds import fold_of
from scripts.fit.invented import hiss, invent_patient, log_uniform, lone_p_waves, wander
from scripts.fit.noise import draw_noise

_RATES = (100.0, 128.0, 130.0, 200.0, 250.0, 360.0, 500.0)


class Corpus:
    def __init__(self, records: Sequence[Path], noises: dict[str, Samples], seed: int) -> None:
        self._records = records
        self._noises = noises
        self.rng = np.random.default_rng(seed)

    def of_fold(self, fold: int) -> "Corpus":
        return self._with([record for record in self._records if fold_of(record) == fold])

    def without_fold(self, fold: int) -> "Corpus":
        return self._with([record for record in self._records if fold_of(record) != fold])

    def _with(self, records: Sequence[Path]) -> "Corpus":
        corpus = copy(self)
        corpus._records = records
        return corpus

    def plain(self, lead: int = 0) -> Iterator[Case]:
        cases = (read_case(record, lead) for record in self._records)
        return (case for case in cases if lead == 0 or _beats_show(case))

    def excerpt(self, seconds: float, speeds: tuple[float, float]) -> Case:
        """Part of any patient's lead, played faster or slower, and often through a filter."""
        rng = self.rng
        while True:
            record = self._records[int(rng.integers(len(self._records)))]
            case = read_case(record)
            length = round(seconds * case.fs)
            start = int(rng.integers(len(case.samples) - length))
            case = case.part(start, start + length)
            if len(case.beats) < 2:
                continue
            if rng.random() < 0.5:
                break
            # A blend of the two leads is a lead of its own, at another angle.
            angle: float | Samples = rng.uniform(-np.pi / 2, np.pi / 2)
            if rng.random() < 0.4:  # the patient turns over
                turned = (np.arange(length) - rng.uniform(0, length)) / case.fs
                angle = angle + rng.normal(0, 0.7) * np.clip(turned / rng.uniform(1, 10), 0, 1)
            second = read_case(record, 1).samples[start : start + length]
            case = replace(case, samples=np.cos(angle) * case.samples + np.sin(angle) * second)
            if _beats_show(case):
                break
        return self.played(case, speeds)

    def played(self, case: Case, speeds: tuple[float, float]) -> Case:
        rng = self.rng
        fs = max(case.fs * log_uniform(rng, *speeds), MIN_FS)
        samples = case.samples - np.nan_to_num(case.samples[0])
        if rng.random() < 0.25 and not np.isnan(samples).any():
            band = [log_uniform(rng, 0.3, 3), min(rng.uniform(22, 60), 0.45 * fs)]
            samples = dsp.lfilter(*dsp.butter(1, band, "bandpass", fs=fs), samples)
        return replace(case, samples=samples, fs=fs)

    def invented(
        self, seconds: float, kind: Callable[[Generator, float, float], Case] = invent_patient
    ) -> Case:
        return kind(self.rng, self.rng.choice(_RATES), seconds)

    def with_bundle_block(self, case: Case) -> Case:
        """The conducted beats turn wide, now and then. Their P waves and their timing stay."""
        rng, size, t = self.rng, qrs_size(case), np.arange(-0.1, 0.42, 1 / case.fs)

        def bump(height: float, centre_s: float, width_s: float) -> Samples:
            return size * height * np.exp(-0.5 * ((t - centre_s) / width_s) ** 2)

        height = rng.choice([-1, 1]) * log_uniform(rng, 0.4, 1.8)
        late = bump(height, rng.uniform(0.035, 0.08), rng.uniform(0.014, 0.028))
        late += bump(-height * rng.uniform(0.05, 0.3), rng.uniform(0.22, 0.3), 0.05)
        lost = rng.uniform(0, 0.9) * np.exp(-(((t - 0.01) / 0.045) ** 4))
        period = log_uniform(rng, 8, 300) * case.fs
        phase = np.sin(2 * np.pi * (case.beats / period + rng.random()))
        blocked = (phase > rng.uniform(-0.8, 0.5)) & np.isin(case.labels, ["N", "S"])
        samples = case.samples.copy()
        for first in case.beats[blocked] - round(0.1 * case.fs):
            if 0 <= first < len(samples) - len(t):
                beat = samples[first : first + len(t)]
                beat += late - lost * (beat - beat[round(0.04 * case.fs)])
        return replace(case, samples=samples)

    def with_standstill(self, case: Case) -> Case:
        """The ventricles stop halfway, and P waves go on."""
        start, stop = len(case.samples) // 2, len(case.samples)
        atria = self.rng.choice([-1, 1]) * lone_p_waves(self.rng, case.fs, stop - start)
        atria += wander(self.rng, case.fs, stop - start)
        samples = np.concatenate([case.samples[:start], case.samples[start] + atria])
        return _without_beats(replace(case, samples=samples), start, stop)

    def with_noise(self, case: Case, snr_db: tuple[float, float], bursts: bool = True) -> Case:
        """Add noise, throughout or in bursts, at a ratio as `nst` defines it."""
        rng, length = self.rng, len(case.samples)
        noise = draw_noise(rng, self._noises, length, case.fs)
        noise *= qrs_size(case) / np.sqrt(8) / 10 ** (rng.uniform(*snr_db) / 20)
        if bursts and rng.random() < 0.75:
            period = log_uniform(rng, 3, 240) * case.fs
            phase = np.sin(2 * np.pi * (np.arange(length) / period + rng.random()))
            noise *= np.clip((phase + rng.uniform(-0.5, 0.5)) * period / case.fs, 0, 1)
        return replace(case, samples=case.samples + noise)

    def with_mishaps(self, case: Case) -> Case:
        """Add a fault of the electrodes, the amplifier or the link about every 15 seconds."""
        rng = self.rng
        case = replace(case, samples=case.samples - np.float64(np.median(case.samples)))
        size, length = qrs_size(case), len(case.samples)
        if rng.random() < 0.25:
            turns = rng.choice([50, 60]) * rng.uniform(0.99, 1.01) * np.arange(length) / case.fs
            case.samples[:] += size * log_uniform(rng, 0.05, 5) * np.sin(2 * np.pi * turns + 1)
        for _ in range(1 + rng.poisson(length / case.fs / 15)):
            start = 0 if rng.random() < 0.08 else int(rng.integers(length))
            case = _MISHAPS[int(rng.integers(len(_MISHAPS)))](case, rng, start, size)
        return case

    def as_any_source(self, case: Case) -> Case:
        """Sometimes without a calibration, and sometimes small."""
        if self.rng.random() < 0.08:
            gain = self.rng.uniform(0.1, 0.3) / qrs_size(case)
            return replace(case, samples=case.samples * gain)
        return replace(case, calibrated=self.rng.random() < 0.7)


def _around_beats(case: Case, values: Samples, reach_s: float) -> Samples:
    reach = np.arange(-round(reach_s * case.fs), round(reach_s * case.fs) + 1)
    return values[np.clip(case.beats[:, None] + reach, 0, len(values) - 1)]


def qrs_size(case: Case) -> float:
    if not len(case.beats):
        return 0.1
    sizes = np.ptp(_around_beats(case, np.nan_to_num(case.samples), 0.05), axis=1)
    return max(float(np.median(sizes)), 0.05)


def _beats_show(case: Case) -> bool:
    """References were made from both leads, and the second is sometimes blank or buried."""
    lag = round(0.016 * case.fs)
    slope = np.abs(np.roll(case.samples, -lag) - case.samples)
    background = np.quantile(maximum_filter1d(slope, 4 * lag)[::lag], 0.4)
    weakest = np.quantile(_around_beats(case, slope, 0.06).max(axis=1), 0.01)
    return bool(weakest > max(2 * background, 0.08))


def _without_beats(case: Case, start: int, stop: int) -> Case:
    """No beat is left inside, and one cut by an edge may be called either way."""
    kept = (case.beats < start) | (case.beats >= stop)
    edge = round(0.04 * case.fs)
    unscored = [*case.unscored, (start - edge, start + edge), (stop - edge, stop + edge)]
    cut = [
        span for span in unscored[-2:] if ((case.beats > span[0]) & (case.beats < span[1])).any()
    ]
    return replace(
        case, beats=case.beats[kept], labels=case.labels[kept], unscored=case.unscored + cut
    )


def _gain_change(case: Case, rng: Generator, start: int, size: float) -> Case:
    stop = start + round(rng.uniform(4, 40) * case.fs)
    gain = log_uniform(rng, 0.07, 14)
    case.samples[start:stop] *= max(gain, 0.1 / size)
    return case


def _spike(case: Case, rng: Generator, start: int, size: float) -> Case:
    part = case.samples[start : start + round(2 * case.fs)]
    decay = log_uniform(rng, 0.002, 0.5) * case.fs
    shape = np.exp(-((np.arange(len(part)) / decay) ** rng.choice([1, 8])))
    part += rng.choice([-1, 1]) * size * log_uniform(rng, 0.7, 100) * shape
    return case


def _step(case: Case, rng: Generator, start: int, size: float) -> Case:
    case.samples[start:] += rng.choice([-1, 1]) * size * log_uniform(rng, 0.3, 5)
    return case


def _gap(case: Case, rng: Generator, start: int, size: float) -> Case:
    stop = start + int(np.ceil(log_uniform(rng, 0.002, 8) * case.fs))
    case.samples[start:stop] = np.nan
    return _without_beats(case, start, stop) if stop - start > 0.03 * case.fs else case


def _silence(case: Case, rng: Generator, start: int, size: float) -> Case:
    stop = start + round(rng.uniform(1, 12) * case.fs)
    part = case.samples[start:stop]
    level = rng.choice([0, 1, 1]) * size * log_uniform(rng, 0.003, 0.15)
    part[:] = part[0] + level * hiss(rng, len(part) + 2)[2:]
    part += size * wander(rng, case.fs, len(part))
    if rng.random() < 0.3:  # stray counts
        blips = rng.random(len(part)) < log_uniform(rng, 0.3, 5) / case.fs
        part += blips * size * rng.normal(0, log_uniform(rng, 0.01, 0.08), len(part))
    return _without_beats(case, start, stop)


def _storm(case: Case, rng: Generator, start: int, size: float) -> Case:
    stop = start + round(rng.uniform(0.5, 6) * case.fs)
    part = case.samples[start:stop]
    part += size * log_uniform(rng, 1.5, 20) * hiss(rng, len(part) + 2)[2:]
    return _without_beats(case, start, stop)


_MISHAPS: Sequence[Callable[[Case, Generator, int, float], Case]] = (
    _gain_change,
    _gain_change,
    _spike,
    _step,
    _gap,
    _gap,
    _silence,
    _storm,
)
