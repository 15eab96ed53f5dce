"""The signal as the fitted stages see it: its slope, in frames at 125 Hz, without mains hum.

Working from differences removes any offset exactly, and one frame rate lets one model serve every
sampling rate. Missing samples have no slope. Frame k stands for input position k × fs / 125.
"""

import math
from functools import lru_cache

import numpy as np
from numpy import uintp

from drivers.source import MAX_FS, Samples
from stream.beats.windows import BATCH, FRAME_HZ, HISTORY
from stream.kernels.compile import Record, small_step, step
from stream.kernels.lanes import load, pair_sums, store
from stream.kernels.network import Floats, aligned

REACH_S = 0.032  # of the low-pass, to each side
PASS_HZ, STOP_HZ = 25.0, 48.0
BRIDGED_GAP_S = 0.03  # across a longer gap, the change in level is not taken for signal

_FRAMES_A_FEED = 256
_SLIDE = 1024
# The last feed before a slide may overshoot, and a batch may reach past that.
CAPACITY = BATCH * math.ceil((HISTORY + _SLIDE + _FRAMES_A_FEED + 1 + BATCH) / BATCH)

_PHASES = 32
_GROUP, _AT_ONCE = 16, 4  # taps multiplied at once, and frames made
_MAX_TAPS = _GROUP * math.ceil((2 * REACH_S * MAX_FS + 1) / _GROUP)
_STEPS = _MAX_TAPS + 768

TRACE = np.dtype(
    [
        ("samples_a_frame", "f8"),
        ("reach", "i8"),
        ("bridged_gap", "i8"),
        ("samples", "i8"),  # taken so far
        ("last_value", "f8"),
        ("gap", "i8"),  # missing samples since the last value
        ("missing", "i8"),
        ("whole_until", "i8"),  # the samples before this index are all whole numbers
        ("steps_held", "i8"),
        ("steps", "f4", _STEPS + math.ceil(_AT_ONCE * MAX_FS / FRAME_HZ)),
        ("missing_by_step", "i8", _STEPS),
        ("places", "i8", _FRAMES_A_FEED + 1 + _AT_ONCE),  # of the new frames in `steps`, in phases
        ("frames", "i8"),  # made so far
        ("origin", "i8"),  # the frame at index 0 of the arrays below
        ("slope", "f4", CAPACITY),  # change in level over one frame
        ("missing_by_frame", "i8", CAPACITY),
    ],
    align=True,
)


def start_trace(trace: Record, fs: float) -> Floats:
    """Prepare a zeroed record, as if all before it was missing. Return the taps for `feed`."""
    trace["samples_a_frame"] = fs / FRAME_HZ
    trace["reach"] = math.ceil(REACH_S * fs)
    trace["bridged_gap"] = round(BRIDGED_GAP_S * fs)
    trace["gap"] = trace["bridged_gap"] + 1
    trace["steps_held"] = _MAX_TAPS
    trace["origin"] = -HISTORY
    trace["missing_by_frame"][:HISTORY] = np.arange(-HISTORY, 0) * fs / FRAME_HZ
    return _design_taps(fs)


@lru_cache(maxsize=32)
def _design_taps(fs: float) -> Floats:
    """A least-squares low-pass for each fraction of a sample, with nulls wherever hum lands."""
    reach = math.ceil(REACH_S * fs)
    grid = np.linspace(0, fs / 2, 8 * reach + 64)
    hum = np.outer([50, 60, 100, 120, 150, 180], [0.99, 1.0, 1.01]).ravel()
    hum = np.abs((hum + fs / 2) % fs - fs / 2)
    hum = hum[hum > 36]
    stop = min(STOP_HZ, hum.min() + 4)
    gain = np.cos(np.clip((grid - PASS_HZ) / (stop - PASS_HZ), 0, 1) * np.pi / 2) ** 2
    gain /= np.sinc(grid / fs)  # what differencing loses
    turns = 2j * np.pi * np.concatenate([grid, hum])[:, None] / fs
    gain = np.concatenate([gain, np.zeros(len(hum))])[:, None]
    weight = np.concatenate([[30.0], np.ones(len(grid) - 1), np.full(len(hum), 30.0)])[:, None]

    # A difference lies half a sample before the sample that ends it.
    basis = weight * np.exp(turns * (np.arange(1 - reach, reach + 1) - 0.5))
    wanted = weight * gain * np.exp(turns * ((np.arange(_PHASES) + 0.5) / _PHASES - 0.5))
    taps = np.linalg.lstsq(
        np.vstack([basis.real, basis.imag]), np.vstack([wanted.real, wanted.imag]), rcond=None
    )[0].T
    return aligned(np.pad(taps * fs / FRAME_HZ, ((0, 0), (-2 * reach % _GROUP, 0))))


@small_step
def known_at(trace: Record, frame: int) -> int:
    """The index of the sample that completes this frame."""
    return int(frame * trace.samples_a_frame + 0.5) + trace.reach


