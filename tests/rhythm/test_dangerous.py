"""Ventricular tachycardia, extreme rates and pauses, through the whole engine."""

import numpy as np
import pytest

from drivers.synthetic import synthesize
from scripts.score.watching import FIBRILLATION, RACING, RUN, watch
from stream import find_beats
from stream.rhythm.limits import AlarmLimits
from tests.rhythm.rig import FS, hiss, paced


def with_run(beats, bpm):
    sinus, run = np.arange(0.5, 20, 0.8), 19.7 + 60 / bpm * np.arange(1, beats + 1)
    times = np.r_[sinus, run, run[-1] + np.arange(1.2, 30, 0.8)]
    ecg = synthesize(run[-1] + 25, times_s=times, labels="N" * len(sinus) + "V" * beats + "N" * 99)
    return ecg.samples, run


def since(watched, kind):
    return [event["since"] / watched.fs for event in watched.events if event.get("kind") == kind]


@pytest.mark.parametrize(("beats", "bpm"), [(5, 130), (8, 180), (12, 110), (400, 150)])
def test_ventricular_tachycardia_sounds_once_and_says_when_it_was(beats, bpm):
    samples, run = with_run(beats, bpm)
    watched = watch(samples, FS)
    [(start, end)] = watched.alarms(RACING)
    assert run[2] < start < run[3] + 3
    assert run[-1] < end < run[-1] + 14
    assert since(watched, RACING) == pytest.approx([run[0], run[-1]], abs=2.5)
    assert not watched.kinds() & {FIBRILLATION, "poor_signal", "atrial_fibrillation"}


@pytest.mark.parametrize(
    ("beats", "bpm", "limits"),
    [
        (3, 150, {}),
        (12, 80, {}),
        (6, 150, {"ventricular_tachycardia_beats": 12}),
        (12, 130, {"ventricular_tachycardia_bpm": 160}),
    ],
)
def test_a_run_that_is_too_short_or_slow_is_only_a_run(beats, bpm, limits):
    kinds = watch(with_run(beats, bpm)[0], FS, limits=AlarmLimits(**limits)).kinds()
    assert RUN in kinds
    assert RACING not in kinds


def test_a_longer_limit_is_reached_by_a_longer_run():
    samples, run = with_run(30, 150)
    limits = AlarmLimits(ventricular_tachycardia_beats=15)
    [(start, _)] = watch(samples, FS, limits=limits).alarms(RACING)
    assert run[11] < start < run[20]


@pytest.mark.parametrize("bpm", [130, 170, 240])
@pytest.mark.parametrize("fs", [128, 500])
def test_a_smooth_wide_tachycardia_has_beats_a_rate_and_an_alarm_throughout(bpm, fs):
    phase = 2 * np.pi * bpm / 60 * np.arange(200 * fs) / fs
    wave = 1.2 * np.sin(phase) + 0.3 * np.sin(2 * phase + 1) + hiss(200, 0.01, fs)
    samples = np.r_[synthesize(20, fs).samples, wave]
    watched, beats = watch(samples, fs), find_beats(samples, fs)
    assert any(
        20 < start < 28 and end == np.inf for start, end in watched.alarms(RACING, FIBRILLATION)
    )
    assert watched.vital("hr_bpm")[30:] == pytest.approx([bpm] * 190, rel=0.05)
    assert set(watched.vital("quality")[25:]) == {"good"}
    racing = beats[beats.sample > 25 * fs]
    assert len(racing) == pytest.approx(195 * bpm / 60, rel=0.03)
    assert np.mean(racing.label == "V") > 0.97


@pytest.mark.parametrize(
    ("kind", "bpm", "wider"),
    [
        ("extreme_bradycardia", 36, [{"extreme_bradycardia_bpm": 30}, {"bradycardia_bpm": 35}]),
        ("extreme_tachycardia", 165, [{"extreme_tachycardia_bpm": 180}, {"tachycardia_bpm": 160}]),
    ],
)
def test_an_extreme_rate_sounds_soon_and_follows_the_ordinary_limit(kind, bpm, wider):
    samples = paced((21, 80), (30, bpm), (30, 80)).samples
    watched = watch(samples, FS)
    [(start, end)] = watched.alarms(kind)
    assert 21.5 < start < 29
    assert 51 < end < 63
    assert watched.kinds() == {kind, kind.removeprefix("extreme_")}
    for limits in wider:
        assert kind not in watch(samples, FS, limits=AlarmLimits(**limits)).kinds()


@pytest.mark.parametrize(
    ("pause_s", "limits", "kinds"),
    [
        (2.6, {}, set()),
        (2.6, {"pause_s": 2}, {"pause"}),
        (3.4, {}, {"pause"}),
        (5, {}, {"asystole"}),
    ],
)
def test_a_pause_is_no_asystole_and_no_extreme_bradycardia(pause_s, limits, kinds):
    samples = paced((20, 75), (pause_s - 0.8, 0), (20, 75)).samples
    watched = watch(samples, FS, limits=AlarmLimits(**limits))
    assert watched.kinds() - {"bradycardia"} == kinds
    if "pause" in kinds:
        assert since(watched, "pause") == pytest.approx([19.7, 19.7 + pause_s], abs=0.02)


def test_a_gap_is_no_pause():
    samples = synthesize(40).samples
    samples[20 * FS : round(22.6 * FS)] = np.nan
    assert not watch(samples, FS).kinds()


@pytest.mark.parametrize("gain", [0.1, 0.13])
@pytest.mark.parametrize("pvc_at", [1, 2, 12])
def test_small_beats_beside_a_large_pvc_are_no_asystole(gain, pvc_at):
    labels = "N" * pvc_at + "V" + "N" * 99
    ecg = synthesize(40, labels=labels, noise_mv=0.02)
    near = np.abs(np.arange(len(ecg.samples)) / FS - ecg.times_s[pvc_at] - 0.15) < 0.3
    assert not watch(ecg.samples * np.where(near, 0.7, gain), FS).kinds()


@pytest.mark.parametrize("rail_mv", [2.5, 5])
@pytest.mark.parametrize("swings_s", [[0.3], [0.15, 0.2], [0.4, 0.5, 0.2, 0.6], [0.1] * 7])
@pytest.mark.parametrize("phase_s", [0.2, 0.7])
def test_an_amplifier_that_swings_and_then_decays_is_no_asystole(rail_mv, swings_s, phase_s):
    swings = [np.full(round(s * FS), rail_mv * (-1) ** k) for k, s in enumerate(swings_s)]
    decay = swings[-1][0] * np.exp(-np.arange(12 * FS) / FS / 0.3)
    fault = np.concatenate([*swings, decay])
    samples = np.r_[synthesize(20 + phase_s).samples, fault + hiss(20, 0.008)[: len(fault)]]
    assert watch(samples, FS).kinds() == {"poor_signal"}


def test_a_still_heart_after_a_large_pvc_is_asystole():
    ecg = synthesize(35, times_s=[*np.arange(0.5, 20, 0.8), 20.2], labels="N" * 25 + "V")
    ecg.samples[20 * FS :] *= 2
    [(start, _)] = watch(ecg.samples, FS).alarms("asystole")
    assert start <= 25.2
