"""Each second's quality, and whether a quiet line means a still heart or a lost electrode.

The two look alike, so the way the line got there decides. A quiet line is believed while there is
*contact*: beats were seen, and since then nothing has happened that a loose electrode does.
"""

import math

import numpy as np
from numpy import uintp

from stream.kernels.compile import Record, small_step, step
from stream.kernels.lanes import largest, load
from stream.rhythm.seconds import CELLS, NEWEST, mean_level
from stream.rhythm.shape import UNLIKELY

QUALITIES = ("good", "noisy", "saturated", "flat", "lead-off", "missing")
GOOD, NOISY, SATURATED, FLAT, LEAD_OFF, MISSING = range(len(QUALITIES))

# The longest wait for a beat to be reported that a heart at 20 bpm can cause, with a margin.
NO_RHYTHM_S = 4.5

# So much of a second must be absent or stuck to give the second its name.
_SPOILT_SHARE = 0.2
# Log-odds. It takes more to start a noisy stretch than to prolong one.
_TURNS_NOISY, _STILL_NOISY = 1.0, -1.0
_RAIL_MARGIN = 0.002  # of the distance between the rails
# The line is quiet below a share of the usual beat, and also below the size of a P wave, unless
# the beats are hardly larger.
_QUIET_SHARE, _QUIET_MV, _LOUDEST_SHARE = 1 / 3, 0.12, 0.6
# A beat below both is taken for a P wave, so that it cannot hide ventricular standstill, unless it
# covers this share of its height in 8 ms.
_P_WAVE_SHARE, _P_WAVE_MV, _P_WAVE_SLOPE = 0.25, 0.25, 0.3
# Waves smaller than this are asystole rather than fibrillation.
_FINEST_SHARE, _FINEST_MV = 0.1, 0.08
# Hum that was not removed leaves slow, even waves of a small share of its size in the cells.
_MOSTLY_HUM = 8.0
# What a loose electrode does, in sizes of the usual beat: it jolts the signal, leaves it stuck
# away from the baseline, or makes the baseline leap within two seconds and blocks the amplifier.
_JOLT, _STUCK_AWAY, _LEAP = 8.0, 0.75, 0.7
_SLOPE_SHARE = 0.35  # of a beatless second's range: what its mean hides of a leap
# Or it makes noise that is this much larger than the beats, or that lasts.
_SWING, _LONG_NOISE_S = 1.8, 3
# Or it goes this many beats' heights from the baseline, and stays near that extreme for this long.
_PAST_THE_BEATS, _DWELL_BAND, _DWELL_S = 1.0, 0.015, 0.08
# Breathing can move the baseline this far.
_LEAP_MV, _LEAP_UNCALIBRATED = 1.8, 1.2
_SMALLEST_CLIPPED_MV, _SMALLEST_CLIPPED_COUNTS = 0.5, 16.0
_FAR_SHARE = 0.3  # of a second's range, from its mean
_LOOSE_S = 30
_BEATS_FOR_CONTACT = 2
# Each second adds its log-odds of being no ECG, within limits, to the evidence. What has looked
# like an ECG for a while is slow to be doubted, and is not while it may be a ventricular rhythm.
_FOREIGN_DOUBT, _FOREIGN_STEP = 1.7, 3.0
_FOREIGN, _MOST_FOREIGN, _LEAST_FOREIGN = 2.0, 15.0, -30.0
_LEARNING_RATE, _UNREST_RATE = 0.1, 0.3

QUALITY = np.dtype(
    [
        ("calibrated", "?"),
        ("low_rail", "f8"),  # NaN if unknown
        ("high_rail", "f8"),
        ("verdict", "i8"),
        ("unreadable", "i8"),  # bit k: nothing can be concluded from the second k seconds ago
        ("may_fibrillate", "?"),  # the waves are large enough, and are not aliased hum
        ("foreign", "?"),  # the signal does not look like an ECG
        ("foreignness", "f8"),  # the evidence for that
        ("noisy_s", "i8"),  # in a row
        ("loose_s", "i8"),  # counts down from when an electrode last seemed loose
        ("contact", "i8"),  # beats seen since it was last lost
        ("loud_at", "f8"),  # input index at which the line was last not quiet
        ("unrest", "f8"),  # 0 to 8: how much the last few seconds resembled noise
        ("levels", "f8", 2),  # of the last two seconds; NaN across a gap
        # The usual second with a beat in it. All zero until there has been one.
        ("usual_peak", "f8"),  # band-passed
        ("usual_range", "f8"),
        ("usual_level", "f8"),
        ("usual_hum", "f8"),
        ("usual_move", "f8"),  # of the baseline, in two seconds
    ],
    align=True,
)


