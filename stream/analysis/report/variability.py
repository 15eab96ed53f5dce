"""Heart rate variability over a whole recording."""

import math
from dataclasses import dataclass

import numpy as np

from drivers.source import Samples
from stream.analysis.report.history import Rows, trusted_intervals
from stream.rhythm.quality import NO_RHYTHM_S

SEGMENT_S = 300


@dataclass(frozen=True, slots=True)
class Variability:
    """Times are in ms. A figure that needs more intervals than there are is NaN."""

    # Normal-to-normal intervals in good signal.
    nn: Samples
    # Rows of one interval and the next: those where both are NN, and the others in good signal.
    nn_pairs: Samples
    other_pairs: Samples
    mean: float
    sdnn: float
    sdann: float
    rmssd: float
    pnn50_pct: float
    sd1: float
    sd2: float


def measure(beats: Rows, seconds: Rows, fs: float) -> Variability:
    rr, normal = beats["rr_ms"], beats["label"] == "N"
    trusted = trusted_intervals(beats, seconds, fs) & (rr < 1000 * NO_RHYTHM_S)
    is_nn = trusted & normal
    is_nn[1:] &= normal[:-1]
    pairs = np.column_stack([rr[:-1], rr[1:]])
    both_nn = is_nn[:-1] & is_nn[1:]
    nn, nn_pairs = rr[is_nn], pairs[both_nn]
    steps = nn_pairs[:, 1] - nn_pairs[:, 0]
    large_steps = int(np.sum(np.abs(steps) > 50))
    return Variability(
        nn=nn,
        nn_pairs=nn_pairs,
        other_pairs=pairs[trusted[:-1] & trusted[1:] & ~both_nn],
        mean=_mean(nn),
        sdnn=_deviation(nn),
        sdann=_deviation(_segment_means(beats["sample"][is_nn] / fs, nn, len(seconds))),
        rmssd=math.sqrt(_mean(steps**2)),
        pnn50_pct=100 * large_steps / (len(steps) + 1) if len(steps) else math.nan,
        sd1=_deviation(steps) / math.sqrt(2),
        sd2=_deviation(nn_pairs.sum(axis=1)) / math.sqrt(2),
    )


def _segment_means(times_s: Samples, nn: Samples, duration_s: int) -> Samples:
    """The mean of each whole five-minute segment that has any interval."""
    segment, whole = (times_s // SEGMENT_S).astype(int), duration_s // SEGMENT_S
    counts, sums = np.bincount(segment)[:whole], np.bincount(segment, nn)[:whole]
    return sums[counts > 0] / counts[counts > 0]


def _mean(values: Samples) -> float:
    return float(values.mean()) if len(values) else math.nan


def _deviation(values: Samples) -> float:
    return float(values.std(ddof=1)) if len(values) > 1 else math.nan
