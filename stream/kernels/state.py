"""How a kernel keeps its state: in one record with named fields, and in rings.

Numba takes the record as a single argument, which keeps a call cheap. Arrays inside it have one
size for all rates, so that one compile serves all.
"""

import math

import numpy as np

from drivers.source import Samples
from stream.kernels.compile import Record


def new_state(dtype: np.dtype, **fields: float | Samples) -> Record:
    """An array of one record, zero but for `fields`."""
    state = np.zeros(1, dtype)
    for name, value in fields.items():
        state[name] = value
    return state


def new_ring(at_least: float) -> Samples:
    """A ring of missing samples. Sample `n` goes at `n & (len(ring) - 1)`."""
    return np.full(2 ** math.ceil(math.log2(at_least)), np.nan)
