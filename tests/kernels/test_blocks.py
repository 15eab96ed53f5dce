"""The building blocks of the fitted stages, each against a slow version from its definition."""

import numpy as np
import pytest
from numba import njit

from stream.beats.trace import TRACE, feed, start_trace
from stream.beats.windows import FRAME_HZ
from stream.kernels.lanes import first_at_least, largest, load, maximum, root, store, total
from stream.kernels.network import WORKSPACE, pack, score


def test_lanes_compute_what_numpy_does():
    @njit
    def compute(values, out):
        a, b = load(values, 3, 24), load(values, 30, 24)
        store(out, 1, maximum(root(abs(a)) / (2 + b * b) - 0.25, b))
        return total(a), largest(a), first_at_least(a, 1.0), first_at_least(a, 99)

    values = np.random.default_rng(0).normal(size=60).astype(np.float32)
    a, b, out = values[3:27], values[30:54], np.zeros(26, np.float32)
    assert compute(values, out) == pytest.approx((a.sum(), a.max(), np.argmax(a >= 1), 24))
    assert out == pytest.approx([0, *np.maximum(np.sqrt(abs(a)) / (2 + b * b) - 0.25, b), 0], 1e-5)


@njit
def scores_of(model, careful, features, work):
    score(model, careful, features, len(features), work[0])
    return work[0].scores.copy()


def test_a_packed_model_is_the_network_it_was_made_from():
    rng = np.random.default_rng(0)
    features = rng.normal(size=10).astype(np.float32)
    rows, expected = [], []
    for units in (32, 64, 50):
        shapes = [(10, units), (units, 32), (32, 4)]
        layers = [(rng.normal(size=shape), rng.normal(size=shape[1])) for shape in shapes]
        values = features
        for weights, biases in layers[:2]:
            values = np.maximum(values @ weights + biases, 0)
        expected.append(values @ layers[2][0] + layers[2][1])
        rows.append(pack(layers, 14))
    model, work = np.stack(rows), np.zeros(1, WORKSPACE)
    assert scores_of(model, False, features, work) == pytest.approx(expected[0], 1e-4)
    assert scores_of(model, True, features, work) == pytest.approx(np.mean(expected[1:], 0), 1e-4)


@njit
def feed_all(traces, taps, samples):
    taken = 0
    while taken < len(samples):
        taken = feed(traces[0], taps, samples, taken)


@pytest.mark.parametrize("fs", [100, 128, 250.3, 360, 2000])
@pytest.mark.parametrize(("hz", "gain"), [(3, 1), (15, 1), (50, 0), (60, 0)])
def test_the_trace_is_the_slope_without_hum(fs, hz, gain):
    traces = np.zeros(1, TRACE)
    taps = start_trace(traces[0], fs)
    feed_all(traces, taps, 1000 + np.sin(2 * np.pi * hz * np.arange(round(9 * fs)) / fs + 1))
    frames = np.arange(traces[0]["frames"] - 400, traces[0]["frames"])
    turn = 2 * np.pi * hz / FRAME_HZ
    slope = traces[0]["slope"][frames - traces[0]["origin"]]
    assert slope / turn == pytest.approx(gain * np.cos(turn * frames + 1), abs=0.01 + 0.15 * gain)
