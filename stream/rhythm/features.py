"""What the rhythm's network is told about the last 30 s: intervals, P waves, ectopy and noise.

Any change here needs `python -m scripts.fit DATA --only rhythm`.
"""

import math

import numpy as np
from numpy import uintp

from stream.beats.matching import TINY, cosine, norm, share
from stream.beats.records import NORMAL, SUPRAVENTRICULAR
from stream.beats.windows import QRS
from stream.kernels.compile import Record, small_step, step, summing_step
from stream.kernels.lanes import largest, load, maximum, store, total
from stream.kernels.network import Floats, put
from stream.rhythm.recent import ALIKE, ATRIAL, KEPT, QRS_AT, WAVE, atrial, beat_ago, label_flags
from stream.rhythm.verdict import SPAN_S

FEATURES = 152

_LATEST = 12  # beats, which show a change sooner
_FAR = 1e3  # fills a series past its end

# Series with a value for each beat or pair of beats, newest first.
_SERIES = ("all", "conducted", "steps", "leaps", "values", "padded", "sorted")
SURVEY = np.dtype(
    [
        ("count", "i8"),
        ("features", "f4", FEATURES),
        *((name, "f4", KEPT + 1) for name in _SERIES),
        ("usable", "i8", KEPT),  # the beat is conducted, and of the usual shape
        ("mean", "f4", WAVE),
        ("outline", "f4", WAVE),
    ],
    align=True,
)


@step
def survey(s: Record, recent: Record, noise: Floats, seconds: int, now_s: float) -> int:
    """Fill `features`, and return the number of intervals. `noise` is newest first, from 0 to 1."""
    s.count, beats = 0, 0
    while beats < KEPT - 1 and now_s - beat_ago(recent, beats).time_s < SPAN_S + 0.5:
        beats += 1
    span_s = min(seconds, SPAN_S)
    _describe_noise(s, noise, span_s, beats)
    _describe_labels(s, recent, beats)
    intervals = _describe_intervals(s, recent, beats)
    _describe_waves(s, recent, beats)
    return intervals


@small_step
def _note(s: Record, values: Record) -> None:
    put(s.features, s.count, values)
    s.count += len(values)


@step
def _sort(s: Record, values: Floats, count: int) -> None:
    """By counting how many are smaller, which has no branches."""
    for k in range(KEPT):
        s.padded[k], s.sorted[k] = values[k] if k < count else _FAR, -_FAR if count else 0.0
    for k in range(count):
        smaller = np.int32(0)
        for other in range(KEPT):
            smaller = np.int32(smaller + (s.padded[other] < s.padded[k]))
        s.sorted[smaller] = s.padded[k]
    # Equal values have all gone to the first of their places.
    for k in range(1, count):
        s.sorted[k] = max(s.sorted[k], s.sorted[k - 1])


@small_step
def _quantile(s: Record, count: int, level: float) -> float:
    return s.sorted[max(int(level * (count - 1) + 0.5), 0)]


@step
def _note_sizes(s: Record, values: Floats, count: int, scale: float) -> None:
    """Five quantiles of sizes, each squashed so that `scale` is a half."""
    _sort(s, values, count)
    for level in (0.1, 0.3, 0.5, 0.8, 1.0):
        _note(s, (share(_quantile(s, count, level), scale),))


@step
def _note_spread(s: Record, values: Floats, count: int) -> float:
    """The median of log intervals, and six quantiles around it."""
    _sort(s, values, count)
    median = _quantile(s, count, 0.5)
    for level in (0.0, 0.1, 0.25, 0.75, 0.9, 1.0):
        _note(s, (share(abs(_quantile(s, count, level) - median), 0.15),))
    return median


@small_step
def _describe_noise(s: Record, noise: Floats, span_s: int, beats: int) -> None:
    mean = spoilt = run = longest = 0.0
    for k in range(span_s):
        mean += noise[k] / span_s
        spoilt += (noise[k] > 0.7) / span_s
        run = run + 1 if noise[k] < 0.5 else 0.0
        longest = max(longest, run)
    _note(s, (span_s / SPAN_S, beats / span_s, mean, math.sqrt(spoilt), longest / span_s))


