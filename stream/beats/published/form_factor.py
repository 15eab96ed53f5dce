"""The `form-factor` classifier (Ju and Lee): a PVC is early and has a high form factor."""

import numpy as np

from drivers.source import Samples
from stream.beats.records import NORMAL, UNKNOWN, VENTRICULAR
from stream.kernels.compile import step

BEFORE_S, AFTER_S = 0.16, 0.24  # the segment around R
# A PVC has RR − 5.56 FF + 11.44 ≤ 0, with RR in seconds.
FORM_FACTOR_WEIGHT, BOUNDARY = 5.56, 11.44
# The form factor depends on the bandwidth, so it is measured below this frequency at every rate.
CUTOFF_HZ = 70.0


@step
def form_factor(ring: Samples, first: int, last: int) -> float:
    """(σ(x″) / σ(x′)) / (σ(x′) / σ(x)), over what is known. NaN if that is under half."""
    mask = len(ring) - 1
    count, origin = 0, np.nan
    sum0 = sum1 = sum2 = squares0 = squares1 = squares2 = 0.0
    for at in range(first + 2, last + 1):
        x, previous = ring[at & mask], ring[(at - 1) & mask]
        slope = x - previous
        curve = slope - (previous - ring[(at - 2) & mask])
        if np.isnan(curve):
            continue
        origin = origin if count else x  # so that a large offset costs no precision
        count += 1
        sum0, squares0 = sum0 + (x - origin), squares0 + (x - origin) ** 2
        sum1, squares1 = sum1 + slope, squares1 + slope**2
        sum2, squares2 = sum2 + curve, squares2 + curve**2
    if 2 * count < last - first:
        return np.nan
    spread0, spread2 = squares0 - sum0**2 / count, squares2 - sum2**2 / count
    spread1 = squares1 - sum1**2 / count
    return np.sqrt(spread0 * spread2) / spread1 if spread1 > 0.0 else np.nan


@step
def label_by_form_factor(rr_s: float, factor: float) -> int:
    # Without an interval, the shape decides: take a usual one.
    margin = (0.8 if np.isnan(rr_s) else rr_s) - FORM_FACTOR_WEIGHT * factor
    return UNKNOWN if np.isnan(margin) else VENTRICULAR if margin <= -BOUNDARY else NORMAL
