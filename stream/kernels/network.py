"""Small fitted networks: features in, two layers of rectified units, class scores out.

A model is a matrix with one network a row. Row 0 takes the quick look that settles most cases. The
other rows take the careful look, with more features, and their scores are averaged.
"""

import math
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stream.kernels.compile import Record, small_step, step
from stream.kernels.lanes import load, maximum, store

Floats = NDArray[np.float32]

FIRST, SECOND, SCORES = 64, 32, 4
# The first layer is computed in blocks of units, and a small network leaves out the last.
BLOCK = 32
_CACHE_LINE = 16  # values
_LOG_SPLIT = 4096  # a position is logged in two parts, since float32 could not hold it

# Within a row, each layer or block is its biases and then one run of weights for each input.
_BLOCKS_AT = SCORES * (SECOND + 1)
_SECOND_AT = _CACHE_LINE * (_BLOCKS_AT // _CACHE_LINE + 1)
_FIRST_AT = _SECOND_AT + SECOND * (FIRST + 1)

_LOADED: list[tuple[str, Floats]] = []

WORKSPACE = np.dtype(
    [("first", "f4", BLOCK), ("second", "f4", SECOND), ("scores", "f4", SCORES)], align=True
)


def pack(layers: Sequence[tuple[Floats, Floats]], inputs: int) -> Floats:
    """One row of a model, from the (weights, biases) of three layers, padded with zeros."""
    shapes = ((inputs, FIRST), (FIRST, SECOND), (SECOND, SCORES))
    first, second, scores = parts = [np.zeros((rows + 1, width)) for rows, width in shapes]
    for part, (weights, biases) in zip(parts, layers, strict=True):
        part[0, : len(biases)] = biases
        part[1 : 1 + len(weights), : len(biases)] = weights
    header = np.zeros(_SECOND_AT - _BLOCKS_AT)
    header[0] = math.ceil(len(layers[0][1]) / BLOCK)
    pieces = [scores, header, second, *np.hsplit(first, FIRST // BLOCK)]
    return np.concatenate([piece.ravel() for piece in pieces], dtype=np.float32)


def blank_model(inputs: int) -> Floats:
    return np.zeros((2, _FIRST_AT + FIRST * (inputs + 1)), np.float32)


def model_file(name: str) -> Path:
    return Path(__file__).parent / "models" / f"{name}.npy"


def aligned(values: NDArray[np.floating]) -> Floats:
    """A copy that starts at a cache line, so that no load straddles two."""
    room = np.empty(values.size + _CACHE_LINE, np.float32)
    skip = -room.ctypes.data // room.itemsize % _CACHE_LINE
    copy = room[skip : skip + values.size].reshape(values.shape)
    copy[:] = values
    return copy


@cache
def fitted_model(name: str) -> Floats:
    """A model that `scripts.fit` made."""
    model = aligned(np.load(model_file(name)))
    _LOADED.append((name, model))
    return model


def name_of_model(value: object) -> str | None:
    return next((name for name, model in _LOADED if model is value), None)


@step
def note_look(state: Record, log: Floats, careful: bool, position: float) -> None:
    """Keep a look's features for fitting, if the log has room."""
    if state.looks < len(log):
        row = log[state.looks]
        row[0], row[1], row[2] = careful, position // _LOG_SPLIT, position % _LOG_SPLIT
        for i in range(len(state.features)):
            row[3 + i] = state.features[i]
        state.looks += 1


def new_log(looks: int, features: int) -> Floats:
    return np.zeros((looks, 3 + features), np.float32)


def read_log(log: Floats) -> tuple[NDArray[np.bool_], NDArray[np.float64], Floats]:
    """For each look: whether it was careful, its input position, and its features."""
    return log[:, 0] > 0, log[:, 1].astype(float) * _LOG_SPLIT + log[:, 2], log[:, 3:]


@small_step
def put(features: Floats, start: int, values: Record) -> None:
    """Write a tuple of features."""
    for i in range(len(values)):
        features[start + i] = values[i]


@small_step
def _pair(weights: Floats, at: int, inputs: Floats, i: int) -> Record:
    first = load(weights, at + i * BLOCK, BLOCK) * inputs[np.uintp(i)]
    return first + load(weights, at + (i + 1) * BLOCK, BLOCK) * inputs[np.uintp(i + 1)]


@small_step
def _layer(weights: Floats, at: int, inputs: Floats, count: int) -> Record:
    """32 weighted sums of an even number of inputs, ordered so that few additions wait."""
    sums = _pair(weights, at, inputs, 0) * (count % 4 // 2)
    for i in range(count % 4, count, 4):
        sums = sums + (_pair(weights, at, inputs, i) + _pair(weights, at, inputs, i + 2))
    return sums


@step
def score(model: Floats, careful: bool, features: Floats, count: int, work: Record) -> None:
    """Leave the scores for the first `count` features, an even number, in `work.scores`."""
    first_row, rows = (1, len(model) - 1) if careful else (0, 1)
    block_size = (model.shape[1] - _FIRST_AT) // (FIRST // BLOCK)
    store(work.scores, 0, load(model, 0, SCORES) * 0)
    for row in range(first_row, first_row + rows):
        weights = model[row]
        second = load(weights, _SECOND_AT, SECOND)
        for block in range(int(weights[_BLOCKS_AT])):
            at = _FIRST_AT + block * block_size
            first = load(weights, at, BLOCK) + _layer(weights, at + BLOCK, features, count)
            store(work.first, 0, maximum(first, 0))
            at = _SECOND_AT + (1 + block * BLOCK) * SECOND
            second = second + _layer(weights, at, work.first, BLOCK)
        store(work.second, 0, maximum(second, 0))

        scores = load(weights, 0, SCORES)
        for i in range(0, SECOND, 2):
            scores = scores + (
                load(weights, (i + 1) * SCORES, SCORES) * work.second[i]
                + load(weights, (i + 2) * SCORES, SCORES) * work.second[i + 1]
            )
        store(work.scores, 0, load(work.scores, 0, SCORES) + scores / rows)
