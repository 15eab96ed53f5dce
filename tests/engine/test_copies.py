"""A copy of a running engine goes on exactly as the original does."""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream import Engine, find_beats
from stream.methods import Detector, Filter
from stream.settings import BASELINES, CLASSIFIERS, DETECTORS, MAINS, REPRESENTATIVES
from tests.engine.test_engine import troubled

SAMPLES = troubled(250)
CHOICES = {
    "baseline": BASELINES,
    "detector": DETECTORS,
    "classifier": CLASSIFIERS,
    "mains": MAINS,
    "representative": REPRESENTATIVES,
}


def through_read_only_memory(stage):
    buffers = []
    packed = pickle.dumps(stage, 5, buffer_callback=buffers.append)
    return pickle.loads(packed, buffers=[bytes(buffer.raw()) for buffer in buffers])


COPIERS = [
    copy.copy,
    copy.deepcopy,
    lambda e: pickle.loads(pickle.dumps(e)),
    through_read_only_memory,
]


def rest(engine, samples):
    engine.true_fs = 251
    results = [engine.push(samples[:7]), engine.push(samples[7:]), engine.flush()]
    return [(r.beats.tobytes(), r.clean.tobytes(), r.clean_start, r.events) for r in results]


@pytest.mark.parametrize(("keyword", "name"), [(k, n) for k in CHOICES for n in CHOICES[k]])
@settings(max_examples=6)
@given(cut=st.integers(0, len(SAMPLES)), copier=st.sampled_from(COPIERS))
def test_every_method_cut_anywhere(keyword, name, cut, copier):
    original, uncopied = Engine(250, **{keyword: name}), Engine(250, **{keyword: name})
    original.push(SAMPLES[:cut])
    uncopied.push(SAMPLES[:cut])
    twin = copier(original)
    assert (
        rest(twin, SAMPLES[cut:]) == rest(original, SAMPLES[cut:]) == rest(uncopied, SAMPLES[cut:])
    )


def test_an_engine_may_be_copied_after_every_packet():
    engine, found = Engine(250), []
    for packet in np.split(SAMPLES, 200):
        found += engine.push(packet).beats.sample.tolist()
        engine = pickle.loads(pickle.dumps(engine))
    assert found + engine.flush().beats.sample.tolist() == find_beats(SAMPLES, 250).sample.tolist()


@pytest.mark.parametrize("copier", COPIERS)
@pytest.mark.parametrize(("kind", "name"), [(Filter, "morphology-adaptive"), (Detector, "tracer")])
def test_a_method_on_its_own(kind, name, copier):
    stage = kind(name, 250)
    stage.push(SAMPLES[:3001])
    assert copier(stage).push(SAMPLES[3001:]).tobytes() == stage.push(SAMPLES[3001:]).tobytes()


def test_find_beats_checks_the_keywords_that_it_does_not_use():
    with pytest.raises(ValueError, match="trimmed-mean"):
        find_beats(SAMPLES, 250, representative="average")
