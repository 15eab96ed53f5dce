"""The baseline filters, by the names that users give."""

from collections.abc import Callable

from stream.beats.morphology_adaptive import AdaptiveMorphologyBaseline
from stream.filters.base import Filter
from stream.filters.linear import LinearBaseline
from stream.filters.morphology import MorphologyBaseline
from stream.filters.nlms import NlmsBaseline
from stream.filters.tracer import TracerBaseline
from stream.settings import check_choice

_BASELINES: dict[str, Callable[[float], Filter]] = {
    "linear": LinearBaseline,
    "morphology": MorphologyBaseline,
    "morphology-adaptive": AdaptiveMorphologyBaseline,
    "tracer": TracerBaseline,
    "nlms": NlmsBaseline,
}


def make_baseline(name: str, fs: float) -> Filter:
    return _BASELINES[check_choice("baseline", name, list(_BASELINES))](fs)
