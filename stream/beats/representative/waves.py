"""Where P, QRS and T start and end on a representative beat, by a small convolutional network.

The beat is resampled to frames, and every four frames make a cell of sixteen values. Each layer
mixes a cell with the two that lie a set distance to either side. For each bound, the last layer
gives every cell the log-odds that the bound is there rather than absent, and its place within it.
"""

import math

import numpy as np
from numpy import uintp

from drivers.source import Samples
from stream.kernels.compile import kernel, small_step, step
from stream.kernels.lanes import load, maximum, store
from stream.kernels.network import Floats

BEFORE_S, AFTER_S = 0.5, 0.7  # around R: room for a PR of 400 ms and a QT of 650 ms
BOUNDS = ("p_onset", "p_offset", "qrs_onset", "qrs_offset", "t_onset", "t_offset")
P_ONSET, P_OFFSET, QRS_ONSET, QRS_OFFSET, T_ONSET, T_OFFSET = range(len(BOUNDS))

FRAME_S, CELL_FRAMES = 0.004, 4
CELL_S = FRAME_S * CELL_FRAMES
CELLS, WIDTH = 76, 16
DISTANCES = (1, 1, 2, 4, 8, 16, 3, 1)  # in cells, for each layer
PLACES_AT = 8  # in a cell of the last layer, after the log-odds

# A bound is known if it lies within so many cells of its likeliest one with at least this chance.
# No interval depends on the end of P or the start of T, so the best guess will do for those.
NEAR_CELLS = (1, 1, 1, 1, 2, 2)
LEAST_CHANCE = (0.5, 0.0, 0.5, 0.5, 0.0, 0.5)

_SPARE = 3  # frames at each end, for slopes
_FRAMES = CELLS * CELL_FRAMES + 2 * _SPARE
_R_FRAME = _SPARE + round(BEFORE_S / FRAME_S)
_QRS_FRAMES = round(0.08 / FRAME_S)  # to each side of R
_MARGIN = max(DISTANCES) * WIDTH
_SIZE = CELLS * WIDTH
_BOUND_COUNT = len(BOUNDS)


@step
def _resample(wave: Samples, r_index: int, fs: float, frames: Floats) -> None:
    """Each frame is a mean over its own length, or over one sample's if that is longer."""
    stride = FRAME_S * fs
    span, end = max(stride, 1.0), len(wave) - 1e-6
    for k in range(_FRAMES):
        first = r_index + 0.5 + (k - _R_FRAME) * stride - span / 2
        first = min(max(first, 0.0), end - span)
        last = first + span
        low, high = int(first), int(last)
        total = wave[uintp(high)] * (last - high) - wave[uintp(low)] * (first - low)
        while low < high:
            total += wave[uintp(low)]
            low += 1
        frames[k] = total / span


@step
def describe(wave: Samples, r_index: int, fs: float, frames: Floats, cells: Floats) -> None:
    """Fill the network's input, which is the same for any gain, offset and polarity."""
    _resample(wave, r_index, fs, frames)
    zero, lowest, highest = 0.0, frames[_R_FRAME], frames[_R_FRAME]
    for k in range(_FRAMES):
        zero += frames[k] / _FRAMES
    for k in range(_R_FRAME - _QRS_FRAMES, _R_FRAME + _QRS_FRAMES):
        lowest, highest = min(lowest, frames[k]), max(highest, frames[k])
    gain = math.copysign(1.0 / (highest - lowest + 1e-30), frames[_R_FRAME] - zero)
    for cell in range(CELLS):
        k, at = _SPARE + cell * CELL_FRAMES, cell * WIDTH
        level = (load(frames, k, 4) - zero) * gain
        fast = (load(frames, k + 1, 4) - load(frames, k - 1, 4)) * gain
        slow = load(frames, k + 2, 4) - load(frames, k - 2, 4)
        slow = (slow + load(frames, k + 3, 4) - load(frames, k - 3, 4)) * gain + fast
        # Squashed, so that a P wave counts beside a QRS ten times as high.
        store(cells, at, level * 2.0 / (abs(level) + 0.25))
        store(cells, at + 4, fast * 2.0 / (abs(fast) + 0.08))
        store(cells, at + 8, slow * 2.0 / (abs(slow) + 0.12))
        time_s = (k - _R_FRAME) * FRAME_S
        cells[at + 12] = 2.0 * time_s
        cells[at + 13] = time_s / (abs(time_s) + 0.05)
        cells[at + 14] = 0.1 / (abs(time_s) + 0.05)
        cells[at + 15] = 0.0


