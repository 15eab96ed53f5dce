import itertools

import numpy as np
import pytest

from drivers.errors import UsageError
from drivers.synthetic import demo_patient, synthesize
from scripts.score.watching import Watched
from stream import Engine
from stream.rhythm.limits import ALARM_KINDS


@pytest.mark.parametrize("bpm", [20, 72, 180, 300])
@pytest.mark.parametrize("fs", [100, 250, 129.7, 2000])
def test_true_beats_are_the_peaks_and_keep_the_rate(bpm, fs):
    ecg = synthesize(60, fs, bpm=bpm, noise_mv=0)
    reach = round(0.08 * fs)
    for beat in ecg.beats:
        assert abs(np.argmax(ecg.samples[beat - reach : beat + reach]) - reach) <= max(1, fs / 1000)
    assert 60 / np.diff(ecg.times_s).mean() == pytest.approx(bpm, rel=0.005)


def test_a_pvc_is_early_and_its_pause_compensates():
    ecg = synthesize(10, bpm=60, labels="NNVNN", variability=0)
    usual, before, after = np.diff(ecg.times_s)[:3]
    assert before < 0.7 * usual
    assert before + after == pytest.approx(2 * usual)


def test_the_t_wave_follows_the_rate_and_rises_more_slowly_than_it_falls():
    def t_wave(bpm):
        ecg = synthesize(4, 1000, bpm=bpm, p_mv=0, r_mv=0, noise_mv=0)
        return ecg.samples[ecg.beats[1] :][:480]

    assert np.argmax(t_wave(60)) - np.argmax(t_wave(120)) == pytest.approx(90, abs=15)
    slopes = np.diff(t_wave(60))
    assert -slopes.min() > 1.3 * slopes.max()


def test_st_level_noise_and_mains_have_the_size_asked_for():
    def extra(**options):
        plain = synthesize(20, 1000, noise_mv=0)
        return synthesize(20, 1000, **{"noise_mv": 0} | options).samples - plain.samples, plain

    shift, plain = extra(st_mv=0.2)
    assert shift[plain.beats[:-1] + 110] == pytest.approx(0.2)
    assert extra(noise_mv=0.05)[0].std() == pytest.approx(0.05, rel=0.03)
    hum = extra(mains_mv=2, mains_hz=60)[0]
    assert (hum.max(), np.argmax(abs(np.fft.rfft(hum))) / 20) == pytest.approx((2, 60), rel=0.01)
    assert 0.25 < abs(extra(wander_mv=0.5)[0]).max() <= 0.5


def test_the_seed_decides_the_signal():
    assert np.array_equal(synthesize(5, seed=3).samples, synthesize(5, seed=3).samples)
    assert not np.array_equal(synthesize(5, seed=3).samples, synthesize(5, seed=4).samples)


@pytest.mark.parametrize("options", [{"labels": "NX"}, {"labels": ""}, {"bpm": 0}, {"fs": 10}])
def test_impossible_patients_are_refused(options):
    with pytest.raises(UsageError):
        synthesize(5, **options)


@pytest.mark.parametrize(("fs", "seed"), [(250, 0), (130, 1), (512.5, 2)])
def test_the_demo_patient_shows_everything_in_each_round_and_nothing_else(fs, seed):
    engine, events = Engine(fs), []
    for block in itertools.islice(demo_patient(fs, seed), 540):
        events += engine.push(block.samples, block.lead_off).events
    watched = Watched(events, fs)
    shown = set(ALARM_KINDS) - {"asystole", "ventricular_fibrillation", "no_data"}
    assert watched.kinds() == shown
    for kind in shown:
        assert [end // 270 for _, end in watched.alarms(kind)] == [0, 1], kind
    assert len(watched.vital("quality")) == 540
    assert set(watched.vital("quality")) == {"good", "noisy", "lead-off"}
    assert set(watched.vital("rhythm")) == {"normal", "atrial_fibrillation", "other", None}