def start_quality(quality: Record, calibrated: bool, rails: tuple[float, float] | None) -> None:
    low, high = rails or (math.nan, math.nan)
    margin = _RAIL_MARGIN * (high - low)
    quality["calibrated"], quality["levels"], quality["loud_at"] = calibrated, math.nan, -1
    quality["low_rail"], quality["high_rail"] = low + margin, high - margin


@small_step
def has_contact(q: Record) -> bool:
    return q.contact >= _BEATS_FOR_CONTACT


@small_step
def is_readable(q: Record, seconds_ago: int, seconds: int) -> bool:
    """Whether all of `seconds` seconds were readable, the last of them `seconds_ago`."""
    return (q.unreadable >> min(seconds_ago, 30)) & ((1 << min(seconds, 30)) - 1) == 0


@small_step
def is_readable_now(q: Record) -> bool:
    return q.unreadable & 1 == 0


@small_step
def is_p_wave(q: Record, amplitude_mv: float, steepest_mv: float) -> bool:
    small = amplitude_mv < _P_WAVE_MV and amplitude_mv < _P_WAVE_SHARE * q.usual_range
    return small and steepest_mv < _P_WAVE_SLOPE * amplitude_mv and q.calibrated and has_contact(q)


@step
def listen(q: Record, second: Record) -> None:
    """Move `loud_at` on, over the cells that this second has so far."""
    floor = min(_QUIET_MV, _LOUDEST_SHARE * q.usual_peak) if q.usual_peak else _QUIET_MV
    level = max(_QUIET_SHARE * q.usual_peak, floor * q.calibrated)
    for cell in range(second.cells - 1, -1, -1):
        if abs(second.wave[uintp(NEWEST + cell)]) > level:
            q.loud_at = second.start + (cell + 1) * second.length / CELLS - 1
            break


@step
def judge_quality(
    q: Record, second: Record, shape: Record, last_beat: int, familiar: bool, racing: bool
) -> None:
    """Give the finished second its verdict.

    `last_beat` is the latest R peak reported so far, and `familiar` says that its shape is not new.
    """
    noise_odds = shape.noise
    _weigh_foreignness(q, UNLIKELY if racing and q.foreignness < -_MOST_FOREIGN else shape.foreign)
    racing = racing and not q.foreign
    peak = largest(abs(load(second.wave, NEWEST, CELLS)))
    span, level = second.hum_free_high - second.hum_free_low, mean_level(second)
    hum, move = second.high - second.low - span, abs(level - q.levels[1])
    has_beat, quiet = last_beat >= second.start, q.loud_at < second.start
    beatless_s = (second.start + second.length - last_beat) / second.fs
    leap = move + (0.0 if has_beat else _SLOPE_SHARE * span)
    came_loose = has_contact(q) and (
        _comes_loose(q, peak, leap, hum if quiet else 0.0) or _hits_a_rail(q, second, span)
    )
    if came_loose:
        q.contact = 0

    if second.missing >= _SPOILT_SHARE * second.length:
        verdict = LEAD_OFF if 2 * second.lead_off >= second.missing else MISSING
        level = q.levels[0] = math.nan
    elif _is_saturated(q, second, level):
        verdict, q.contact = SATURATED, 0
    elif second.low == second.high:
        verdict = FLAT
        if q.verdict >= LEAD_OFF:  # a working amplifier would have come back with some hiss
            q.contact = 0
    elif q.foreign:
        verdict, q.contact = NOISY, 0
    elif racing:
        verdict, q.contact = GOOD, 0 if _leaps(q, move) else _BEATS_FOR_CONTACT
    elif quiet and not has_beat:
        between_first_beats = q.contact > 0 and beatless_s < NO_RHYTHM_S
        verdict = GOOD if has_contact(q) or between_first_beats else FLAT
    elif noise_odds > (_STILL_NOISY if q.verdict == NOISY else _TURNS_NOISY):
        verdict = NOISY
    else:  # waves that go on without a beat among them are not an ECG
        verdict = NOISY if beatless_s > NO_RHYTHM_S + 1 else GOOD

    q.noisy_s = q.noisy_s + 1 if verdict == NOISY else 0
    swings = span > _SWING * q.usual_range or abs(level - q.usual_level) > _LEAP * q.usual_range
    spoilt = q.noisy_s and noise_odds > _TURNS_NOISY
    # An electrode that has come loose lately is believed to do so again on less evidence.
    again = q.loose_s > 0 and not racing and (spoilt or swings)
    if (spoilt and swings) or verdict == SATURATED or (came_loose and not racing):
        q.loose_s, q.contact = _LOOSE_S, 0
    elif again or q.noisy_s >= _LONG_NOISE_S:
        q.contact = 0
    q.loose_s = max(q.loose_s - 1, 0)
    q.verdict = verdict
    readable = verdict == GOOD or (verdict == FLAT and has_contact(q))
    q.unreadable = (q.unreadable << 1 | (not readable)) & 0xFFFFFFFF
    q.unrest += _UNREST_RATE * (min(max(noise_odds - UNLIKELY, 0.0), 8.0) - q.unrest)
    q.levels[0], q.levels[1] = level, q.levels[0]
    finest = _FINEST_MV if q.calibrated else _FINEST_SHARE * q.usual_peak
    waves = verdict <= NOISY and peak > finest and span < _MOSTLY_HUM * peak
    q.may_fibrillate = waves and not q.foreign
    if verdict == GOOD and has_beat and not (racing or came_loose or again):
        _learn(q, peak, span, level, hum, move)
        # Artefacts pass for beats, but seldom for the same one twice.
        q.contact += familiar or not (q.contact or noise_odds > _STILL_NOISY)