@small_step
def _add_layer(weights: Floats, distance: int, inputs: Floats, sums: Floats) -> None:
    """Four cells at a time, so that no addition waits for the one before."""
    bias = load(weights, 0, WIDTH)
    for at in range(0, _SIZE, 4 * WIDTH):
        a, b = load(sums, at, WIDTH) + bias, load(sums, at + WIDTH, WIDTH) + bias
        c, d = load(sums, at + 2 * WIDTH, WIDTH) + bias, load(sums, at + 3 * WIDTH, WIDTH) + bias
        for tap in range(3):
            first = _MARGIN + at + (tap - 1) * distance * WIDTH
            for i in range(WIDTH):
                row = load(weights, (1 + tap * WIDTH + i) * WIDTH, WIDTH)
                a = a + row * inputs[uintp(first + i)]
                b = b + row * inputs[uintp(first + i + WIDTH)]
                c = c + row * inputs[uintp(first + i + 2 * WIDTH)]
                d = d + row * inputs[uintp(first + i + 3 * WIDTH)]
        store(sums, at, a)
        store(sums, at + WIDTH, b)
        store(sums, at + 2 * WIDTH, c)
        store(sums, at + 3 * WIDTH, d)


@small_step
def _locate(scores: Floats, bound: int) -> float:
    """In seconds from R, or NaN."""
    best, top = 0, scores[bound]
    for cell in range(CELLS):
        if scores[cell * WIDTH + bound] > top:
            best, top = cell, scores[cell * WIDTH + bound]
    total, near, place = math.exp(min(-top, 30.0)), 0.0, 0.0
    for cell in range(CELLS):
        score = scores[cell * WIDTH + bound] - top
        if score > -7.0:
            odds = math.exp(score)
            total += odds
            if abs(cell - best) <= NEAR_CELLS[bound]:
                near += odds
                place += odds * (cell + scores[cell * WIDTH + PLACES_AT + bound])
    return place / near * CELL_S - BEFORE_S if near >= LEAST_CHANCE[bound] * total else math.nan


def new_workspace() -> tuple[Floats, Floats]:
    """For `describe`: the frames and the cells."""
    return np.zeros(_FRAMES, np.float32), np.zeros(_SIZE, np.float32)


@kernel
def find_bounds(model: Floats, wave: Samples, r_index: int, fs: float, bounds: Samples) -> None:
    """Fill `bounds` in seconds from R. NaN stands for one that is absent or unclear."""
    room = np.empty(2 * _SIZE + 2 * _MARGIN + _FRAMES, np.float32)
    for k in range(len(room)):
        room[k] = 0.0
    sums, inputs, frames = room[:_SIZE], room[_SIZE:-_FRAMES], room[-_FRAMES:]
    describe(wave, r_index, fs, frames, inputs[_MARGIN:])
    for layer in range(len(DISTANCES)):
        _add_layer(model[layer], DISTANCES[layer], inputs, sums)
        if layer < len(DISTANCES) - 1:
            # Each layer adds to the sums of those before it, but the last starts from nothing.
            kept = 0.0 if layer == len(DISTANCES) - 2 else 1.0
            for at in range(0, _SIZE, WIDTH):
                store(inputs, _MARGIN + at, maximum(load(sums, at, WIDTH), 0.0))
                store(sums, at, load(sums, at, WIDTH) * kept)
    for bound in range(_BOUND_COUNT):
        bounds[bound] = _locate(sums, bound)
