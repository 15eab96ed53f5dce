"""The published detectors and classifiers, by the names that users give."""

from collections.abc import Callable

from stream.beats.published.classifier import RuleClassifier
from stream.beats.published.detector import PeakDetector
from stream.beats.published.second_derivative import second_derivative_heights
from stream.beats.published.threshold import threshold_heights
from stream.beats.published.tracer import tracer_heights
from stream.filters.base import Filter
from stream.settings import check_choice

# Lower peaks are no beats, however quiet the signal. Only a calibrated signal has this limit.
FLOOR_MV = 0.1

HEIGHTS: dict[str, Callable[[float], Filter]] = {
    "threshold": threshold_heights,
    "tracer": tracer_heights,
    "second-derivative": second_derivative_heights,
}


def make_detector(name: str, fs: float, calibrated: bool) -> PeakDetector:
    heights = HEIGHTS[check_choice("published detector", name, list(HEIGHTS))](fs)
    floor = FLOOR_MV if calibrated else 0.0
    return PeakDetector(fs, heights, floor, thirty_percent=name == "threshold")


def make_classifier(name: str, fs: float) -> RuleClassifier:
    check_choice("published classifier", name, ("form-factor", "rr"))
    return RuleClassifier(fs, by_form_factor=name == "form-factor")
