"""The latest beats, each with its wave and a few measures of it, for the rhythm's networks.

The waves are cut here, and not by the classifier, so that every detector and classifier will do.
"""

import math

import numpy as np

from stream.beats.matching import MATCHER, TINY, aim, align, cut, norm, share
from stream.beats.records import NORMAL, SUPRAVENTRICULAR, UNKNOWN, VENTRICULAR
from stream.beats.windows import QRS
from stream.kernels.compile import Record, small_step, step
from stream.kernels.lanes import largest, load, store, total
from stream.kernels.network import Floats
from stream.rhythm.seconds import NEWEST_SLOPE, SLOPE_GAIN, SLOPE_HZ

KEPT = 64
# A wave is slopes from 375 ms before the R peak to 190 ms after, which is known when a label is.
WAVE, R_AT = 3 * QRS, 2 * QRS
QRS_AT = R_AT - QRS // 2
_ATRIAL_AT, ATRIAL = R_AT - 40, 32  # from 310 to 60 ms before the R peak
_LONG_AGO = -1e9
_USUAL_RATE, _SLOW_RATE = 0.05, 0.02
_SURE = 0.9  # the confidence of a beat that may teach what is usual, and of one that has none
_ALIGNED, ALIKE = 0.7, 0.8  # correlations
# Between two beats, a third is sought from this long after the one until this long before the next.
_AFTER_T, _BEFORE_P = round(0.5 * SLOPE_HZ), round(0.25 * SLOPE_HZ)
_STRIDE = 8

BEAT = np.dtype(
    [
        ("sample", "i8"),
        ("time_s", "f8"),
        ("label", "i8"),
        ("rr_ms", "f8"),
        ("log_rr", "f8"),  # of seconds; 0 if unknown
        ("amplitude_mv", "f8"),
        ("confidence", "f8"),
        # Once its second has a verdict: whether that is readable, and all since the beat before.
        ("trusted", "?"),
        ("follows", "?"),
        ("size", "f8"),  # of the QRS's slopes
        ("steepest", "f8"),
        ("sharpness", "f8"),
        ("width", "f8"),
        ("like_usual", "f8"),  # correlations
        ("like_last", "f8"),
        ("hidden", "f8"),  # the steepest slope since the last beat's T wave, against both beats'
        ("wave", "f4", WAVE),
        ("atrial", "f4", ATRIAL),
        ("weight", "f8"),  # in a mean of the waves
    ],
    align=True,
)

RECENT = np.dtype(
    [
        ("count", "i8"),
        ("beats", BEAT, KEPT),  # a ring
        ("matcher", MATCHER),
        # The usual normal beat.
        ("usual_beats", "i8"),
        ("usual_qrs", "f4", QRS),
        ("usual_size", "f8"),
        ("usual_sharpness", "f8"),
        ("usual_width", "f8"),
        ("usual_rr_s", "f8"),
        # Slow means over all beats.
        ("ventricular_share", "f8"),
        ("confidence", "f8"),
        ("like_usual", "f8"),
    ],
    align=True,
)


def start_recent(recent: Record) -> None:
    recent["beats"]["time_s"], recent["usual_rr_s"] = _LONG_AGO, 0.8


@small_step
def beat_ago(recent: Record, ago: int) -> Record:
    """0 is the latest. Before the first beats there are blank ones, of long ago."""
    return recent.beats[(recent.count - 1 - ago) & (KEPT - 1)]


@small_step
def is_familiar(recent: Record) -> bool:
    beat = beat_ago(recent, 0)
    return max(beat.like_usual, beat.like_last) > ALIKE


@small_step
def place_of(second: Record, position: float) -> float:
    """Where an input position lies in `second.slopes`."""
    place = NEWEST_SLOPE + (position - second.start + 0.5) * SLOPE_HZ / second.length
    return max(place, float(WAVE))


