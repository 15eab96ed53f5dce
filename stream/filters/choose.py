"""The baseline filters, by the names that users give."""

from collections.abc import Callable

from stream.filters.base import Filter
from stream.filters.linear import LinearBaseline
from stream.settings import check_choice

_BASELINES: dict[str, Callable[[float], Filter]] = {
    "linear": LinearBaseline,
}


def make_baseline(name: str, fs: float) -> Filter:
    return _BASELINES[check_choice("baseline", name, list(_BASELINES))](fs)
