import numpy as np
import pytest

from drivers.synthetic import synthesize
from scripts.score.watching import watch
from tests.rhythm.rig import FS, follow, hiss, paced, spoilt


@pytest.mark.parametrize("bpm", [20, 35, 72, 150, 220, 300])
@pytest.mark.parametrize("fs", [100, 129.7, 360, 2000])
def test_a_clean_ecg_is_good_at_any_rate(bpm, fs):
    watched = follow(synthesize(30, fs, bpm=bpm, wander_mv=0.5, noise_mv=0.015))
    assert set(watched.vital("quality")) == {"good"}
    assert watched.kinds() <= {
        "bradycardia",
        "tachycardia",
        "extreme_bradycardia",
        "extreme_tachycardia",
        "pause",
    }


@pytest.mark.parametrize(
    ("gain", "offset"), [(-1, 0), (1, 400), (200, 2048), (1e-3, 0), (5e4, -8e6)]
)
def test_gain_and_offset_change_nothing_in_an_uncalibrated_source(gain, offset):
    ecg = paced((40, 70), (8, 0), (10, 70))
    samples = ecg.samples.copy()
    samples[10 * FS : 18 * FS] += hiss(8, 0.5)
    expected = follow(ecg, samples, calibrated=False)
    assert expected.kinds() == {"poor_signal", "asystole"}
    assert follow(ecg, gain * samples + offset, calibrated=False) == expected


def test_each_fault_gives_its_seconds_its_name():
    ecg = paced((70, 70))
    samples = spoilt(ecg, 20, 23, np.nan)
    samples[10 * FS : 13 * FS] += hiss(3, 0.5)
    samples[40 * FS : 43 * FS] = 10
    samples[55 * FS : 58 * FS] = samples[55 * FS]
    quality = follow(ecg, samples, off=(30, 33), rails=(-10, 10)).vital("quality")
    named = {10: "noisy", 20: "missing", 30: "lead-off", 40: "saturated", 55: "flat"}
    for start, name in named.items():
        assert quality[start - 1 : start + 3] == ["good", name, name, name]
        assert quality[start + 6] == "good"


@pytest.mark.parametrize("rails", [None, (-2.0, 2.0)])
def test_clipped_waves_are_saturated_with_or_without_known_rails(rails):
    ecg = paced((20, 70))
    samples = np.clip(ecg.samples + 6 * np.sin(np.arange(len(ecg.samples)) / FS * 7), -2, 2)
    assert set(follow(ecg, samples, rails=rails).vital("quality")) == {"saturated"}


def test_a_clipped_r_peak_or_a_lost_packet_spoils_nothing():
    ecg = paced((20, 70))
    samples = np.minimum(spoilt(ecg, 9.7, 9.74, np.nan), 0.8)
    watched = follow(ecg, samples, rails=(-0.8, 0.8))
    assert set(watched.vital("quality")) == {"good"}
    assert not watched.kinds()


@pytest.mark.parametrize("hz", [50, 60])
def test_hum_that_is_removed_is_not_noise(hz):
    watched = watch(synthesize(40, mains_mv=3, mains_hz=hz).samples, FS)
    assert set(watched.vital("quality")[5:]) == {"good"}
    assert not watched.kinds()


@pytest.mark.parametrize("hz", [50, 60])
def test_hum_that_is_not_removed_is_no_arrhythmia(hz):
    watched = follow(paced((10, 70), (20, 0), mains_mv=5, mains_hz=hz))
    assert watched.kinds() == {"poor_signal"}


@pytest.mark.parametrize("line", [np.zeros(20 * FS), hiss(20, 0.01) + 300])
def test_a_line_that_never_had_beats_is_flat_and_a_poor_signal(line):
    watched = watch(line, FS)
    assert set(watched.vital("quality")) == {"flat"}
    assert watched.kinds() == {"poor_signal"}


@pytest.mark.parametrize("labels", ["V", "NV"])
def test_false_beats_in_noise_raise_no_arrhythmia(labels):
    real = paced((60, 70))
    times = np.r_[real.times_s[real.times_s < 20], np.arange(20.2, 40, 0.3)]
    marks = "N" * np.sum(times < 20) + labels * 100
    invented = synthesize(60, times_s=np.r_[times, real.times_s[real.times_s > 40.5]], labels=marks)
    invented.labels[invented.times_s > 40] = "N"
    samples = real.samples[: 60 * FS].copy()
    samples[20 * FS : 40 * FS] += hiss(20, 0.6)
    watched = follow(invented, samples)
    assert watched.kinds() == {"poor_signal"}
    assert set(watched.vital("hr_bpm")[26:40]) == {None}
    assert set(watched.vital("pvc_per_min")) == {None, 0}
    assert watched.vital("sdnn_ms")[-1] == 0
