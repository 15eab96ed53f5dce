"""A detector and a classifier, chosen by name and joined."""

import numpy as np

from drivers.source import Samples
from stream.beats.adaptive.detector import AdaptiveDetector
from stream.beats.records import Beats, Classifier, Detector
from stream.beats.template.classifier import TemplateClassifier
from stream.settings import CLASSIFIERS, DETECTORS, check_choice


class BeatFinder:
    """The fitted stages reject hum themselves; the published ones need it removed first."""

    def __init__(self, fs: float, detector: str, classifier: str, calibrated: bool) -> None:
        self._fitted_detector = check_choice("detector", detector, DETECTORS) == "adaptive"
        self._fitted_classifier = check_choice("classifier", classifier, CLASSIFIERS) == "template"
        self.needs_hum_free = not (self._fitted_detector and self._fitted_classifier)
        if self.needs_hum_free:
            from stream.beats.published import make_classifier, make_detector
        self._detector: Detector = (
            AdaptiveDetector(fs, calibrated)
            if self._fitted_detector
            else make_detector(detector, fs, calibrated)
        )
        self._classifier: Classifier = (
            TemplateClassifier(fs) if self._fitted_classifier else make_classifier(classifier, fs)
        )
        self._calibrated = calibrated

    def push(self, raw: Samples, hum_free: Samples) -> Beats:
        detected = self._detector.push(raw if self._fitted_detector else hum_free)
        beats = self._classifier.push(raw if self._fitted_classifier else hum_free, detected)
        return self._in_known_units(beats) if len(beats) else beats

    def flush(self) -> Beats:
        return self._in_known_units(self._classifier.flush(self._detector.flush()))

    def _in_known_units(self, beats: Beats) -> Beats:
        if not self._calibrated:
            beats["amplitude_mv"] = np.nan
        return beats