@small_step
def steepest_at(second: Record, at: int) -> float:
    """In the samples' unit for each half cell."""
    return largest(abs(load(second.slopes, at - QRS // 2, QRS))) / SLOPE_GAIN


@small_step
def atrial(wave: Floats) -> Record:
    """The slope before the QRS, smoothed and without drift."""
    slope = load(wave, _ATRIAL_AT - 1, ATRIAL) + load(wave, _ATRIAL_AT, ATRIAL)
    slope = slope + load(wave, _ATRIAL_AT + 1, ATRIAL)
    return slope - total(slope) / ATRIAL


@step
def add_beat(recent: Record, second: Record, found: Record, rr_ms: float) -> None:
    """`second` must be up to date with its cells."""
    slopes, last = second.slopes, beat_ago(recent, 0)
    recent.count += 1
    beat, place = beat_ago(recent, 0), place_of(second, found.position)
    at = round(place)
    beat.sample, beat.time_s, beat.label = found.sample, found.sample / second.fs, found.label
    beat.rr_ms, beat.amplitude_mv = rr_ms, found.amplitude_mv
    beat.confidence = found.confidence if found.confidence > 0 else _SURE
    beat.trusted = beat.follows = False
    beat.log_rr = math.log(interval_s(beat, 1))

    aim(recent.matcher, slopes, at)
    beat.like_last = align(recent.matcher, slopes, at, last.wave[QRS_AT:])[0]
    beat.like_usual, offset = align(recent.matcher, slopes, at, recent.usual_qrs)
    cut(slopes, at - R_AT, offset if beat.like_usual > _ALIGNED else place - at, beat.wave)
    qrs = load(beat.wave, QRS_AT, QRS)
    beat.size, beat.steepest = norm(qrs), steepest_at(second, at)
    beat.sharpness = norm(qrs - load(beat.wave, QRS_AT - 1, QRS)) / beat.size
    beat.width = (total(abs(qrs)) / beat.size) ** 2 / QRS
    store(beat.atrial, 0, atrial(beat.wave))
    # A beat with much before its QRS is noisy, or has a T wave there, and counts for less.
    beat.weight = 1 / (norm(load(beat.atrial, 0, ATRIAL)) + 0.02 * beat.size)

    between = 0.0
    for start in range(round(place_of(second, last.sample)) + _AFTER_T, at - _BEFORE_P, _STRIDE):
        between = max(between, largest(abs(load(slopes, start, _STRIDE))) / SLOPE_GAIN)
    beat.hidden = share(between, min(beat.steepest, last.steepest) + TINY)
    _learn(recent, beat)


@small_step
def _learn(recent: Record, beat: Record) -> None:
    rate = max(_SLOW_RATE, 1 / recent.count)
    recent.ventricular_share += rate * ((beat.label == VENTRICULAR) - recent.ventricular_share)
    recent.confidence += rate * (beat.confidence - recent.confidence)
    recent.like_usual += rate * (beat.like_usual - recent.like_usual)
    if beat.label != NORMAL or beat.confidence < _SURE:
        return
    recent.usual_beats += 1
    rate = max(_USUAL_RATE, 1 / recent.usual_beats)
    usual = load(recent.usual_qrs, 0, QRS)
    store(recent.usual_qrs, 0, usual + (load(beat.wave, QRS_AT, QRS) / beat.size - usual) * rate)
    size = min(beat.size, 2 * recent.usual_size) if recent.usual_beats > 1 else beat.size
    recent.usual_size += rate * (size - recent.usual_size)
    recent.usual_sharpness += rate * (beat.sharpness - recent.usual_sharpness)
    recent.usual_width += rate * (beat.width - recent.usual_width)
    recent.usual_rr_s += rate * (interval_s(beat, recent.usual_rr_s) - recent.usual_rr_s)


@small_step
def interval_s(beat: Record, otherwise: float) -> float:
    return otherwise if math.isnan(beat.rr_ms) else min(max(beat.rr_ms / 1000, 0.15), 3.0)


@small_step
def label_flags(beat: Record) -> tuple[float, float, float]:
    """Whether it is V, S and Q."""
    label = beat.label
    return 1.0 * (label == VENTRICULAR), 1.0 * (label == SUPRAVENTRICULAR), 1.0 * (label == UNKNOWN)
