"""Checks a table's clock against the heart rate that the device wrote into the same table.

A logger that makes up its stamps from an assumed rate leaves no other trace.
"""

import numpy as np

from drivers.source import Samples

_JUDGED_S = 120.0
_QRS_S, _SHORTEST_RR_S = 0.1, 0.2
_FEWEST_BEATS = 8
# Devices smooth their rates, and skip or count early beats as they please.
_TOLERANCE = 0.15


def contradiction(samples: Samples, fs: float, stated_bpm: Samples) -> str | None:
    """Words for the user, if the signal's beats are clear and come at another rate."""
    stated_bpm = stated_bpm[(stated_bpm >= 20) & (stated_bpm <= 300)]
    seen = _plain_rates(samples, fs) if len(stated_bpm) else None
    if not seen:
        return None
    low, stated, high = np.quantile(stated_bpm, [0.25, 0.5, 0.75])
    if min(seen) <= high * (1 + _TOLERANCE) and max(seen) >= low / (1 + _TOLERANCE):
        return None
    return (
        f"its own heart rate is {stated:.0f} bpm, but at {fs:g} Hz its beats come at "
        f"{seen[0]:.0f} bpm. The true sampling rate may be about {fs * stated / seen[0]:.0f} Hz; "
        "if so, give it with --fs"
    )


def judged_samples(fs: float) -> int:
    return round(_JUDGED_S * fs)


def _plain_rates(samples: Samples, fs: float) -> tuple[float, float] | None:
    """The mean rate and the median one, if the beats are too clear to be mistaken."""
    lag, reach = max(1, round(0.02 * fs)), round(_SHORTEST_RR_S * fs)
    if len(samples) < 20 * reach:
        return None
    slopes = np.nan_to_num(np.abs(samples[lag:] - samples[:-lag]))
    width = round(_QRS_S * fs)
    envelope = np.convolve(slopes, np.hanning(width), "same")
    envelope -= np.median(envelope)
    tops = np.flatnonzero((envelope[1:-1] > envelope[:-2]) & (envelope[1:-1] >= envelope[2:])) + 1
    usual = np.median(
        [part.max() for part in np.array_split(envelope, len(envelope) // (10 * reach))]
    )
    tops = tops[envelope[tops] > 0.3 * usual]
    tops = tops[[envelope[t] >= envelope[max(0, t - reach) : t + reach].max() for t in tops]]
    doubtful = np.mean(envelope[tops] < 0.55 * usual) if len(tops) > _FEWEST_BEATS else 1
    if doubtful > 0.05:
        return None
    intervals_s = np.diff(tops) / fs
    return 60 / float(intervals_s.mean()), 60 / float(np.median(intervals_s))
