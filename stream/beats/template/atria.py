"""The P wave: the mean before beats that come on time, and the mean before early ones."""

import numpy as np

from stream.beats.matching import norm, share, unlikeness
from stream.beats.template.shapes import R_AT
from stream.beats.windows import frames
from stream.kernels.compile import Record, small_step, step
from stream.kernels.lanes import load, store, total
from stream.kernels.network import Floats, put

_P_AT, _P = R_AT - frames(0.248), frames(0.192)
_SMOOTHING = frames(0.024)
_SAME_P = 0.55  # unlikeness
ATRIAL_FEATURES = 12

ATRIA = np.dtype(
    [
        ("on_time", "f4", _P),
        ("early", "f4", _P),
        ("on_time_count", "i8"),
        ("early_count", "i8"),
        ("usual_unlikeness", "f8"),
        ("usual_distance", "f8"),
        ("last_unlikeness", "f8"),
        ("recent_unlikeness", "f8"),
    ],
    align=True,
)


@small_step
def _p_wave(wave: Record) -> Record:
    """The slope before the QRS, smoothed and without drift."""
    slope = load(wave.level, _P_AT, _P) - load(wave.level, _P_AT - _SMOOTHING, _P)
    return slope - total(slope) / _P


@step
def describe_atria(atria: Record, wave: Record, own_wave: Record, features: Floats) -> None:
    seen, own = _p_wave(wave), _p_wave(own_wave)
    on_time, early = load(atria.on_time, 0, _P), load(atria.early, 0, _P)
    size, distance = norm(on_time), norm(seen - on_time)
    values = (
        unlikeness(seen, on_time),
        unlikeness(seen, early),
        unlikeness(early, on_time),
        unlikeness(own, on_time),
        unlikeness(own, seen),
        atria.usual_unlikeness,
        atria.last_unlikeness,
        atria.recent_unlikeness,
        share(distance, atria.usual_distance),
        share(distance, norm(seen - early)),
        share(norm(own), size),
        share(size, 0.2 * wave.size),
    )
    put(features, 0, values)


@small_step
def follows_usual_p(atria: Record, wave: Record) -> bool:
    return unlikeness(_p_wave(wave), load(atria.on_time, 0, _P)) < _SAME_P


@step
def learn_atria(atria: Record, wave: Record, is_normal: bool, is_on_time: bool) -> None:
    seen = _p_wave(wave)
    on_time, early = load(atria.on_time, 0, _P), load(atria.early, 0, _P)
    atria.last_unlikeness = unlikeness(seen, on_time)
    if not is_normal:
        return
    atria.recent_unlikeness += 0.2 * (atria.last_unlikeness - atria.recent_unlikeness)
    if is_on_time:
        atria.on_time_count += 1
        rate = max(0.06, 1 / atria.on_time_count)
        atria.usual_unlikeness += rate * (atria.last_unlikeness - atria.usual_unlikeness)
        atria.usual_distance += rate * (norm(seen - on_time) - atria.usual_distance)
        store(atria.on_time, 0, on_time + (seen - on_time) * rate)
    else:
        atria.early_count += 1
        store(atria.early, 0, early + (seen - early) * max(0.12, 1 / atria.early_count))
