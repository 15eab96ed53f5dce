"""Recent RR intervals, and how a new one compares with them."""

import math

import numpy as np

from stream.kernels.compile import Record, small_step, step
from stream.kernels.lanes import largest, load, store, total
from stream.kernels.network import Floats, put

_KEPT = 32
_LONGEST_S = 3.0
TIMING_FEATURES = 52
RACING_STEADILY = 39
_ABRUPT = 0.25  # a log ratio of intervals that the sinus node does not make in one beat
_TACHYCARDIA = math.log(0.55)

TIMING = np.dtype(
    [
        ("count", "i8"),
        ("last_between_normals", "?"),
        ("logs", "f4", _KEPT + 1),  # of the intervals in seconds, newest first
        ("sinus", "f8"),  # follows undisturbed intervals between normal shapes
        ("last_sinus", "f8"),
        ("scatter", "f8"),  # of those around `sinus`
        ("slow", "f8"),
        ("change", "f8"),  # mean change from one interval to the next, between normal shapes
        ("rebound", "f8"),  # the mean pause after an early one; fibrillation has none
        ("resting", "f8"),  # follows gradual changes only, so it outlasts a sudden tachycardia
        ("racing", "f8"),  # about how many intervals in a row were far shorter than that
        ("jitter", "f8"),  # about the median change from one interval to the next
    ],
    align=True,
)


@small_step
def log_interval(rr_ms: float) -> float:
    return math.nan if math.isnan(rr_ms) else math.log(min(max(rr_ms / 1000, 0.15), _LONGEST_S))


@small_step
def earliness_of(timing: Record, interval: float) -> float:
    """Negative for an early beat; NaN if unknown."""
    if math.isnan(interval) or not timing.count:
        return math.nan
    return min(max(interval - total(load(timing.logs, 0, 8)) / 8, -0.7), 0.5)


@step
def learn_interval(timing: Record, interval: float, between_normals: bool) -> None:
    if math.isnan(interval):
        timing.resting, timing.racing = timing.sinus, 0.0
        return
    timing.count += 1
    if timing.count == 1:
        store(timing.logs, 0, load(timing.logs, 0, _KEPT) * 0 + interval)
        timing.sinus = timing.last_sinus = timing.slow = timing.resting = interval
        timing.scatter = timing.jitter = 0.04
    change = abs(interval - timing.logs[0])
    if between_normals:
        timing.change += max(0.02, 1 / timing.count) * (change - timing.change)
        if timing.logs[0] < timing.sinus - 0.1 and timing.last_between_normals:
            timing.rebound += 0.1 * (interval - timing.sinus - timing.rebound)
    timing.last_between_normals = between_normals
    store(timing.logs, 1, load(timing.logs, 0, _KEPT))
    timing.logs[0] = interval
    first = 1 / timing.count
    timing.slow += max(0.01, first) * (interval - timing.slow)
    _follow_resting(timing, interval, first)
    error = interval - timing.sinus
    if between_normals:
        timing.jitter = max(0.003, timing.jitter * (1.06 if change > timing.jitter else 1 / 1.06))
        timing.scatter = max(
            0.003, timing.scatter * (1.06 if abs(error) > timing.scatter else 1 / 1.06)
        )
    if between_normals and abs(error) < max(0.1, 3 * timing.scatter):
        timing.sinus += 0.25 * error
        timing.last_sinus = interval
    else:
        timing.sinus += max(0.02, first) * error


@small_step
def _follow_resting(timing: Record, interval: float, first: float) -> None:
    error = interval - timing.resting
    if error < -_ABRUPT:
        timing.racing = min(timing.racing + 1, 100.0)
        rate = 0.0 if interval < _TACHYCARDIA else 0.04
        timing.resting += error * (first if timing.count < 8 else rate)
    else:
        timing.racing *= 0.5
        timing.resting += 0.2 * min(error, 0.15)


@small_step
def is_on_time(timing: Record, interval: float) -> bool:
    return not timing.count or not interval - max(timing.sinus, timing.resting - 0.1) < -0.08


@small_step
def _squash(value: float, scale: float) -> float:
    return value / (abs(value) + scale)


@small_step
def _mean_change(logs: Floats, lag: int) -> float:
    """Small for a rhythm that repeats after `lag` beats, such as bigeminy."""
    changes = abs(load(logs, 0, 16) - load(logs, lag, 16))
    return float(total(changes / (changes + 0.05))) / 16


