"""ecg-stream: a real-time ECG engine. It is not a medical device."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stream.analysis.python import analyze, read
    from stream.engine import Engine, find_beats
    from stream.pipeline.watching import watch

__all__ = ["Engine", "analyze", "find_beats", "read", "watch"]
_HOMES = {
    "analyze": "stream.analysis.python",
    "read": "stream.analysis.python",
    "watch": "stream.pipeline.watching",
}


def __getattr__(name: str) -> Any:
    # Numba takes most of a second to import, which `--help` should not pay.
    if name in __all__:
        return getattr(import_module(_HOMES.get(name, "stream.engine")), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