@step
def _describe_labels(s: Record, recent: Record, beats: int) -> None:
    trusted = ventriculars = earlies = unknowns = surest_v = surest_s = paused = hidden = 0.0
    for k in range(beats):
        beat, after = beat_ago(recent, k), beat_ago(recent, max(k - 1, 0))
        ventricular, early, unknown = label_flags(beat)
        weight = beat.confidence * beat.follows
        conducted = beat.label in (NORMAL, SUPRAVENTRICULAR)
        s.usable[k] = beat.trusted and conducted and beat.like_usual > ALIKE
        trusted, unknowns = trusted + beat.trusted, unknowns + unknown
        ventriculars, earlies = ventriculars + ventricular * weight, earlies + early * weight
        surest_v, surest_s = max(surest_v, ventricular * weight), max(surest_s, early * weight)
        # An early beat with a pause after it, or a long interval with nothing hidden in it.
        if beat.follows and after.follows and weight * after.confidence > 0.4:
            paused = max(paused, (after.log_rr - beat.log_rr) * weight)
        hidden += beat.hidden
        s.values[k] = 1 - beat.confidence
    each = 1 / max(beats, 1)
    _note(s, (trusted * each, unknowns * each, ventriculars * each, earlies * each, hidden * each))
    _note(
        s, (share(ventriculars, 1.0), share(earlies, 1.0), surest_v, surest_s, share(paused, 0.3))
    )
    _note_sizes(s, s.values, beats, 0.05)
    for k in range(beats):
        s.values[k] = math.sqrt(max(1 - beat_ago(recent, k).like_usual, 0.0))
    _note_sizes(s, s.values, beats, 0.2)


@step
def _describe_intervals(s: Record, recent: Record, beats: int) -> int:
    every = conducted = steps = leaps = run = 0
    for k in range(beats):
        beat = beat_ago(recent, k)
        interval = beat.log_rr
        if beat.follows:
            s.all[every] = interval
            every += 1
        run = run + 1 if beat.follows and s.usable[k] and k + 1 < beats and s.usable[k + 1] else 0
        if run:
            s.conducted[conducted] = interval
            conducted += 1
        if run > 1:
            s.steps[steps] = abs(s.conducted[conducted - 2] - interval)
            steps += 1
        if run > 2:
            s.leaps[leaps] = abs(s.conducted[conducted - 3] - interval)
            leaps += 1
    _note(s, (every / max(beats, 1), conducted / max(beats, 1), share(steps, 10.0)))
    _describe_order(s, s.all, every)
    _describe_order(s, s.conducted, conducted)
    _note_sizes(s, s.steps, steps, 0.06)
    _note_sizes(s, s.steps, min(steps, _LATEST), 0.06)
    _note_sizes(s, s.leaps, leaps, 0.06)
    _note(s, (_note_spread(s, s.conducted, conducted),))
    bpm = 60 * math.exp(-_note_spread(s, s.all, every))
    _note(s, (bpm / 100, _past(bpm, 50, 3), _past(bpm, 60, 3), _past(bpm, 100, 5)))
    return every


@small_step
def _past(value: float, limit: float, scale: float) -> float:
    return (value - limit) / (abs(value - limit) + scale)


@summing_step
def _describe_order(s: Record, logs: Floats, count: int) -> None:
    """Whether intervals come back, alone and in pairs, and whether they follow one another."""
    for k in range(count, KEPT + 1):
        logs[k] = _FAR
    each, mean = 1 / max(count - 1, 1), 0.0
    nears, pairs, lonely = load(logs, 0, KEPT) * 0, 0.0, 0.0
    for k in range(count - 1):
        first, second = load(logs, 0, KEPT) - logs[k], load(logs, 1, KEPT) - logs[k + 1]
        near = maximum(1 - abs(first) * 12, 0)
        matches = total(near * maximum(1 - abs(second) * 12, 0)) - 1
        nears, pairs = nears + near, pairs + matches * each * each
        lonely += each / (1 + 4 * max(matches, 0.0))
        mean += logs[k] * each
    singles = (total(nears) - max(count - 1, 0)) * each * each
    _note(
        s,
        (singles, math.sqrt(max(pairs, 0.0)), share(max(pairs, 0.0), 0.3 * singles + 1e-3), lonely),
    )
    power = 1e-4
    for k in range(count):
        power += (logs[k] - mean) ** 2
    for lag in range(1, 4):
        together = apart = 0.0
        for k in range(count - lag):
            together += (logs[k] - mean) * (logs[uintp(k + lag)] - mean)
            apart += share(abs(logs[k] - logs[uintp(k + lag)]), 0.05)
        _note(s, (together / power, apart / max(count - lag, 1)))


