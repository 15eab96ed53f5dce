import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.errors import UsageError
from drivers.synthetic import synthesize
from stream.beats.published.morphology_adaptive import AdaptiveMorphologyBaseline
from stream.filters.extremes import Erosion
from stream.methods import Filter, apply_filter
from stream.settings import BASELINES
from tests.methods import definitions
from tests.methods.helpers import RATES, awkward_signal, cuts, junk, rates, streamed

REMOVERS = [name for name in BASELINES if name != "none"] + ["plain-nlms"]
PARTS = ["erosion", "dilation", "ascending-tracer", "descending-tracer", "peak-values"]
ALL = [*REMOVERS, *PARTS, "mains"]

# Few different values, so that ties are common.
short_signals = st.lists(st.sampled_from([0, 1, 2, 3, 5, 8, -4, np.nan]), max_size=90).map(
    lambda values: np.array(values, float)
)


@pytest.mark.parametrize("name", ALL)
@settings(max_examples=6)
@given(fs=rates, lengths=cuts)
def test_cutting_does_not_matter_and_gaps_stay_as_they_are(name, fs, lengths):
    signal = awkward_signal(fs)
    whole = apply_filter(name, signal, fs)
    np.testing.assert_array_equal(streamed(Filter(name, fs), signal, lengths), whole)
    np.testing.assert_array_equal(np.isfinite(whole), np.isfinite(signal))


@pytest.mark.parametrize("name", ALL)
def test_output_comes_exactly_as_late_as_stated(name):
    stage = Filter(name, 250)
    assert len(stage.push(np.ones(1000))) == 1000 - stage.delay
    assert len(stage.flush()) == stage.delay <= 1.51 * 250


@settings(max_examples=100)
@given(short_signals, st.integers(1, 20))
def test_erosion_and_dilation_are_the_running_extremes(x, reach):
    for name, extreme in (("erosion", np.nanmin), ("dilation", np.nanmax)):
        found = apply_filter(name, x, 100, element_s=2 * reach / 100)
        np.testing.assert_array_equal(found, definitions.running(extreme, x, reach))


@given(st.lists(st.integers(0, 12), min_size=3, max_size=8))
def test_an_element_moves_to_a_new_width_one_sample_at_a_time(wanted):
    x = np.random.default_rng(0).normal(size=20 * len(wanted))
    erosion, found, reaches = Erosion(12), [], [12]
    for block, reach in zip(x.reshape(-1, 20), wanted, strict=True):
        erosion.resize(reach)
        found += list(erosion.push(block))
        for _ in block:
            reaches.append(reaches[-1] + np.sign(reach - reaches[-1]))
    expected = definitions.running(np.min, x, [*reaches[13:], *[0] * 12])
    np.testing.assert_array_equal(found[12:], expected[:-12])


def test_morphology_subtracts_two_stages():
    x = awkward_signal(100)
    baseline = definitions.stage(definitions.stage(x, 5), 15)
    found = apply_filter("morphology", x, 100, qrs_s=0.1, t_s=0.3)
    np.testing.assert_array_equal(found, x - baseline)


def test_adaptive_elements_follow_the_rate_and_the_qrs_width():
    def settled(bpm, labels):
        baseline = AdaptiveMorphologyBaseline(250)
        times_s = np.arange(0.5, 30, 60 / bpm)
        baseline.push(synthesize(30, times_s=times_s, labels=labels).samples)
        return baseline

    slow, fast, wide = settled(60, "N"), settled(135, "N"), settled(60, "V")
    assert slow.t_element_s == pytest.approx(0.45, abs=0.01)
    assert fast.t_element_s == pytest.approx(0.3, abs=0.01)
    assert 0.06 < slow.qrs_element_s < 0.11 < 0.13 < wide.qrs_element_s


def test_adaptive_morphology_is_morphology_with_the_measured_widths():
    x = synthesize(40, bpm=130, variability=0, wander_mv=0.5).samples
    baseline = AdaptiveMorphologyBaseline(250)
    found = baseline.push(x)[baseline.delay :][-1000:]
    fixed = apply_filter(
        "morphology", x, 250, qrs_s=baseline.qrs_element_s, t_s=baseline.t_element_s
    )
    np.testing.assert_array_equal(found, fixed[: -baseline.delay][-1000:])