@small_step
def must_slide(trace: Record) -> bool:
    return trace.frames - trace.origin >= HISTORY + _SLIDE


@small_step
def slide_row(row: Floats) -> None:
    for i in range(CAPACITY - _SLIDE):
        row[i] = row[i + _SLIDE]


@step
def feed(trace: Record, taps: Floats, samples: Samples, start: int) -> int:
    """Take some of `samples[start:]`, and return where to go on.

    If `must_slide` was true, the frame arrays have moved by `slide_row`.
    """
    if must_slide(trace):
        slide_row(trace.slope)
        slide_row(trace.missing_by_frame)
        trace.origin += _SLIDE
    if trace.steps_held == _STEPS:
        for i in range(_MAX_TAPS):
            trace.steps[i] = trace.steps[_STEPS - _MAX_TAPS + i]
            trace.missing_by_step[i] = trace.missing_by_step[_STEPS - _MAX_TAPS + i]
        trace.steps_held = _MAX_TAPS
    room = min(_STEPS - trace.steps_held, int(_FRAMES_A_FEED * trace.samples_a_frame))
    stop = min(len(samples), start + room)
    _differentiate(trace, samples[start:stop])
    _make_frames(trace, taps)
    return stop


@small_step
def _differentiate(trace: Record, samples: Samples) -> None:
    steps = trace.steps[trace.steps_held :]
    missing_by_step = trace.missing_by_step[trace.steps_held :]
    # The usual case, with nothing missing, in loops that vectorise.
    steps[0] = samples[0] - trace.last_value
    for i in range(len(samples) - 1):
        steps[i + 1] = samples[i + 1] - samples[i]
    missing, broken = trace.missing, trace.gap
    for i in range(len(samples)):
        missing_by_step[i] = missing
        broken += math.isnan(samples[i])
    if broken:
        _bridge_gaps(trace, samples, steps, missing_by_step)
    else:
        trace.last_value = samples[-1]

    if trace.whole_until == trace.samples:
        for value in samples:
            if value > np.floor(value):
                break
            trace.whole_until += 1
    trace.steps_held += len(samples)
    trace.samples += len(samples)


@small_step
def _bridge_gaps(trace: Record, samples: Samples, steps: Floats, missing_by_step: Record) -> None:
    for i in range(len(samples)):
        steps[i] = 0
        if math.isnan(samples[i]):
            trace.gap += 1
            trace.missing += 1
        else:
            if trace.gap <= trace.bridged_gap:
                steps[i] = samples[i] - trace.last_value
            trace.last_value, trace.gap = samples[i], 0
        missing_by_step[i] = trace.missing


@small_step
def _make_frames(trace: Record, taps: Floats) -> None:
    """Four at a time. What is written past the new frames is overwritten before it is used."""
    stop = int((trace.samples - trace.reach) / trace.samples_a_frame) - 1
    while known_at(trace, stop) < trace.samples:
        stop += 1
    first, count = trace.frames, stop - trace.frames
    at, to_step = first - trace.origin, trace.steps_held - trace.samples
    # In a loop of their own, so that no sum waits for its place to be worked out.
    for k in range(count + _AT_ONCE):
        phase = int(((first + k) * trace.samples_a_frame + 0.5) * _PHASES)
        trace.places[k] = phase + to_step * _PHASES
    for k in range(0, count, _AT_ONCE):
        early = pair_sums(_products(trace, taps, k), _products(trace, taps, k + 1))
        late = pair_sums(_products(trace, taps, k + 2), _products(trace, taps, k + 3))
        sums = pair_sums(early, late)
        sums = pair_sums(sums, sums)
        store(trace.slope, at + k, pair_sums(sums, sums))
    missing, missing_by_frame = trace.missing, trace.missing_by_frame[at:]
    for k in range(count):
        missing_by_frame[k] = missing
    for k in range(count if trace.missing_by_step[0] != missing else 0):
        missing_by_frame[k] = trace.missing_by_step[trace.places[k] // _PHASES]
    trace.frames += max(count, 0)


@small_step
def _products(trace: Record, taps: Floats, k: int) -> Record:
    """They add up to the slope of the `k`th new frame."""
    length, place = taps.shape[1], trace.places[uintp(k)]
    first_tap, first_step = place % _PHASES * length, place // _PHASES + (trace.reach + 1 - length)
    sums, i = load(taps, first_tap, _GROUP) * load(trace.steps, first_step, _GROUP), _GROUP
    while i < length:
        sums = sums + load(taps, first_tap + i, _GROUP) * load(trace.steps, first_step + i, _GROUP)
        i += _GROUP
    return sums


@small_step
def missing_share(trace: Record, first: int, last: int) -> float:
    """How much is missing between two indices of the frame arrays."""
    missing = trace.missing_by_frame[last] - trace.missing_by_frame[first]
    return missing / ((last - first) * trace.samples_a_frame)
