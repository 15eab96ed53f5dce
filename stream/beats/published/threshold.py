"""The `threshold` detector: what morphology cuts away, judged by the 30 % rule."""

import numpy as np

from stream.beats.published.peaks import CUTOFF_HZ, largest_since
from stream.filters.base import Filter
from stream.filters.compose import Chain, Without
from stream.filters.fir import SymmetricFir, low_pass_taps
from stream.filters.morphology import Stage
from stream.kernels.compile import Record, step

THRESHOLD_ELEMENT_S = 0.08
AMPLITUDE_SHARE = 0.3
GROUP = 6  # beats that share one threshold
# A peak is a T wave if it comes this soon after a beat, and is lower than a share of it
# that grows the sooner it comes.
T_WAVE_S, T_WAVE_SHARE, T_WAVE_SHARE_PER_S = 0.36, 0.5, 2.5
# Once a beat is this many intervals overdue, the threshold halves at this pace.
OVERDUE, HALF_LIFE_S = 1.5, 1.0

THRESHOLD_FIELDS = [
    ("amplitude", "f8"),  # 0 until it is learnt
    ("beat_height", "f8"),
    ("interval", "f8"),  # the usual one, in samples
    ("group", "f8", GROUP),  # heights, in ascending order
    ("grouped", "i8"),
]


def threshold_heights(fs: float) -> Filter:
    """What the first stage of morphology cuts away: the QRS complexes."""
    smooth = SymmetricFir(low_pass_taps(fs, CUTOFF_HZ))
    return Chain(smooth, Without(Stage(fs, THRESHOLD_ELEMENT_S)))


@step
def over_the_threshold(s: Record, time: int, height: float) -> bool:
    """At least 30 % of the R amplitude, which is renewed every six beats, and not a T wave."""
    since = time - s.beat_time
    if not s.amplitude:
        s.amplitude, s.interval, s.grouped = largest_since(s, time - 1.0), s.fs, 0
        s.beat_time, s.beat_height, since = time, 0.0, 0
    t_wave_share = T_WAVE_SHARE + T_WAVE_SHARE_PER_S * (T_WAVE_S - since / s.fs)
    if since < T_WAVE_S * s.fs and height < t_wave_share * min(s.beat_height, s.amplitude):
        return False
    overdue_s = max(since - OVERDUE * s.interval, 0.0) / s.fs
    amplitude = s.amplitude * np.exp2(-overdue_s / HALF_LIFE_S)
    if height < AMPLITUDE_SHARE * amplitude:
        return False

    if height < AMPLITUDE_SHARE * s.amplitude:
        s.amplitude = amplitude
    if since:
        s.interval += (min(since, 2.0 * s.interval) - s.interval) / GROUP
    s.beat_height = height
    place = s.grouped
    while place and s.group[place - 1] > height:
        s.group[place] = s.group[place - 1]
        place -= 1
    s.group[place] = height
    s.grouped = (s.grouped + 1) % GROUP
    if not s.grouped:
        s.amplitude = 0.5 * (s.group[GROUP // 2 - 1] + s.group[GROUP // 2])
    return True
