"""A still heart must sound, and a lost electrode must not."""

import numpy as np
import pytest

from drivers.synthetic import synthesize
from scripts.score.watching import watch
from stream import Engine
from stream.rhythm.limits import AlarmLimits
from tests.rhythm.rig import FS, follow, hiss, paced, spoilt

T = np.arange(15 * FS) / FS

STILL_HEARTS = {
    "constant": np.zeros(len(T)),
    "hiss": hiss(15, 0.03),
    "wander": 0.8 * np.sin(2 * np.pi * 0.3 * T) + hiss(15, 0.005),
    "p waves": synthesize(15, r_mv=0, t_mv=0, p_mv=0.14).samples,
    "coarse converter": np.round(hiss(15, 0.004) / 0.02) * 0.02,
}
LOOSE_LEADS = {
    "high rail": np.full(len(T), 5.0),
    "low rail": np.full(len(T), -1.65),
    "rail with hiss": 5 + hiss(15, 0.005),
    "rail to rail": np.clip(20 * np.sin(2 * np.pi * 0.7 * T), -5, 5),
    "blocked amplifier": 4 * np.exp(-T / 1.5) + hiss(15, 0.005),
    "rail, then the baseline": np.where(T < 2, 5, hiss(15, 0.005)),
    "mains": 3 * np.sin(2 * np.pi * 50 * T) + hiss(15, 0.005),
    "missing": np.full(len(T), np.nan),
}


def after_beats(line, phase_s=0.0):
    """The signal, and the time of its last beat."""
    ecg = synthesize(20.6 + phase_s, times_s=np.arange(20 + phase_s, 0.3, -0.8))
    return np.r_[ecg.samples, line], 20 + phase_s


@pytest.mark.parametrize("phase_s", [0, 0.3, 0.8])
@pytest.mark.parametrize("name", STILL_HEARTS)
def test_a_still_heart_sounds_once_within_five_seconds(name, phase_s):
    samples, last_beat = after_beats(STILL_HEARTS[name], phase_s)
    watched = watch(samples, FS)
    [(start, end)] = watched.alarms("asystole")
    assert 3.99 <= start - last_beat <= 5
    assert end == np.inf
    assert watched.kinds() == {"asystole"}
    assert set(watched.vital("hr_bpm")[26:]) == {None}


@pytest.mark.parametrize("name", STILL_HEARTS)
def test_a_still_heart_sounds_in_raw_counts(name):
    ecg = paced((20, 75), (15, 0))
    samples = np.r_[ecg.samples[: -len(T)], STILL_HEARTS[name]]
    [(start, _)] = follow(ecg, 200 * samples + 2048, calibrated=False).alarms("asystole")
    assert start - ecg.times_s[-1] <= 5


@pytest.mark.parametrize("calibrated", [True, False])
@pytest.mark.parametrize("phase_s", [0, 0.3, 0.8])
@pytest.mark.parametrize("name", LOOSE_LEADS)
def test_a_loose_lead_is_a_technical_alarm(name, phase_s, calibrated):
    samples, _ = after_beats(LOOSE_LEADS[name], phase_s)
    watched = watch(samples if calibrated else 200 * samples + 2048, FS, calibrated=calibrated)
    assert watched.kinds() == {"no_data" if name == "missing" else "poor_signal"}


def test_a_lead_that_is_reported_off_is_not_asystole():
    watched = follow(paced((20, 70), (20, 0), (10, 70)), off=(22.5, 40))
    assert watched.kinds() == {"lead_off"}


def test_a_still_heart_sounds_when_the_lead_is_back_on():
    ecg = paced((20, 70), (20, 0))
    [(start, _)] = follow(ecg, off=(20, 30)).alarms("asystole")
    assert start == pytest.approx(34, abs=0.1)
    assert not follow(ecg, spoilt(ecg, 30, 41, 0), off=(20, 30)).alarms("asystole")


@pytest.mark.parametrize(("pause_s", "alarms"), [(3.0, 0), (3.9, 0), (4.2, 1), (9, 1)])
def test_a_pause_sounds_from_four_seconds_and_ends_with_the_beats(pause_s, alarms):
    spans = follow(paced((20, 60), (pause_s - 1, 0), (20, 60))).alarms("asystole")
    assert len(spans) == alarms
    for start, end in spans:
        assert start == pytest.approx(23.5, abs=0.01)
        assert 19.5 + pause_s < end < 24 + pause_s


def test_a_fall_in_gain_is_not_asystole():
    samples = synthesize(40).samples
    samples[20 * FS :] *= 0.2
    watched = watch(samples, FS)
    assert not watched.kinds()
    assert watched.vital("hr_bpm")[-1] == pytest.approx(72, abs=2)


def test_the_limit_can_be_set():
    watched = follow(paced((20, 60), (2, 0), (9, 60)), limits=AlarmLimits(asystole_s=2.5))
    assert watched.alarms("asystole")[0][0] == pytest.approx(22, abs=0.01)


def test_the_pause_is_timed_on_the_true_clock():
    samples, last_beat = after_beats(STILL_HEARTS["hiss"])
    engine = Engine(FS)
    engine.true_fs = 1.2 * FS
    [alarm] = [event for event in engine.push(samples).events if event["type"] == "alarm"]
    assert alarm["sample"] - last_beat * FS == pytest.approx(4 * 1.2 * FS, abs=2)
