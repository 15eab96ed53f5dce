"""Finds the moments that deserve a strip."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stream.analysis.report.history import Rows, trusted, trusted_intervals, ventricular_groups

STRIP_S = 10

RHYTHM_SAMPLE = "Rhythm sample"
SINGLE_PVC, COUPLET = "Single PVC", "PVC couplet"
SUPRAVENTRICULAR, UNCLASSIFIED = "Supraventricular beat", "Unclassified beat"
LONGEST_RR, FASTEST, SLOWEST = "Longest RR interval", "Highest rate", "Lowest rate"
ORDER = (SINGLE_PVC, COUPLET, SUPRAVENTRICULAR, UNCLASSIFIED, LONGEST_RR, FASTEST, SLOWEST)

# A rate describes the last few seconds, so its strip is centred this long before it.
RATE_LAG_S = 3
BEAT_HALF_S = 0.16
# Outweighs any confidence, so that a beat in clear signal is always the better example.
CLEAR_BONUS = 2.0


@dataclass(frozen=True, slots=True)
class Moment:
    title: str
    # Of the moments with one title, the report shows the highest.
    score: float
    centre: int
    detail: str = ""
    # So many samples on each side of the centre are what the title speaks of.
    reach: int = 0


def moments(beats: Rows, seconds: Rows, start: int, stop: int, fs: float) -> Iterator[Moment]:
    """The best of each kind from `start` to `stop`. The rows reach some seconds past both."""
    peaks, labels = beats["sample"], beats["label"]
    fibrillating = np.flatnonzero(seconds["fibrillating"])
    inside = (peaks >= start) & (peaks < stop)
    usable = inside & ~np.isin(np.searchsorted(seconds["sample"], peaks), fibrillating)
    half = round(STRIP_S / 2 * fs)
    left = np.maximum(peaks - half, 0)
    right = left + 2 * half

    ectopic = peaks[labels != "N"]
    nearby = np.searchsorted(ectopic, right) - np.searchsorted(ectopic, left)
    calm = CLEAR_BONUS * trusted(seconds, left, right) + 1 / (1 + nearby)
    if (best := _best(calm, usable)) is not None:
        yield Moment(RHYTHM_SAMPLE, calm[best], int(peaks[best]))

    merit = calm + np.nan_to_num(beats["confidence"])
    firsts, sizes = ventricular_groups(beats)
    group_size = np.zeros(len(beats), int)
    group_size[firsts] = sizes
    for title, candidates, size in (
        (SINGLE_PVC, group_size == 1, 1),
        (COUPLET, group_size == 2, 2),
        (SUPRAVENTRICULAR, labels == "S", 1),
        (UNCLASSIFIED, labels == "Q", 1),
    ):
        if (best := _best(merit, usable & candidates)) is not None:
            first, last = int(peaks[best]), int(peaks[best + size - 1])
            reach = (last - first) // 2 + round(BEAT_HALF_S * fs)
            yield Moment(title, merit[best], (first + last) // 2, reach=reach)

    if (best := _best(beats["rr_ms"], inside & trusted_intervals(beats, seconds, fs))) is not None:
        rr_s = beats["rr_ms"][best] / 1000
        reach = round(rr_s * fs / 2)
        # The waveform before a very long pause is gone by now, so its end is shown.
        centre = int(peaks[best]) - min(reach, half - round(fs))
        yield Moment(LONGEST_RR, rr_s, centre, f"{rr_s:.2f} s", int(peaks[best]) - centre)

    ends, rates = seconds["sample"], seconds["hr_bpm"]
    rated = (ends >= start) & (ends < stop) & trusted(seconds, ends - half, ends)
    for title, scores in ((FASTEST, rates), (SLOWEST, -rates)):
        if (best := _best(scores, rated)) is not None:
            centre = round(ends[best] - RATE_LAG_S * fs)
            yield Moment(title, scores[best], centre, f"{rates[best]:.0f} bpm")


def _best(scores: Rows, candidates: Rows) -> int | None:
    index = np.flatnonzero(candidates & np.isfinite(scores))
    return int(index[scores[index].argmax()]) if len(index) else None
