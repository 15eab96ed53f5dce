"""Whether a signal can be an ECG in the unit that its file or sensor claims."""

import numpy as np

from drivers.source import Samples

# Peak to peak. A signal outside this was amplified, or is not in the unit that it claims.
SMALLEST_MV, LARGEST_MV = 0.005, 50.0
# Long enough to hold a beat.
STRETCH_S = 2.0


def absurd_size(mv: Samples, fs: float) -> float | None:
    """The signal's usual span in mV if no ECG has that size, and else None.

    A wrong unit shows all along the signal, and a loose electrode only in places, so three quarters
    of it must be too large, or too small. Missing and constant stretches say nothing.
    """
    known = mv[np.isfinite(mv)]
    if not len(known):
        return None
    count = max(1, int(len(known) / fs / STRETCH_S))
    spans = np.ptp(known[: len(known) // count * count].reshape(count, -1), axis=1)
    if not len(spans := spans[spans > 0]):
        return None
    low, usual, high = np.quantile(spans, [0.25, 0.5, 0.75])
    return float(usual) if low > LARGEST_MV or high < SMALLEST_MV else None


def disbelief(size_mv: float) -> str:
    """What to tell the user of a size that `absurd_size` gave."""
    size = f"{size_mv:,.0f}" if 100 <= size_mv < 1e9 else f"{size_mv:.2g}"
    return f"the signal would span {size} mV, which no ECG does"
