"""A detector and a classifier, chosen by name and joined."""

import numpy as np

from drivers.source import Samples
from stream.beats.fitted import AdaptiveDetector, AdaptiveTemplate, TemplateClassifier
from stream.beats.published import make_classifier, make_detector
from stream.beats.records import Beats, Classifier, Detector
from stream.settings import CLASSIFIERS, DETECTORS, check_choice


class BeatFinder:
    """The fitted stages reject hum themselves; the published ones need it removed first."""

    def __init__(self, fs: float, detector: str, classifier: str, calibrated: bool) -> None:
        self._fitted_detector = check_choice("detector", detector, DETECTORS) == "adaptive"
        self._fitted_classifier = check_choice("classifier", classifier, CLASSIFIERS) == "template"
        self.needs_hum_free = not (self._fitted_detector and self._fitted_classifier)
        self._calibrated = calibrated
        self._detector: Detector
        self._classifier: Classifier | None = None
        if not self.needs_hum_free:
            self._detector = AdaptiveTemplate(fs, calibrated)
            return
        self._detector = (
            AdaptiveDetector(fs, calibrated)
            if self._fitted_detector
            else make_detector(detector, fs, calibrated)
        )
        self._classifier = (
            TemplateClassifier(fs) if self._fitted_classifier else make_classifier(classifier, fs)
        )

    def push(self, raw: Samples, hum_free: Samples) -> Beats:
        beats = self._detector.push(raw if self._fitted_detector else hum_free)
        if self._classifier:
            beats = self._classifier.push(raw if self._fitted_classifier else hum_free, beats)
        return beats if self._calibrated else _without_millivolts(beats)

    def flush(self) -> Beats:
        beats = self._detector.flush()
        if self._classifier:
            beats = self._classifier.flush(beats)
        return beats if self._calibrated else _without_millivolts(beats)


def _without_millivolts(beats: Beats) -> Beats:
    if len(beats):
        beats["amplitude_mv"] = np.nan
    return beats
