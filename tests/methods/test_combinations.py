import itertools

import numpy as np
import pytest
from hypothesis import given, settings

from drivers.synthetic import synthesize
from stream import Engine, find_beats
from stream.methods import apply_filter
from stream.settings import BASELINES, CLASSIFIERS, DETECTORS, REPRESENTATIVES
from tests.methods.helpers import (
    RATES,
    assert_finds,
    assert_same_beats,
    awkward_signal,
    blocks,
    cuts,
    rates,
    with_notched_pvcs,
)

CHAINS = (*BASELINES, "nlms,morphology")
COMBINATIONS = list(itertools.product(CHAINS, DETECTORS, CLASSIFIERS))


def run(signal, fs, lengths=(10**9,), **keywords):
    engine = Engine(fs, **keywords)
    results = [*(engine.push(block) for block in blocks(signal, lengths)), engine.flush()]
    return (
        np.concatenate([result.beats for result in results]),
        np.concatenate([result.clean for result in results]),
        [event for result in results for event in result.events if event["type"] == "template"],
    )


@pytest.mark.parametrize(("baseline", "detector", "classifier"), COMBINATIONS)
def test_every_combination_finds_beats_and_pvcs(baseline, detector, classifier):
    fs = RATES[COMBINATIONS.index((baseline, detector, classifier)) % len(RATES)]
    ecg = synthesize(24, fs, labels="NNNNNNV", wander_mv=0.3, mains_mv=0.1)
    signal = with_notched_pvcs(ecg)
    keywords = {"baseline": baseline, "detector": detector, "classifier": classifier}
    beats, clean, templates = run(signal, fs, [round(0.7 * fs)], **keywords)

    assert_finds(beats["sample"], ecg.beats, fs)
    assert list(beats["label"][3:-1] == "V") == list(ecg.labels[3:-1] == "V")
    assert_same_beats(beats, find_beats(signal, fs, **keywords))
    assert templates[-1]["beats"] == 12
    expected = apply_filter("mains", signal, fs)
    for name in baseline.split(","):
        expected = expected if name == "none" else apply_filter(name, expected, fs)
    np.testing.assert_array_equal(clean, expected)


@pytest.mark.parametrize(
    ("baseline", "detector", "classifier", "representative"),
    list(
        zip(
            CHAINS,
            itertools.cycle(DETECTORS),
            itertools.cycle(CLASSIFIERS),
            itertools.cycle(REPRESENTATIVES),
        )
    ),
)
@settings(max_examples=5)
@given(fs=rates, lengths=cuts)
def test_cutting_does_not_matter(baseline, detector, classifier, representative, fs, lengths):
    signal = awkward_signal(fs, seconds=25)
    keywords = {"baseline": baseline, "detector": detector, "classifier": classifier}
    whole = run(signal, fs, representative=representative, **keywords)
    beats, clean, templates = run(signal, fs, lengths, representative=representative, **keywords)
    assert_same_beats(beats, whole[0])
    np.testing.assert_array_equal(clean, whole[1])
    assert templates == whole[2] != []
