"""How the `adaptive` detector and the `template` classifier are compiled."""

from typing import Any

from numba import njit

# A NumPy record that a kernel reads and writes by field name.
Record = Any

# Called from Python with a block.
kernel = njit(cache=True, nogil=True, error_model="numpy")

# Called from kernels only. Leaving out the wrappers for Python, and the reference counting that
# code without allocation does not need, shortens both the first compile and each call.
step = njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)

# The same, for a few lines in an inner loop.
small_step = njit(
    error_model="numpy",
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
    _nrt=False,
    forceinline=True,
)
