"""How kernels and their steps are compiled."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

from numba import njit

from stream.kernels.cache import keep_on_disk
from stream.kernels.linking import KernelCompiler, StepCompiler, for_general_types

# A NumPy record that a kernel reads and writes by field name.
Record = Any
Decorator = Callable[[Callable[..., Any]], Any]

# Checks every index, and raises `IndexError`. It is slower, and so is for tests.
CHECKED = os.environ.get("ECG_CHECKED") == "1"

_compile: Callable[..., Any] = partial(njit, error_model="numpy", boundscheck=CHECKED)


def _inner(**options: Any) -> Decorator:
    # Leaving out the wrappers for Python, and the reference counting that code without allocation
    # does not need, shortens both the first compile and each call.
    bare = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    decorate = _compile(pipeline_class=StepCompiler, **bare, **options)
    return lambda function: for_general_types(decorate(function))


# Called from kernels only.
step: Decorator = _inner()
# The same, for a few lines in an inner loop.
small_step: Decorator = _inner(forceinline=True)
# A step whose sums may be reordered, so that they vectorise. Results stay the same however the
# input is cut, provided that each sum covers one whole window or frame of the state.
summing_step: Decorator = _inner(fastmath={"reassoc", "contract"})


def kernel(function: Callable[..., Any], **options: bool) -> Any:
    """Called from Python with a block, and cached on disk."""
    compiled = _compile(
        nogil=True, no_cfunc_wrapper=True, pipeline_class=KernelCompiler, **options
    )(function)
    if not CHECKED:  # the cache holds the unchecked kernels
        keep_on_disk(compiled)
    return compiled


# A kernel that allocates nothing. Its arguments need no reference counts, so a call costs less.
packet_kernel: Decorator = partial(kernel, _nrt=False)