@small_step
def _weigh_foreignness(q: Record, odds: float) -> None:
    evidence = q.foreignness + min(max(odds - _FOREIGN_DOUBT, -_FOREIGN_STEP), _FOREIGN_STEP)
    # Without contact, what comes next may be another signal altogether.
    q.foreignness = min(max(evidence, _LEAST_FOREIGN if has_contact(q) else 0.0), _MOST_FOREIGN)
    q.foreign = q.foreignness > (0.0 if q.foreign else _FOREIGN)


@small_step
def _leaps(q: Record, move: float) -> bool:
    if q.calibrated:
        return move > max(_LEAP * q.usual_range, _LEAP_MV) + q.usual_move
    return move > _LEAP_UNCALIBRATED * q.usual_range + q.usual_move and q.usual_range > 0


@small_step
def _comes_loose(q: Record, peak: float, move: float, hum: float) -> bool:
    return q.usual_peak > 0 and (
        peak > _JOLT * q.usual_peak
        or _leaps(q, move)
        or hum > 3 * q.usual_hum + q.usual_range / 2  # an open input is an aerial
    )


@small_step
def _hits_a_rail(q: Record, second: Record, span: float) -> bool:
    """Whether the signal swung out further than a beat does, and dwelt there, as no wave does."""
    far = _PAST_THE_BEATS * q.usual_range
    if max(second.high - q.usual_level, q.usual_level - second.low) < far or span < far:
        return False
    low, high = second.low + _DWELL_BAND * span, second.high - _DWELL_BAND * span
    below = above = 0
    for k in range(second.length):
        below += second.raw[uintp(k)] <= low
        above += second.raw[uintp(k)] >= high
    dwelt = max(below * (q.usual_level - low > far), above * (high - q.usual_level > far))
    return dwelt >= _DWELL_S * second.length


@small_step
def _learn(q: Record, peak: float, span: float, level: float, hum: float, move: float) -> None:
    if not q.usual_peak or not (q.contact or q.loose_s):
        q.usual_peak, q.usual_range, q.usual_hum = peak, span, hum
    elif not has_contact(q) and not q.loose_s:  # one of the first two may be a large PVC
        q.usual_peak, q.usual_range = min(q.usual_peak, peak), min(q.usual_range, span)
    # One artefact that passes for a beat must not raise the bar for real ones.
    q.usual_peak += _LEARNING_RATE * (min(peak, 2 * q.usual_peak) - q.usual_peak)
    q.usual_range += _LEARNING_RATE * (min(span, 2 * q.usual_range) - q.usual_range)
    q.usual_hum += _LEARNING_RATE * (max(hum, 0.0) - q.usual_hum)
    if move == move:
        q.usual_move += _LEARNING_RATE * (move - q.usual_move)
    q.usual_level = level


@small_step
def _is_saturated(q: Record, second: Record, level: float) -> bool:
    low, high = second.low, second.high
    rails_known = q.low_rail == q.low_rail
    if not rails_known:
        # Then look for values that are stuck far from the baseline, or at both extremes.
        if low == high:
            moved = abs(low - q.usual_level) > _STUCK_AWAY * q.usual_range > 0
            return moved and not (q.calibrated and low == 0)
        if high - low < (_SMALLEST_CLIPPED_MV if q.calibrated else _SMALLEST_CLIPPED_COUNTS):
            return False
    floor, ceiling = (q.low_rail, q.high_rail) if rails_known else (low, high)
    below = above = 0
    for k in range(second.length):
        below += second.raw[uintp(k)] <= floor
        above += second.raw[uintp(k)] >= ceiling
    stuck = below + above
    if not rails_known and min(below, above) < _SPOILT_SHARE / 2 * second.length:
        far = _FAR_SHARE * (high - low)
        stuck = below * (level - low > far) + above * (high - level > far)
    return stuck >= _SPOILT_SHARE * second.length
