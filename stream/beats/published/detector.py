"""What the three published detectors share: from a signal that peaks at each QRS, to beats.

Of peaks closer than the refractory time the larger is kept. A rule then says whether it is a beat,
and the R wave is looked up in the input.
"""

import numpy as np

from drivers.source import Samples
from stream.beats.published.peaks import MEMORY_S, PEAK_FIELDS, PEAKS_KEPT
from stream.beats.published.threshold import THRESHOLD_FIELDS, over_the_threshold
from stream.beats.published.tracer import near_the_largest
from stream.beats.records import BEAT, MAX_DETECTION_DELAY_S, NO_BEATS, Beats
from stream.filters.base import Filter
from stream.kernels.compile import Record, kernel, step
from stream.kernels.state import new_ring, new_state

REFRACTORY_S = 0.2
# The first peaks wait this long for a beat to be judged against, and again after a long silence.
LEARNING_S = 2.0
# R is the sample in this span around the peak that lies farthest from the mean of a wider one.
R_BEFORE_S, R_AFTER_S, SURROUNDINGS_S = 0.1, 0.06, 0.2
# Where R and S are about as large, the side that has been winning counts this much more.
POLARITY_BONUS = 0.25
# At a step, the levels beyond this distance on either side differ by this share of the whole range.
STEP_S, STEP_SHARE = 0.04, 0.75

_STATE = np.dtype(
    [
        *PEAK_FIELDS,
        *THRESHOLD_FIELDS,
        ("thirty_percent", "?"),
        ("floor", "f8"),
        ("delay", "i8"),  # of the heights
        ("seen", "i8"),
        ("previous", "f8"),  # height
        ("rising", "?"),
        ("open_time", "i8"),  # the peak that a larger one may still replace
        ("open_height", "f8"),
        ("judged", "i8"),  # how many peaks
        ("learning_until", "i8"),
        ("polarity", "f8"),
        ("missing", "i8"),  # samples so far
        ("beat_missing", "f8"),  # the same, at the last beat
        ("beat_position", "f8"),
    ],
    align=True,
)


class PeakDetector:
    """`heights` turns the input into the signal whose peaks, of either sign, are judged.

    Peaks up to `floor` are ignored. The rule is the 30 % threshold, or else 35 % of the largest.
    """

    def __init__(self, fs: float, heights: Filter, floor: float, *, thirty_percent: bool) -> None:
        self._heights = heights
        self._refractory = round(REFRACTORY_S * fs)
        # From a peak to its beat, once the learning time is over.
        self.delay = heights.delay + self._refractory
        self._signal = new_ring(MAX_DETECTION_DELAY_S * fs)
        self._missing = new_ring(len(self._signal))
        self._state = new_state(
            _STATE,
            fs=fs,
            thirty_percent=thirty_percent,
            floor=floor,
            delay=heights.delay,
            beat_position=np.nan,
        )

    def push(self, samples: Samples) -> Beats:
        beats = np.zeros(PEAKS_KEPT + len(samples) // self._refractory, BEAT)
        heights = self._heights.push(samples)
        count = _detect(self._state, self._signal, self._missing, samples, heights, beats)
        return beats[:count].copy() if count else NO_BEATS

    def flush(self) -> Beats:
        last = int(self._state["seen"][0]) - 1
        beats = self.push(np.full(len(self._signal), np.nan))
        beats["emitted"] = last
        return beats


@step
def _locate(s: Record, signal: Samples, time: int) -> tuple[int, float]:
    """The R wave near a peak: its index, and its position between samples."""
    mask, reach = len(signal) - 1, int(SURROUNDINGS_S * s.fs)
    total = known = 0.0
    for at in range(time - reach, time + reach):
        if not np.isnan(signal[at & mask]):
            total, known = total + signal[at & mask], known + 1.0
    r, farthest, side = time, 0.0, 0.0
    for at in range(time - int(R_BEFORE_S * s.fs), time + int(R_AFTER_S * s.fs)):
        deviation = signal[at & mask] - total / known
        distance = abs(deviation) + POLARITY_BONUS * s.polarity * deviation
        if distance > farthest:
            r, farthest, side = at, distance, np.sign(deviation)
    s.polarity += (side - s.polarity) / 8.0

    left, right = (
        signal[(r - 1) & mask] - signal[r & mask],
        signal[(r + 1) & mask] - signal[r & mask],
    )
    vertex = 0.5 * (left - right) / (left + right)
    return r, r + (vertex if abs(vertex) <= 0.5 else 0.0)


@step
def _is_step(s: Record, signal: Samples, time: int) -> bool:
    """Whether the signal jumps at a peak and stays there, as it does when an electrode moves."""
    mask, near, far = len(signal) - 1, int(STEP_S * s.fs), int(SURROUNDINGS_S * s.fs)
    jump, lowest, highest = 0.0, np.inf, -np.inf
    for distance in range(far):
        before, after = signal[(time - distance) & mask], signal[(time + distance) & mask]
        lowest, highest = min(lowest, before, after), max(highest, before, after)
        if distance >= near:
            jump += after - before
    return abs(jump) / (far - near) > STEP_SHARE * (highest - lowest)


@kernel
def _detect(
    state: Record, signal: Samples, missing: Samples, samples: Samples, heights: Samples, out: Beats
) -> int:
    s = state[0]
    mask, refractory, count = len(signal) - 1, round(REFRACTORY_S * s.fs), 0
    for k in range(len(samples)):
        now, time = s.seen, s.seen - s.delay
        s.seen += 1
        s.missing += np.isnan(samples[k])
        signal[now & mask], missing[now & mask] = samples[k], s.missing

        height = 0.0 if np.isnan(heights[k]) else abs(heights[k])
        if s.rising and height <= s.previous and s.previous > max(s.open_height, s.floor):
            s.open_time, s.open_height = time - 1, s.previous
        s.rising, s.previous = height > s.previous, height

        closes = s.open_height > 0.0 and time - s.open_time >= refractory
        if closes and _is_step(s, signal, s.open_time):
            s.open_height = 0.0
        elif closes:
            if s.open_time - max(s.beat_time, s.learning_until) > MEMORY_S * s.fs or not s.peaks:
                s.learning_until, s.amplitude = s.open_time + int(LEARNING_S * s.fs), 0.0
            slot = s.peaks % PEAKS_KEPT
            s.times[slot], s.heights[slot] = s.open_time, s.open_height
            s.peaks, s.open_height = s.peaks + 1, 0.0

        while s.judged < s.peaks and time >= s.learning_until:
            peak, height = s.times[s.judged % PEAKS_KEPT], s.heights[s.judged % PEAKS_KEPT]
            s.judged += 1
            if not (
                over_the_threshold(s, peak, height)
                if s.thirty_percent
                else near_the_largest(s, peak, height)
            ):
                continue
            beat = out[count]
            count += 1
            beat.sample, beat.position = _locate(s, signal, peak)
            beat.emitted = now
            unbroken = missing[beat.sample & mask] == s.beat_missing
            beat.rr_ms = 1e3 * (beat.position - s.beat_position) / s.fs if unbroken else np.nan
            s.beat_time, s.beat_position = peak, beat.position
            s.beat_missing = missing[beat.sample & mask]
    return count
