"""Fits one network of `stream.kernels.network` by Adam, with dropout and a falling step size."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from stream.kernels.network import FIRST, SECOND, Floats, pack

_BATCH = 512
_PEAK_RATE = 4e-3


@dataclass(frozen=True, slots=True)
class Examples:
    features: Floats
    # A column for each output. For classes, 1 marks each that would be right. For questions that
    # stand alone, 1 is yes, 0 is no and -1 is unknown.
    answers: NDArray[np.int8]
    weights: NDArray[np.floating]

    @staticmethod
    def joined(parts: Sequence["Examples"]) -> "Examples":
        return Examples(
            np.concatenate([part.features for part in parts]),
            np.concatenate([part.answers for part in parts]),
            np.concatenate([part.weights for part in parts]),
        )

    def only(self, rows: NDArray[np.bool_]) -> "Examples":
        return Examples(self.features[rows], self.answers[rows], self.weights[rows])


def fit_network(
    examples: Examples,
    rng: Generator,
    *,
    inputs: int,
    classes: bool,
    steps: int,
    decay: float,
    jitter: float,
    units: int = FIRST,
) -> Floats:
    """A model row. Its outputs are softmax scores for `classes`, and else each answer's log-odds.

    Examples are drawn in proportion to their weight. `jitter` is the noise added to features, in
    standard deviations.
    """
    sample = examples.features[:: 1 + len(examples.features) // 100_000]
    mean, spread = sample.mean(axis=0), sample.std(axis=0) + np.float32(0.02)
    sizes = [len(mean), units, SECOND, examples.answers.shape[1]]
    shapes = [shape for a, b in pairwise(sizes) for shape in ((a, b), (b,))]
    flat, gradient = np.zeros((2, sum(int(np.prod(shape)) for shape in shapes)), np.float32)
    w1, b1, w2, b2, w3, b3 = _views(flat, shapes)
    slopes = _views(gradient, shapes)
    for weights in (w1, w2, w3):
        weights[:] = rng.normal(0, np.sqrt(1 / len(weights)), weights.shape)
    momentum, power = np.zeros_like(flat), np.zeros_like(flat)
    # Drawing noise anew for each batch would cost more than the network does.
    noise = (jitter * rng.standard_normal((16 * _BATCH, len(mean))) - mean / spread).astype("f4")
    kept = (rng.random((16 * _BATCH, units)) > 0.05).astype(np.float32) / np.float32(0.95)
    draws = rng.multinomial(steps * _BATCH, examples.weights / examples.weights.sum(dtype=float))
    order = rng.permutation(np.repeat(np.arange(len(draws)), draws)).reshape(steps, _BATCH)

    for step, rows in enumerate(order, 1):
        at = rng.integers(15 * _BATCH)
        x = examples.features[rows] / spread + noise[at : at + _BATCH]
        open1 = x @ w1 + b1
        gate1 = (open1 > 0) * kept[at : at + _BATCH]
        first = open1 * gate1
        second = np.maximum(first @ w2 + b2, 0)
        error3 = _error(second @ w3 + b3, examples.answers[rows], classes) / _BATCH
        error2 = (error3 @ w3.T) * (second > 0)
        error1 = (error2 @ w2.T) * gate1
        for layer, (seen, error) in enumerate(((x, error1), (first, error2), (second, error3))):
            np.matmul(seen.T, error, out=slopes[2 * layer])
            error.sum(axis=0, out=slopes[2 * layer + 1])
        rate = _PEAK_RATE * min(step / 100, 1 - step / (steps + 1))
        momentum += 0.1 * (gradient - momentum)
        power += max(0.01, 1 / step) * (gradient * gradient + 1e-20 - power)
        flat -= rate * (momentum / (np.sqrt(power) + 1e-7) + decay * flat)
        if step % 50 == 0:  # subnormal numbers are very slow
            for values in (flat, momentum):
                values[np.abs(values) < 1e-12] = 0
    return pack([(w1 / spread[:, None], b1 - (mean / spread) @ w1), (w2, b2), (w3, b3)], inputs)


def _views(flat: Floats, shapes: Sequence[tuple[int, ...]]) -> list[Floats]:
    ends = np.cumsum([np.prod(shape) for shape in shapes])
    return [part.reshape(shape) for part, shape in zip(np.split(flat, ends), shapes, strict=False)]


def _error(scores: Floats, answers: NDArray[np.int8], classes: bool) -> Floats:
    odds = np.exp(np.clip(scores, -20, 20))
    if not classes:
        return (odds / (1 + odds) - answers) * (answers >= 0)
    right = odds * answers
    return odds / odds.sum(axis=1, keepdims=True) - right / right.sum(axis=1, keepdims=True)
