"""How a kernel keeps its state."""

import math
from typing import Any

import numpy as np

from drivers.source import Samples

# An array of records with named fields, or one record of it. Numba takes it as a single argument,
# which keeps a call cheap. Arrays inside it have one size for all rates, so one compile serves all.
State = Any


def new_state(dtype: np.dtype, **fields: float | Samples) -> State:
    """An array of one record, zero but for `fields`."""
    state = np.zeros(1, dtype)
    for name, value in fields.items():
        state[name] = value
    return state


def new_ring(at_least: float) -> Samples:
    """A ring of missing samples. Sample `n` goes at `n & (len(ring) - 1)`."""
    return np.full(2 ** math.ceil(math.log2(at_least)), np.nan)
