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
_UNSTEADY_PR_S = 0.03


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
    if not middle[2] < 0 < middle[3]:
        return None
    mean = clean[len(T) + peaks[usual, None] + np.rint(T * FS).astype(int)].mean(axis=0)
    rr_s = float(np.median(np.diff(found))) / FS
    return Source(_levelled(mean, middle), middle, rr_s, lead.patient, lead.name)


def invented(rng: Generator) -> Source:
    """Of bells, as simulators draw a beat, or of lines and arches, as test standards do."""
    heights = np.array([-rng.uniform(0.04, 0.25), 1.0, -log_uniform(rng, 0.08, 1.0)])
    heights *= [rng.random() < 0.75, 1, rng.random() < 0.85]
    p_height, t_height = rng.uniform(0.06, 0.25), rng.uniform(0.12, 0.5)
    p_bounds = np.array([0, rng.uniform(0.08, 0.115)]) - 0.22
    t_bounds = np.array([rng.uniform(0.11, 0.19), 0.35])
    if rng.random() < 0.6:
        reach = 2.3  # standard deviations from its peak, at which a bell is marked as over
        centres = np.array([-rng.uniform(0.02, 0.032), 0, rng.uniform(0.02, 0.035)])
        widths = rng.uniform([0.005, 0.008, 0.006], [0.009, 0.013, 0.012])
        wave = heights @ np.exp(-0.5 * ((T - centres[:, None]) / widths[:, None]) ** 2)
        edges = (centres + reach * np.outer([-1, 1], widths))[:, heights != 0]
        qrs_bounds = edges[0].min(), edges[1].max()
        for height, (first, last) in ((p_height, p_bounds), (t_height, t_bounds)):
            peak = first + rng.uniform(0.48, 0.64) * (last - first)
            width = np.where(peak > T, peak - first, last - peak) / reach
            wave += height * np.exp(-0.5 * ((T - peak) / width) ** 2)
    else:
        q_s, s_s = rng.uniform(0.008, 0.025, 2) * (heights[::2] != 0) + 1e-4
        rise, fall = rng.uniform(0.018, 0.038, 2)
        corners = [-rise - q_s, -rise - q_s / 2, -rise, 0, fall, fall + s_s / 2, fall + s_s]
        wave = np.interp(T, corners, [0, heights[0], 0, 1, 0, heights[2], 0])
        qrs_bounds = corners[0], corners[-1]
        for height, (first, last) in ((p_height, p_bounds), (t_height, t_bounds)):
            arch = np.abs(np.sin(np.pi * np.clip((T - first) / (last - first), 0, 1)))
            wave += height * arch ** rng.choice([1, 1, 1.5])
    bounds = np.array([*p_bounds, *qrs_bounds, *t_bounds])
    return Source(_levelled(wave, bounds), bounds)


def _levelled(wave: Samples, bounds: Samples) -> Samples:
    onset, offset = np.searchsorted(T, bounds[2:4])
    return (wave - wave[onset - 4 : onset + 1].mean()) / np.ptp(wave[onset:offset])
