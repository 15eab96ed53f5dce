"""Beats whose bounds are known: averaged from marked leads, or invented."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from drivers.source import Samples
from scripts.fit.invented import log_uniform
from scripts.fit.ludb import FS, Lead
from stream import Engine

# Seconds from the R peak.
T = np.arange(-512, 512) / FS
_BELL_REACH = 2.3  # standard deviations from its peak, at which a bell counts as over
_UNSTEADY_PR_S = 0.03
_SPIKE_S = 0.03  # a paced beat may be found at its spike, this long before its marked onset


@dataclass(frozen=True, slots=True)
class Source:
    wave: Samples  # at `T`: zero at QRS onset, with a QRS of height 1
    bounds: Samples  # of P, QRS and T in seconds; NaN for a wave that is absent
    rr_s: float = np.inf
    patient: int = 0
    lead: str = ""


def averaged(lead: Lead) -> Source | None:
    """The mean of the marked beats, as the engine cleans and aligns them."""
    engine = Engine(FS)
    results = engine.push(lead.samples), engine.flush()
    clean = np.pad(np.concatenate([result.clean for result in results]), len(T), "edge")
    found = np.concatenate([result.beats.sample for result in results])
    if len(found) < 3 or len(lead.bounds) < 3:
        return None
    peaks = found[np.abs(found[:, None] - lead.bounds[:, 2:4].mean(axis=1)).argmin(axis=0)]
    bounds = (lead.bounds - peaks[:, None]) / FS
    usual = np.abs(bounds[:, 2:4] - np.median(bounds[:, 2:4], axis=0)).max(axis=1) < 0.025
    if usual.sum() < 3:
        return None
    bounds, middle = bounds[usual], np.full(6, np.nan)
    for wave in (slice(0, 2), slice(2, 4), slice(4, 6)):
        marked = bounds[~np.isnan(bounds[:, wave.start]), wave]
        if 2 * len(marked) >= len(bounds):
            middle[wave] = np.median(marked, axis=0)
    if middle[0] < 0 and np.nanmedian(np.abs(bounds[:, 0] - middle[0])) > _UNSTEADY_PR_S:
        middle[:2] = np.nan
    if not middle[2] - _SPIKE_S < 0 < middle[3]:
        return None
    mean = clean[len(T) + peaks[usual, None] + np.rint(T * FS).astype(int)].mean(axis=0)
    rr_s = float(np.median(np.diff(found))) / FS
    return Source(_levelled(mean, middle), middle, rr_s, lead.patient, lead.name)


def invented(rng: Generator) -> Source:
    """Of bells, as simulators draw a beat, or of lines and arches, as test standards do."""
    half_s = rng.uniform(0.018, 0.04, 2)
    qrs = [(1.0, -half_s[0], half_s[1])]  # the height, start and end of each wave
    if rng.random() < 0.6:
        end = -half_s[0] * rng.uniform(0.4, 1)
        qrs.append((-rng.uniform(0.04, 0.25), end - rng.uniform(0.012, 0.035), end))
    if rng.random() < 0.7:
        start = half_s[1] * rng.uniform(0.3, 1)
        end = start + rng.uniform(0.015, 0.045)
        qrs.append((-log_uniform(rng, 0.08, 1.0), start, end))
        if rng.random() < 0.2:  # a second R wave
            qrs.append((rng.uniform(0.3, 1.2), end - 0.012, end + rng.uniform(0.015, 0.035)))
    p_wave = (rng.uniform(0.06, 0.25), -0.24, -0.24 + rng.uniform(0.08, 0.115))
    j_point = max(end for *_, end in qrs)
    t_wave = (rng.uniform(0.12, 0.55), j_point + rng.uniform(0.03, 0.16), j_point + 0.3)

    bells = rng.random() < 0.5
    straight, power = rng.random() < 0.6, rng.uniform(0.8, 2) if rng.random() < 0.6 else 1.0
    wave = np.zeros(len(T))
    for number, (height, start, end) in enumerate([p_wave, t_wave, *qrs]):
        peak = start + rng.uniform(0.47, 0.64 if number == 1 else 0.55) * (end - start)
        away = np.abs(T - peak) / np.where(peak > T, peak - start, end - peak)
        if bells:
            wave += height * np.exp(-0.5 * (_BELL_REACH * away) ** 2)
        else:
            line = np.maximum(1 - away, 0)
            wave += height * (
                line if straight and number > 1 else np.sin(np.pi / 2 * line) ** power
            )
    bounds = np.array([*p_wave[1:], min(start for _, start, _ in qrs), j_point, *t_wave[1:]])
    return Source(_levelled(wave, bounds), bounds)


def _levelled(wave: Samples, bounds: Samples) -> Samples:
    onset, offset = np.searchsorted(T, bounds[2:4])
    return (wave - wave[onset - 4 : onset + 1].mean()) / np.ptp(wave[onset:offset])
