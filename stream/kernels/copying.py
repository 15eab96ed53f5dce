"""Copies of a running stage, for `pickle` and `copy`.

A stage owns each of its arrays whole. It must keep no view into one, since a copy would part them.
"""

import io
import pickle
from typing import Any

from stream.kernels.network import Floats, fitted_model, name_of_model


class Copyable:
    """Travels as one string of bytes.

    Dask, Ray and joblib hand over arrays in shared or read-only memory, where kernels could not
    keep their state.
    """

    def __getstate__(self) -> bytes:
        file = io.BytesIO()
        _Packer(file).dump(vars(self))
        return file.getvalue()

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(_Unpacker(io.BytesIO(state)).load())


class _Packer(pickle.Pickler):
    """Fitted models go by name, so that all copies in a process share them."""

    def persistent_id(self, value: Any) -> str | None:
        return name_of_model(value)


class _Unpacker(pickle.Unpickler):
    def persistent_load(self, name: str) -> Floats:
        return fitted_model(name)
