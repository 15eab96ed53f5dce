"""The `morphology-adaptive` baseline: element widths that follow QRS width and heart rate."""

from collections import deque
from statistics import median

import numpy as np

from drivers.source import Samples
from stream.beats.published import make_detector
from stream.beats.published.qrs_bounds import FARTHEST_S, TROUGH_S, qrs_bounds
from stream.beats.records import MAX_DETECTION_DELAY_S
from stream.filters.morphology import QRS_ELEMENT_S, T_ELEMENT_S, MorphologyBaseline

BEATS_KEPT = 9
# The first element is as wide as the QRS.
QRS_LIMITS_S = (0.06, 0.2)
# The second goes with the square root of the RR interval, as the QT interval does.
T_ELEMENT_AT_60_BPM_S = 0.45
T_LIMITS_S = (0.2, 0.55)


class AdaptiveMorphologyBaseline:
    """Runs a detector of its own. The delay is that of the widest elements, and stays fixed."""

    def __init__(self, fs: float) -> None:
        self._fs = fs
        self._filter = MorphologyBaseline(fs, QRS_LIMITS_S[1], T_LIMITS_S[1])
        self.delay = self._filter.delay
        self.qrs_element_s, self.t_element_s = QRS_ELEMENT_S, T_ELEMENT_S
        self._filter.resize(self.qrs_element_s, self.t_element_s)
        self._detector = make_detector("threshold", fs, calibrated=False)
        self._reach = round((FARTHEST_S + TROUGH_S) * fs)
        self._past = np.full(round(MAX_DETECTION_DELAY_S * fs) + self._reach, np.nan)
        self._seen = 0
        self._widths_s: deque[float] = deque(maxlen=BEATS_KEPT)
        self._intervals_s: deque[float] = deque(maxlen=BEATS_KEPT)

    def push(self, samples: Samples) -> Samples:
        signal = np.concatenate((self._past, samples))
        pieces, done = [], 0
        for beat in self._detector.push(samples):
            # The elements change at the sample where the beat became known, whatever the block.
            known = beat["emitted"] - self._seen
            pieces.append(self._filter.push(samples[done:known]))
            done = known
            r = beat["sample"] - self._seen + len(self._past)
            self._adapt(signal[r - self._reach : r + self._reach + 1], beat["rr_ms"] / 1e3)
        self._past = signal[-len(self._past) :].copy()
        self._seen += len(samples)
        return np.concatenate([*pieces, self._filter.push(samples[done:])])

    def _adapt(self, around_r: Samples, rr_s: float) -> None:
        onset, j_point = qrs_bounds(around_r, self._reach, self._fs)
        if j_point > onset and not np.isnan(around_r).any():
            self._widths_s.append((j_point - onset) / self._fs)
            self.qrs_element_s = _within(median(self._widths_s), QRS_LIMITS_S)
        if not np.isnan(rr_s):
            self._intervals_s.append(rr_s)
            width_s = T_ELEMENT_AT_60_BPM_S * median(self._intervals_s) ** 0.5
            self.t_element_s = _within(width_s, T_LIMITS_S)
        self._filter.resize(self.qrs_element_s, self.t_element_s)


def _within(value: float, limits: tuple[float, float]) -> float:
    return min(max(value, limits[0]), limits[1])
