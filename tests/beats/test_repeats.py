"""Beats that repeat the last are spared the networks. That must not change what is found."""

import numpy as np
import pytest

from drivers.synthetic import synthesize
from stream.beats.fitted import AdaptiveDetector, TemplateClassifier
from stream.beats.matching import MOST_REPEATS

FS = 250


def found(samples, *, looking_at_all):
    detector, classifier = AdaptiveDetector(FS), TemplateClassifier(FS)
    if looking_at_all:
        detector.log_looks(1)
        classifier.log_looks(1)
    return classifier.push(samples, detector.push(samples))


@pytest.mark.parametrize("odd", ["V", "S", "VVVV", "SSSS"])
@pytest.mark.parametrize("bpm", [50, 75, 110])
def test_odd_beats_are_found_wherever_they_fall_among_repeats(odd, bpm):
    labels = "".join("N" * (30 + k) + odd for k in range(MOST_REPEATS + 1))
    samples = synthesize(len(labels) * 60 / bpm + 5, FS, bpm=bpm, labels=labels).samples
    quick, careful = found(samples, looking_at_all=False), found(samples, looking_at_all=True)
    assert (careful["label"] == ord(odd[0])).sum() > MOST_REPEATS
    assert (quick["confidence"] != careful["confidence"]).mean() > 0.3
    np.testing.assert_array_equal(quick[["sample", "label"]], careful[["sample", "label"]])
    assert (quick["emitted"] <= careful["emitted"]).all()
