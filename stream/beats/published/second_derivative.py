"""The `second-derivative` detector (Ju and Lee): peaks of curvature, under the tracer's rule."""

import numpy as np

from stream.beats.published.peaks import CUTOFF_HZ
from stream.filters.base import Filter
from stream.filters.fir import SymmetricFir, low_pass_taps

CURVATURE_LAG_S = 0.025


def second_derivative_heights(fs: float) -> Filter:
    """Scaled so that a narrow peak keeps its height."""
    lag = round(CURVATURE_LAG_S * fs)
    difference = np.zeros(2 * lag + 1)
    difference[[0, lag, -1]] = -0.5, 1.0, -0.5
    return SymmetricFir(np.convolve(difference, low_pass_taps(fs, CUTOFF_HZ)))