@settings(max_examples=100)
@given(short_signals, st.integers(1, 7))
def test_tracers_and_peak_values_follow_their_definitions(x, hold):
    def found(name):
        return apply_filter(name, x, 100, hold_s=hold / 100)

    under = definitions.ascending_tracer(x, hold)[0]
    np.testing.assert_array_equal(found("ascending-tracer"), under)
    np.testing.assert_array_equal(found("tracer"), x - under)
    over = -definitions.ascending_tracer(-x, hold)[0]
    np.testing.assert_array_equal(found("descending-tracer"), over)
    np.testing.assert_array_equal(found("peak-values"), definitions.peak_values(x, hold, 15))


@pytest.mark.parametrize(
    ("name", "gap", "step", "guarded"),
    [("nlms", 50, 0.1 / 50, True), ("plain-nlms", 1, 0.1, False)],
)
def test_nlms_follows_its_definition(name, gap, step, guarded):
    x = synthesize(12, wander_mv=1).samples + 2
    expected = definitions.nlms(x, 250, gap, step, guarded)
    np.testing.assert_allclose(apply_filter(name, x, 250), expected, atol=1e-9)


@pytest.mark.parametrize("fs", RATES)
def test_linear_is_a_symmetric_high_pass(fs):
    t = np.arange(round(30 * fs)) / fs
    middle = slice(round(3 * fs), -round(3 * fs))
    for hz, gain in ((0.05, 0), (0.2, 0), (1, 1), (5, 1), (40, 1)):
        wave = np.sin(2 * np.pi * hz * t)
        assert np.abs(apply_filter("linear", wave, fs) - gain * wave)[middle].max() < 0.06
    assert np.abs(apply_filter("linear", t, fs)[middle]).max() < 1e-9


@pytest.mark.parametrize("name", REMOVERS)
@pytest.mark.parametrize("fs", RATES)
def test_converter_counts_give_the_same_waveform(name, fs):
    # A power of two, and values on a grid, so that the change of units rounds nothing.
    mv = np.round(awkward_signal(fs) * 256) / 256
    counts = apply_filter(name, 256 * mv + 2**23, fs)
    np.testing.assert_allclose(counts / 256, apply_filter(name, mv, fs), atol=1e-6)


@pytest.mark.parametrize("name", REMOVERS)
def test_a_flat_signal_gives_zero_whatever_its_level_after_a_gap(name):
    signal = np.repeat([0.0, np.nan, 300.0, np.nan, -5e6], 1000)
    assert np.nanmax(np.abs(apply_filter(name, signal, 250))) < 1e-6


@pytest.mark.parametrize("name", ALL)
def test_any_input_gives_finite_output(name):
    for seed in range(10):
        signal = junk(seed)
        np.testing.assert_array_equal(
            np.isfinite(apply_filter(name, signal, 125)), ~np.isnan(signal)
        )


def test_nlms_stays_stable_through_jumps_and_frequent_gaps():
    ecg = synthesize(600, wander_mv=0.5).samples
    signal = ecg + 400 * (np.arange(len(ecg)) // 30000 % 2)
    signal[np.random.default_rng(0).random(len(ecg)) < 0.05] = np.nan
    clean = apply_filter("nlms", signal, 250)
    assert np.nanmax(np.abs(clean)) < 450
    assert np.nanmax(np.abs(clean.reshape(-1, 30000)[:, 125:])) < 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Filter("median", 250), "Choose from: mains"),
        (lambda: Filter("linear", 50), "between 100 and 2000 Hz"),
        (lambda: Filter("tracer", 250, hold=3), "It takes hold_s"),
        (lambda: Filter("erosion", 250, element_s=1e9), "up to 60"),
        (lambda: Filter("erosion", 250, element_s="wide"), "Give seconds"),
        (lambda: Filter("mains", 250, mains=55), "Choose from: auto"),
        (lambda: apply_filter("linear", np.zeros((9, 2)), 250), "several leads"),
    ],
)
def test_bad_arguments_name_the_way_out(call, message):
    with pytest.raises(UsageError, match=message):
        call()


def test_a_flushed_filter_takes_no_more():
    stage = Filter("linear", 250)
    stage.push([1, 2, 3])
    assert [len(stage.flush()), len(stage.flush())] == [3, 0]
    with pytest.raises(UsageError, match="flushed"):
        stage.push([4])
