"""The `rr` classifier (Ju and Lee): a PVC is a beat that comes early."""

import numpy as np

from stream.beats.records import NORMAL, UNKNOWN, VENTRICULAR
from stream.kernels.compile import Record, step

# A PVC comes sooner than this share of the interval between normal beats.
PREMATURE = 0.85
# After this many early beats in a row, the rate itself has changed.
NEW_RATE_BEATS = 6

RR_FIELDS = [
    ("normal_rr_s", "f8"),  # NaN until there is one
    ("early_beats", "i8"),  # in a row
]


@step
def _is_premature(s: Record, rr_s: float) -> bool:
    """Also keeps the normal interval, from those that neither end nor follow an early beat."""
    if rr_s < PREMATURE * s.normal_rr_s and s.early_beats < NEW_RATE_BEATS:
        s.early_beats += 1
        return True
    if np.isnan(s.normal_rr_s) or s.early_beats == NEW_RATE_BEATS:
        s.normal_rr_s = rr_s
    elif not s.early_beats:
        s.normal_rr_s += (min(rr_s, s.normal_rr_s / PREMATURE) - s.normal_rr_s) / 4.0
    s.early_beats = 0
    return False


@step
def label_by_rr(s: Record, rr_s: float) -> int:
    return UNKNOWN if np.isnan(rr_s) else VENTRICULAR if _is_premature(s, rr_s) else NORMAL