@step
def describe_timing(timing: Record, interval: float, features: Floats) -> None:
    known = timing.count > 0 and not math.isnan(interval)
    now = interval if known else timing.sinus
    logs = timing.logs
    recent, kept = load(logs, 0, 8), load(logs, 0, _KEPT)
    changes = abs(kept - load(logs, 1, _KEPT))
    recent_changes = abs(recent - load(logs, 1, 8))
    near_now = abs(recent - now)
    values = (
        1.0 if known else 0.0,
        1 / (1 + min(timing.count, 30)),
        now,
        timing.sinus,
        _squash(now - timing.sinus, 0.25),
        _squash(now - timing.last_sinus, 0.25),
        _squash(now - timing.slow, 0.25),
        _squash(now - logs[0], 0.25),
        _squash(now - logs[1], 0.25),
        _squash(now - logs[2], 0.25),
        _squash(now - total(recent) / 8, 0.25),
        _squash(now - total(kept) / _KEPT, 0.25),
        _squash(now - largest(recent), 0.25),
        _squash(now + largest(0 - recent), 0.25),
        _squash(now - timing.sinus, 6 * timing.scatter + 0.01),
        _squash(now - logs[0], 6 * timing.jitter + 0.01),
        _squash(logs[0] - timing.sinus, 0.25),
        _squash(logs[0] - logs[1], 0.25),
        _squash(timing.scatter, 0.05),
        _squash(timing.jitter, 0.05),
        float(total(changes / (changes + 0.05))) / _KEPT,
        float(total(recent_changes / (recent_changes + 0.05))) / 8,
        float(total(changes / (changes + 0.4))) / _KEPT,
        float(total((now - kept) / (abs(now - kept) + 0.03))) / _KEPT,
        float(total(0.001 / ((now - kept) * (now - kept) + 0.001))) / _KEPT,
        float(total(0.001 / ((timing.sinus - kept) * (timing.sinus - kept) + 0.001))) / _KEPT,
    )
    put(features, 0, values)
    sudden_changes = (
        _squash(now - timing.resting, 0.25),
        _squash(timing.racing, 2.0),
        _squash(timing.racing, 20.0),
        _squash(timing.sinus - timing.resting, 0.25),
        _squash(now - logs[0], 0.06),
        _squash(now - timing.last_sinus, 0.06),
        _squash(now - logs[3], 0.25),
        _squash(logs[0] + logs[1] - 2 * timing.sinus, 0.25),
        _mean_change(logs, 2),
        _mean_change(logs, 3),
        _squash(now - logs[1], 0.03),
        _squash(timing.change, 0.1),
        _squash(timing.rebound, 0.1),
        _squash(timing.racing, 8.0) * (1 - float(total(near_now / (near_now + 0.1))) / 8),
    )
    put(features, len(values), sudden_changes)
    put(features, len(values) + len(sudden_changes), _sway(timing, now))


@small_step
def _sway(timing: Record, now: float) -> tuple[float, ...]:
    """Breathing moves the intervals smoothly, to and fro, over a range that they have seen."""
    logs = timing.logs
    mean = total(load(logs, 0, 16)) / 16
    strays = load(logs, 0, 16) - mean
    power = total(strays * strays) + 1e-3
    change, last_change = now - logs[0], logs[0] - logs[1]
    steps = load(logs, 0, _KEPT) - load(logs, 1, _KEPT)
    return (
        _squash(total(strays * (load(logs, 1, 16) - mean)), power),
        _squash(total(strays * (load(logs, 2, 16) - mean)), power),
        float(total(strays * strays * strays) / power) / math.sqrt(power),
        _squash(now - mean, 0.5 * math.sqrt(power)),
        _squash(change - last_change, 0.2),
        _squash(logs[1] - logs[2], 0.15),
        _squash(logs[2] - logs[3], 0.15),
        _squash(change + largest(0 - steps), 0.1),
        _squash(now + largest(0 - load(logs, 0, _KEPT)), 0.1),
        _squash(now - 0.5 * (logs[0] + logs[1]), 0.1),
        float(total(0.0004 / (steps * steps + 0.0004))) / _KEPT,
        float(total(0.001 / ((steps - change) * (steps - change) + 0.001))) / _KEPT,
    )
