"""The published detectors and classifiers, by the names that users give."""

from collections.abc import Callable

import numpy as np

from stream.beats.peak_detector import PeakDetector
from stream.beats.rule_classifier import RuleClassifier
from stream.filters.base import Filter
from stream.filters.compose import Chain, Without
from stream.filters.fir import SymmetricFir, low_pass_taps
from stream.filters.morphology import Stage
from stream.filters.tracer import PeakValues, TracerBaseline
from stream.settings import check_choice

# Lower peaks are no beats, however quiet the signal. Only a calibrated signal has this limit.
FLOOR_MV = 0.1
# Against the noise that a narrow element and a second derivative would let through.
CUTOFF_HZ = 30.0
THRESHOLD_ELEMENT_S = 0.08
# The paper's 41.7 ms gives many more false beats in other patients.
TRACER_HOLD_S = 0.028
CURVATURE_LAG_S = 0.025


def threshold_heights(fs: float) -> Filter:
    """What the first stage of morphology cuts away: the QRS complexes."""
    smooth = SymmetricFir(low_pass_taps(fs, CUTOFF_HZ))
    return Chain(smooth, Without(Stage(fs, THRESHOLD_ELEMENT_S)))


def tracer_heights(fs: float, hold_s: float = TRACER_HOLD_S) -> Filter:
    return Chain(TracerBaseline(fs, hold_s), PeakValues(fs, hold_s))


def second_derivative_heights(fs: float) -> Filter:
    """Scaled so that a narrow peak keeps its height."""
    lag = round(CURVATURE_LAG_S * fs)
    difference = np.zeros(2 * lag + 1)
    difference[[0, lag, -1]] = -0.5, 1.0, -0.5
    return SymmetricFir(np.convolve(difference, low_pass_taps(fs, CUTOFF_HZ)))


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
