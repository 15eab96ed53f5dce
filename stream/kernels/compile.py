"""How kernels are compiled and cached."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numba import njit

# A NumPy record that a kernel reads and writes by field name.
Record = Any
Decorator = Callable[[Callable[..., Any]], Any]
# With a plain 0, Numba would compile each step twice: for the constant, and for any integer.
ZERO: Any = np.intp(0)

_SOURCES = ("kernels", "filters", "beats", "rhythm")

# Checks every index, and raises `IndexError`. It is slower, and so is for tests.
CHECKED = os.environ.get("ECG_CHECKED") == "1"

_compile: Callable[..., Any] = partial(njit, error_model="numpy", boundscheck=CHECKED)
# Leaving out the wrappers for Python, and the reference counting that code without allocation does
# not need, shortens both the first compile and each call.
_inner = partial(_compile, no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)

# Called from kernels only.
step: Decorator = _inner()
# The same, for a few lines in an inner loop.
small_step: Decorator = _inner(forceinline=True)
# A step whose sums may be reordered, so that they vectorise. Results stay the same however the
# input is cut, provided that each sum covers one whole window or frame of the state.
summing_step: Decorator = _inner(fastmath={"reassoc", "contract"})


def kernel(function: Callable[..., Any], **options: bool) -> Any:
    """Called from Python with a block, and cached on disk."""
    if CHECKED:  # the cache holds the unchecked kernels
        return _compile(nogil=True, **options)(function)
    try:
        compiled = _compile(cache=True, nogil=True, no_cfunc_wrapper=True, **options)(function)
    except RuntimeError:  # there is no folder to write to, so each start has to compile
        return _compile(nogil=True, **options)(function)
    # Numba watches only the kernel's own file, and would keep stale steps from other files.
    with suppress(AttributeError):
        compiled._cache._cache_file._source_stamp = _digest_of_sources()
    return compiled


# A kernel that allocates nothing. Its arguments need no reference counts, so a call costs less.
packet_kernel: Decorator = partial(kernel, _nrt=False)


@cache
def _digest_of_sources() -> str:
    paths = sorted(
        path for room in _SOURCES for path in Path(__file__).parents[1].glob(f"{room}/**/*.py")
    )
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()
