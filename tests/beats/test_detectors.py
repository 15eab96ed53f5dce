import numpy as np
import pytest
from hypothesis import given, settings

from drivers.synthetic import synthesize
from stream.beats.records import MAX_DETECTION_DELAY_S
from stream.methods import Detector
from tests.methods import definitions
from tests.methods.helpers import (
    RATES,
    assert_finds,
    assert_same_beats,
    awkward_signal,
    cuts,
    rates,
    streamed,
)

FS = 250

each_detector = pytest.mark.parametrize("name", ["threshold", "tracer", "second-derivative"])


def detect(name, signal, fs=FS, **keywords):
    return streamed(Detector(name, fs, **keywords), signal, [10**9]).view(np.recarray)


def by_definition(name, x):
    if name == "tracer":
        d = x - definitions.ascending_tracer(x, 7)[0]
        return definitions.near_the_largest(definitions.peak_values(d, 7, 38), FS)
    smooth = definitions.low_pass(x, FS, 30)
    if name == "threshold":
        return definitions.over_the_threshold(np.abs(smooth - definitions.stage(smooth, 10)), FS)
    curvature = smooth - (np.roll(smooth, 6) + np.roll(smooth, -6)) / 2
    return definitions.near_the_largest(np.abs(curvature), FS)


@each_detector
def test_beats_are_those_of_the_definition(name):
    # Noise and a changing gain, so that many peaks lie near the threshold and some beats are lost.
    ecg = synthesize(40, labels="NNV", noise_mv=0.1, t_mv=0.8)
    gain = np.interp(np.arange(40 * FS) / FS, [0, 12, 13, 25, 26, 39], [2, 2, 0.45, 1, 3, 1])
    x = np.pad(gain * ecg.samples, FS)
    expected, detector = np.array(by_definition(name, x)), Detector(name, FS)
    found = streamed(detector, x, [10**9])
    assert len(found) == len(expected) != len(ecg.beats)
    after_learning = expected > 4 * FS
    peaks = found["emitted"] - detector.delay
    np.testing.assert_array_equal(peaks[after_learning], expected[after_learning])


@each_detector
@settings(max_examples=8)
@given(fs=rates, lengths=cuts)
def test_cutting_does_not_matter(name, fs, lengths):
    signal = awkward_signal(fs)
    assert_same_beats(streamed(Detector(name, fs), signal, lengths), detect(name, signal, fs))


@each_detector
@pytest.mark.parametrize("fs", RATES)
@pytest.mark.parametrize("bpm", [35, 75, 180])
def test_every_beat_is_found_in_time_at_any_rate_in_converter_counts(name, fs, bpm):
    ecg = synthesize(15, fs, bpm=bpm, wander_mv=0.5)
    beats = detect(name, np.rint(400 * ecg.samples + 2**23), fs, calibrated=False)
    assert_finds(beats.sample, ecg.beats, fs)
    np.testing.assert_allclose(beats.rr_ms[1:], 1e3 * np.diff(ecg.times_s), atol=4)
    waited = beats.emitted - beats.sample
    assert waited.max() < MAX_DETECTION_DELAY_S * fs
    assert waited[beats.sample > 4 * fs].max() <= Detector(name, fs).delay + 0.1 * fs


@each_detector
@pytest.mark.parametrize("gap_s", [0.004, 3, 20])
def test_a_gap_costs_only_its_beats_and_no_interval_spans_it(name, gap_s):
    ecg = synthesize(40, bpm=60, variability=0)
    start = ecg.beats[8] + FS // 2
    end = start + round(gap_s * FS)
    signal = ecg.samples.copy()
    signal[start:end] = np.nan
    signal[end:] += 7 * (gap_s > 1)
    beats = detect(name, signal)
    assert_finds(beats.sample, ecg.beats[(ecg.beats < start) | (ecg.beats >= end)], FS)
    assert list(np.flatnonzero(np.isnan(beats.rr_ms))) == [0, 9]


@each_detector
def test_no_beats_in_silence_hiss_or_baseline_steps(name):
    hiss = np.random.default_rng(0).normal(0, 0.01, 30 * FS)
    steps = np.repeat([0.0, 2, -1, 3, 0], 6 * FS)
    for signal in (np.zeros(0), np.full(30 * FS, 5.0), hiss, hiss + steps):
        assert len(detect(name, signal)) == 0


@each_detector
def test_a_signal_shorter_than_the_learning_time_gives_its_beats(name):
    ecg = synthesize(1.5, times_s=[0.3, 1.3])
    beats = detect(name, ecg.samples)
    assert_finds(beats.sample, ecg.beats, FS)
    assert list(beats.emitted) == [len(ecg.samples) - 1] * 2


def test_the_threshold_rejects_tall_t_waves():
    ecg = synthesize(30, t_mv=1.3)
    assert_finds(detect("threshold", ecg.samples).sample, ecg.beats, FS)


@pytest.mark.parametrize(
    ("name", "within_s"), [("threshold", 7), ("tracer", 8.5), ("second-derivative", 8.5)]
)
@pytest.mark.parametrize(("trouble", "at_s"), [("spike", 0.9), ("spike", 15), ("fall", 15)])
def test_detection_recovers(name, within_s, trouble, at_s):
    ecg = synthesize(40, r_mv=3)
    signal, at = ecg.samples.copy(), round(at_s * FS)
    if trouble == "spike":
        signal[at : at + 5] += 60
    else:
        signal[at:] /= 8
    found, settled = detect(name, signal).sample, at + within_s * FS
    assert_finds(found[found > settled], ecg.beats[ecg.beats > settled], FS)
