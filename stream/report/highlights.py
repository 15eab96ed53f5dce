"""Finds the moments that deserve a strip."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stream.report.history import Rows, good_around, ventricular_groups

TYPICAL = "Typical rhythm"
SINGLE_PVC, COUPLET = "Single PVC", "PVC couplet"
SUPRAVENTRICULAR, UNCLASSIFIED = "Supraventricular beat", "Unclassified beat"
LONGEST_RR, FASTEST, SLOWEST = "Longest RR interval", "Highest rate", "Lowest rate"
ORDER = (SINGLE_PVC, COUPLET, SUPRAVENTRICULAR, UNCLASSIFIED, LONGEST_RR, FASTEST, SLOWEST)

# A rate describes the last few seconds, so its strip is centred this long before it.
RATE_LAG_S = 3
# Outweighs any confidence, so that a beat in clear signal is always the better example.
CLEAR_BONUS = 2.0


@dataclass(frozen=True, slots=True)
class Moment:
    title: str
    # Of the moments with one title, the report shows the highest.
    score: float
    centre: int
    detail: str = ""


def moments(beats: Rows, seconds: Rows, start: int, stop: int, fs: float) -> Iterator[Moment]:
    """The best of each kind from `start` to `stop`. The rows reach some seconds past both."""
    peaks, labels = beats["sample"], beats["label"]
    inside = (peaks >= start) & (peaks < stop)
    clear = good_around(seconds, peaks, before=5, after=5)
    merit = CLEAR_BONUS * clear + np.nan_to_num(beats["confidence"])
    firsts, sizes = ventricular_groups(beats)
    group_size = np.zeros(len(beats), int)
    group_size[firsts] = sizes

    # The first clear stretch of normal beats that fills a strip, or the nearest thing to it.
    half = round(5 * fs)
    ectopic = peaks[labels != "N"]
    nearby = np.searchsorted(ectopic, peaks + half) - np.searchsorted(ectopic, peaks - half)
    for title, candidates, scores in (
        (TYPICAL, inside, CLEAR_BONUS * clear + (nearby == 0)),
        (SINGLE_PVC, inside & (group_size == 1), merit),
        (COUPLET, inside & (group_size == 2), merit),
        (SUPRAVENTRICULAR, inside & (labels == "S"), merit),
        (UNCLASSIFIED, inside & (labels == "Q"), clear),
    ):
        if (best := _best(scores, candidates)) is not None:
            yield Moment(title, float(scores[best]), int(peaks[best]))

    if (best := _best(beats["rr_ms"], inside & trusted_intervals(beats, seconds))) is not None:
        rr_s = beats["rr_ms"][best] / 1000
        yield Moment(LONGEST_RR, rr_s, round(peaks[best] - rr_s * fs / 2), f"{rr_s:.2f} s")

    ends, rates = seconds["sample"], seconds["hr_bpm"]
    for title, scores in ((FASTEST, rates), (SLOWEST, -rates)):
        if (best := _best(scores, (ends >= start) & (ends < stop))) is not None:
            centre = round(ends[best] - RATE_LAG_S * fs)
            yield Moment(title, float(scores[best]), centre, f"{rates[best]:.0f} bpm")


def trusted_intervals(beats: Rows, seconds: Rows) -> Rows:
    """Whether each beat's RR interval is known, and begins and ends in good signal."""
    good = good_around(seconds, beats["sample"])
    trusted = good & np.isfinite(beats["rr_ms"])
    trusted[1:] &= good[:-1]
    return trusted


def _best(scores: Rows, candidates: Rows) -> int | None:
    index = np.flatnonzero(candidates & np.isfinite(scores))
    return int(index[scores[index].argmax()]) if len(index) else None
