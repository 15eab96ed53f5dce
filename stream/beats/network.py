"""Small fitted networks: features in, two layers of rectified units, class scores out.

A model is a matrix with one network a row. Row 0 takes the quick look that settles most cases. The
other rows take the careful look, with more features, and their scores are averaged.
"""

from collections.abc import Sequence
from functools import cache
from importlib.resources import files

import numpy as np
from numpy.typing import NDArray

from stream.beats.kernel import Record, small_step, step
from stream.lanes import load, maximum, store

Floats = NDArray[np.float32]

FIRST, SECOND, SCORES = 64, 32, 4

# Within a row, each layer is its biases and then one run of weights for each of its inputs.
_SECOND_AT = SCORES * (SECOND + 1)
_FIRST_AT = _SECOND_AT + SECOND * (FIRST + 1)

WORKSPACE = np.dtype(
    [("first", "f4", FIRST), ("second", "f4", SECOND), ("scores", "f4", SCORES)], align=True
)


def pack(layers: Sequence[tuple[Floats, Floats]], inputs: int) -> Floats:
    """One row of a model, from the (weights, biases) of three layers, padded with zeros."""
    shapes = ((inputs, FIRST), (FIRST, SECOND), (SECOND, SCORES))
    parts = []
    for (weights, biases), (rows, columns) in zip(layers, shapes, strict=True):
        part = np.zeros((rows + 1, columns), np.float32)
        part[0, : len(biases)] = biases
        part[1 : 1 + len(weights), : len(biases)] = weights
        parts.append(part.ravel())
    return np.concatenate(parts[::-1])


def blank_model(inputs: int) -> Floats:
    return np.zeros((2, _FIRST_AT + FIRST * (inputs + 1)), np.float32)


@cache
def fitted_model(name: str) -> Floats:
    """A model that `scripts/fit.py` made."""
    with (files("stream.beats") / "models" / f"{name}.npy").open("rb") as file:
        return np.load(file).astype(np.float32)


@small_step
def put(features: Floats, start: int, values: Record) -> None:
    """Write a tuple of features."""
    for i in range(len(values)):
        features[start + i] = values[i]


@step
def score(model: Floats, careful: bool, features: Floats, count: int, work: Record) -> None:
    """Leave the scores for the first `count` features, an even number, in `work.scores`."""
    first_row, rows = (1, len(model) - 1) if careful else (0, 1)
    store(work.scores, 0, load(model, 0, SCORES) * 0)
    for row in range(first_row, first_row + rows):
        weights = model[row]
        # Each layer keeps several sums, so that none waits for the one before.
        even = load(weights, _FIRST_AT, FIRST)
        odd = even * 0
        for i in range(0, count, 2):
            even = even + load(weights, _FIRST_AT + (i + 1) * FIRST, FIRST) * features[i]
            odd = odd + load(weights, _FIRST_AT + (i + 2) * FIRST, FIRST) * features[i + 1]
        store(work.first, 0, maximum(even + odd, 0))

        second = load(weights, _SECOND_AT, SECOND)
        for i in range(0, FIRST, 4):
            at = _SECOND_AT + (i + 1) * SECOND
            second = second + (
                load(weights, at, SECOND) * work.first[i]
                + load(weights, at + SECOND, SECOND) * work.first[i + 1]
                + load(weights, at + 2 * SECOND, SECOND) * work.first[i + 2]
                + load(weights, at + 3 * SECOND, SECOND) * work.first[i + 3]
            )
        store(work.second, 0, maximum(second, 0))

        scores = load(weights, 0, SCORES)
        for i in range(0, SECOND, 2):
            scores = scores + (
                load(weights, (i + 1) * SCORES, SCORES) * work.second[i]
                + load(weights, (i + 2) * SCORES, SCORES) * work.second[i + 1]
            )
        store(work.scores, 0, load(work.scores, 0, SCORES) + scores / rows)
