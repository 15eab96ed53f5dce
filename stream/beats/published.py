"""The published detectors and classifiers, by the names that users give."""

import numpy as np

from stream.beats.peak_detector import PeakDetector
from stream.beats.rule_classifier import RuleClassifier
from stream.filters.compose import Chain, Without
from stream.filters.fir import SymmetricFir, low_pass_taps
from stream.filters.morphology import Stage
from stream.filters.tracer import PeakValues, TracerBaseline
from stream.settings import check_choice

# Lower peaks are no beats, however quiet the signal. Only a calibrated signal has this limit.
FLOOR_MV = 0.1
THRESHOLD_ELEMENT_S = 0.08
THRESHOLD_CUTOFF_HZ = 30.0
CURVATURE_LAG_S = 0.025


def make_detector(name: str, fs: float, calibrated: bool) -> PeakDetector:
    check_choice("published detector", name, ("threshold", "tracer", "second-derivative"))
    if name == "threshold":
        heights = Chain(
            SymmetricFir(low_pass_taps(fs, THRESHOLD_CUTOFF_HZ)),
            Without(Stage(fs, THRESHOLD_ELEMENT_S)),
        )
    elif name == "tracer":
        heights = Chain(TracerBaseline(fs), PeakValues(fs))
    else:
        heights = Chain(_second_derivative(fs))
    floor = FLOOR_MV if calibrated else 0.0
    return PeakDetector(fs, heights, floor, thirty_percent=name == "threshold")


def make_classifier(name: str, fs: float) -> RuleClassifier:
    check_choice("published classifier", name, ("form-factor", "rr"))
    return RuleClassifier(fs, by_form_factor=name == "form-factor")


def _second_derivative(fs: float) -> SymmetricFir:
    lag = round(CURVATURE_LAG_S * fs)
    difference = np.zeros(2 * lag + 1)
    difference[[0, lag, -1]] = -0.5, 1.0, -0.5
    return SymmetricFir(np.convolve(difference, low_pass_taps(fs, THRESHOLD_CUTOFF_HZ)))