@step
def _describe_waves(s: Record, recent: Record, beats: int) -> None:
    """The mean beat, and how well each beat's P wave agrees with the others'."""
    mean, used, weights = load(s.mean, 0, WAVE) * 0, 0.0, 0.0
    for k in range(beats):
        if s.usable[k]:
            beat = beat_ago(recent, k)
            mean = mean + load(beat.wave, 0, WAVE) * beat.weight
            used, weights = used + 1, weights + beat.weight
    store(s.mean, 0, mean)
    summed, count, latest, stray = atrial(s.mean), 0, 0.0, 0.0
    store(s.mean, 0, mean * (1 / (weights + TINY)))
    p_wave, size = atrial(s.mean), norm(load(s.mean, QRS_AT, QRS))
    for k in range(beats):
        if s.usable[k]:
            beat = beat_ago(recent, k)
            own = load(beat.atrial, 0, ATRIAL)
            s.steps[count] = 1 - cosine(own, summed - own * beat.weight)
            s.leaps[count] = min(norm(own - p_wave) / size, 5.0)
            latest += s.steps[count] * (count < _LATEST)
            stray += share(abs(beat.size - size), 0.1 * size)
            count += 1
    latest, stray = latest / min(max(count, 1), _LATEST), stray / max(count, 1)
    _note(s, (share(used, 10.0), latest, stray, share(norm(p_wave), 0.3 * size)))
    _note_sizes(s, s.steps, count, 0.4)
    _note_sizes(s, s.leaps, count, 0.3)
    _note(s, (share(norm(p_wave), size * _quantile(s, count, 0.5)),))
    _describe_outline(s, size)


@small_step
def _describe_outline(s: Record, size: float) -> None:
    qrs, level = load(s.mean, QRS_AT, QRS), 0.0
    drift = total(load(s.mean, 0, WAVE)) / WAVE
    for k in range(WAVE):
        level += s.mean[k] - 0.5 * drift
        s.outline[k] = level
    outline = load(s.outline, 0, WAVE) - total(load(s.outline, QRS_AT - 1, 4)) / 4
    store(s.outline, 0, outline)
    top, bottom = largest(load(s.outline, QRS_AT, QRS)), largest(0 - load(s.outline, QRS_AT, QRS))
    outline = outline * (math.copysign(1, top - bottom) / (top + bottom + TINY))
    store(s.outline, 0, outline / (abs(outline) + 0.15))
    for k in range(4, QRS_AT, 2):
        _note(s, (s.outline[k],))
    for k in range(QRS_AT, QRS_AT + QRS):
        _note(s, (s.outline[k],))
    for k in range(QRS_AT + QRS, WAVE, 2):
        _note(s, (s.outline[k],))
    steepest = largest(abs(qrs)) + TINY
    active = total(abs(qrs) / (abs(qrs) + 0.15 * steepest)) / QRS
    sharpness = norm(qrs - load(s.mean, QRS_AT - 1, QRS)) / size
    _note(s, (active, sharpness, (total(abs(qrs)) / size) ** 2 / QRS))
    # Where and how sharp the P wave is.
    p_wave = atrial(s.mean)
    power = total(p_wave * p_wave) + TINY
    store(s.values, 0, p_wave * p_wave / power)
    for k in range(0, ATRIAL, 4):
        _note(s, (math.sqrt(total(load(s.values, k, 4))),))
