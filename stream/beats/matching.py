"""Comparing a stretch of frames with a stored QRS shape."""

import math

import numpy as np

from stream.beats.windows import LAGS, QRS
from stream.kernels.compile import Record, small_step, step
from stream.kernels.lanes import first_at_least, largest, load, root, store, total
from stream.kernels.network import Floats

TINY = 1e-18  # keeps 0 / 0 away; its square is still a normal float32
# Most beats repeat the last in every way, with at least this correlation. So many in a row are
# given the network's last answer, which saves much of the time. Fitting looks at all of them.
REPEATED_SHAPE, MOST_REPEATS = 0.97, 9

MATCHER = np.dtype([("scales", "f4", LAGS), ("fits", "f4", LAGS)], align=True)


@small_step
def share(part: float, rest: float) -> float:
    """A ratio of two sizes that stays between 0 and 1; a half where they are equal."""
    return part / (part + rest + TINY)


@small_step
def norm(values: Record) -> float:
    return math.sqrt(total(values * values)) + TINY


@small_step
def cosine(first: Record, second: Record) -> float:
    return total(first * second) / (norm(first) * norm(second))


@small_step
def unlikeness(first: Record, second: Record) -> float:
    """0 for the same shape, 1 for unrelated ones. The root spreads out the near matches."""
    return math.sqrt(max(1 - cosine(first, second), 0.0))


@step
def aim(matcher: Record, frames: Floats, centre: int) -> None:
    """Prepare `align` for the frames around `centre`."""
    start = centre - QRS // 2 - LAGS // 2
    energy = load(frames, start, LAGS) * 0
    for i in range(start, start + QRS, 3):
        a, b, c = load(frames, i, LAGS), load(frames, i + 1, LAGS), load(frames, i + 2, LAGS)
        energy = energy + (a * a + b * b + c * c)
    store(matcher.scales, 0, 1 / (root(energy) + TINY))


@step
def align(matcher: Record, frames: Floats, centre: int, shape: Floats) -> tuple[float, float]:
    """The best correlation of `shape[:QRS]` with the frames, and its offset from `centre`."""
    start = centre - QRS // 2 - LAGS // 2
    products = load(frames, start, LAGS) * 0
    # Three at a time, so that few additions wait for one another.
    for i in range(0, QRS, 3):
        products = products + (
            load(frames, start + i, LAGS) * shape[i]
            + load(frames, start + i + 1, LAGS) * shape[i + 1]
            + load(frames, start + i + 2, LAGS) * shape[i + 2]
        )
    # The shape's size comes in last, so that the search need not wait for it.
    fits, size = products * load(matcher.scales, 0, LAGS), norm(load(shape, 0, QRS))
    store(matcher.fits, 0, fits)
    best = largest(fits)
    lag = first_at_least(fits, best)
    if lag == 0 or lag >= LAGS - 1:
        return best / size, float(lag - LAGS // 2)
    before, after = matcher.fits[lag - 1], matcher.fits[lag + 1]
    fraction = 0.5 * (after - before) / (2.0 * best - before - after + 1e-9 * size)
    return min(1.0, (best + 0.25 * (after - before) * fraction) / size), lag - LAGS // 2 + fraction


@step
def cut(frames: Floats, start: int, offset: float, out: Floats) -> None:
    """Fill `out`, a multiple of `QRS` long, from `start + offset` by cubic interpolation.

    It reads up to `CUT_MARGIN` frames beyond.
    """
    whole = math.floor(offset)
    x = np.float32(offset - whole)
    before, left = -x * (x - 1) * (x - 2) / 6, (x + 1) * (x - 1) * (x - 2) / 2
    right, after = -(x + 1) * x * (x - 2) / 2, (x + 1) * x * (x - 1) / 6
    for i in range(0, len(out), QRS):
        at = start + whole + i
        store(
            out,
            i,
            load(frames, at - 1, QRS) * before
            + load(frames, at, QRS) * left
            + load(frames, at + 1, QRS) * right
            + load(frames, at + 2, QRS) * after,
        )
