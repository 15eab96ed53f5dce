import numpy as np
import pytest

from drivers.synthetic import synthesize
from scripts.reproduce.hum import hum_left_uv
from stream.methods import apply_filter
from tests.methods.helpers import junk

FS = 250
T = np.arange(60 * FS) / FS
ECG = synthesize(60, FS, labels="NNNV", noise_mv=0.01).samples


def sine(hz, phase=0.0):
    return np.sin(2 * np.pi * hz * T + phase)


def left_of(hum, **options):
    return apply_filter("mains", ECG + hum, FS, **options) - ECG


@pytest.mark.parametrize("fs", [100, 110, 120, 125, 129.4, 250, 360, 2000])
@pytest.mark.parametrize("hum_hz", [49, 50, 50.05, 51, 58.8, 60, 61.2])
def test_hum_goes_at_any_rate_even_if_aliased_or_off_frequency(fs, hum_hz):
    assert hum_left_uv(fs, hum_hz) < 20


@pytest.mark.parametrize("fs", [129.4, 250, 1000])
@pytest.mark.parametrize("hum_hz", [48.25, 51.75, 57.9, 62.1])
def test_hum_may_be_three_and_a_half_percent_off(fs, hum_hz):
    assert hum_left_uv(fs, hum_hz) < 20


@pytest.mark.parametrize(("hum_mv", "left_uv"), [(0.03, 4), (50, 15)])
def test_faint_and_huge_hum(hum_mv, left_uv):
    assert hum_left_uv(FS, 50.2, hum_mv) < left_uv


@pytest.mark.parametrize("fs", [250, 360, 1000])
@pytest.mark.parametrize("bpm", [60, 150, 300])
@pytest.mark.parametrize("noise_mv", [0, 0.02])
def test_a_signal_without_hum_is_untouched(fs, bpm, noise_mv):
    ecg = synthesize(60, fs, bpm=bpm, variability=0, noise_mv=noise_mv).samples
    np.testing.assert_array_equal(apply_filter("mains", ecg, fs), ecg)


def test_nothing_rings_after_a_spike():
    spike = np.where(np.arange(len(T)) == 30 * FS, 40.0, 0.0)
    assert np.abs(left_of(sine(50) + spike) - spike)[FS:].max() < 0.025


def test_a_grid_that_was_named_is_the_only_one_removed():
    assert left_of(sine(60), mains=60)[FS:].std() < 0.01
    np.testing.assert_allclose(left_of(sine(60), mains=50), sine(60), atol=1e-12)
    np.testing.assert_allclose(left_of(sine(60), mains="off"), sine(60), atol=1e-12)


@pytest.mark.parametrize(
    "hum",
    [
        sine(60) * (T > 30),
        sine(60) * (T < 30),
        sine(50.4, 2.0 * (T > 30)),
        np.where(T < 30, 0.03 * sine(60), sine(50)),
    ],
    ids=["starts", "stops", "jumps", "changes grid"],
)
def test_a_change_is_followed_within_half_a_second(hum):
    settled = (T > 0.5) & (np.abs(T - 30.25) > 0.26)
    assert np.abs(left_of(hum)[settled]).max() < 0.05


@pytest.mark.parametrize(
    "hum", [(1 + 0.2 * sine(0.3)) * sine(50), sine(50, 6 * sine(0.05))], ids=["height", "frequency"]
)
def test_hum_that_drifts_is_followed(hum):
    assert left_of(hum)[FS:].std() < 0.04


@pytest.mark.parametrize("length", [1, 10])
def test_scattered_gaps_do_not_lose_the_hum(length):
    lost = np.repeat(np.random.default_rng(0).random(len(T) // length) < 0.04, length)
    assert np.nanstd(left_of(np.where(lost, np.nan, sine(50.3)))[2 * FS :]) < 0.01


@pytest.mark.parametrize("fs", [100, 120, 250])
def test_hum_is_found_whatever_came_before(fs):
    ecg, with_hum = (synthesize(10, fs, mains_mv=mv).samples for mv in (0, 0.5))
    for seed in range(30):
        clean = apply_filter("mains", np.concatenate([junk(seed), with_hum]), fs)
        assert (clean[-5 * fs :] - ecg[-5 * fs :]).std() < 0.02


def test_converter_counts_make_no_difference():
    counts = apply_filter("mains", 1e4 * (ECG + sine(50)) + 8e6, FS)
    np.testing.assert_allclose((counts - 8e6) / 1e4, left_of(sine(50)) + ECG, atol=1e-6)
