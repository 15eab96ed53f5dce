"""Four ways to make one beat of several, sample by sample (Kim, Jeon and Yoon, 1999).

Each takes beats as rows and the level to subtract from each, and fills `out`.
"""

from collections.abc import Callable

import numpy as np

from drivers.source import Samples
from stream.kernels.compile import kernel, step

# With fewer beats than this, dropping one at each end would drop most of them.
FEWEST_TO_TRIM = 5


@kernel
def mean(beats: Samples, levels: Samples, out: Samples) -> None:
    share = 1.0 / len(beats)
    for k in range(len(out)):
        out[k] = 0.0
    for row in range(len(beats)):
        level = levels[row]
        for k in range(len(out)):
            out[k] += share * (beats[row, k] - level)


@kernel
def trimmed_mean(beats: Samples, levels: Samples, out: Samples) -> None:
    """Without the highest and the lowest value: a tenth at each end, of the dozen beats kept."""
    lowest, highest = np.empty(len(out)), np.empty(len(out))
    for k in range(len(out)):
        out[k] = lowest[k] = highest[k] = beats[0, k] - levels[0]
    for row in range(1, len(beats)):
        level = levels[row]
        for k in range(len(out)):
            value = beats[row, k] - level
            out[k] += value
            lowest[k] = value if value < lowest[k] else lowest[k]
            highest[k] = value if value > highest[k] else highest[k]
    trimmed = 1 if len(beats) >= FEWEST_TO_TRIM else 0
    share = 1.0 / (len(beats) - 2 * trimmed)
    for k in range(len(out)):
        out[k] = share * (out[k] - trimmed * (lowest[k] + highest[k]))


@step
def _sort_column(beats: Samples, levels: Samples, column: int, values: Samples) -> None:
    for row in range(len(beats)):
        value, place = beats[row, column] - levels[row], row
        while place and values[place - 1] > value:
            values[place] = values[place - 1]
            place -= 1
        values[place] = value


@kernel
def median(beats: Samples, levels: Samples, out: Samples) -> None:
    values = np.empty(len(beats))
    for k in range(len(out)):
        _sort_column(beats, levels, k, values)
        out[k] = 0.5 * (values[(len(values) - 1) // 2] + values[len(values) // 2])


@kernel
def mode(beats: Samples, levels: Samples, out: Samples) -> None:
    """The half-sample mode: keep the half that lies closest together, until two values are left."""
    values = np.empty(len(beats))
    for k in range(len(out)):
        _sort_column(beats, levels, k, values)
        first, count = 0, len(values)
        while count > 2:
            half, best = (count + 1) // 2, first
            for start in range(first + 1, first + count - half + 1):
                if (
                    values[start + half - 1] - values[start]
                    < values[best + half - 1] - values[best]
                ):
                    best = start
            first, count = best, half
        out[k] = 0.5 * (values[first] + values[first + count - 1])


COMBINERS: dict[str, Callable[[Samples, Samples, Samples], None]] = {
    "trimmed-mean": trimmed_mean,
    "mean": mean,
    "median": median,
    "mode": mode,
}
