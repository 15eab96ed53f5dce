from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import UsageError
from drivers.synthetic import synthesize
from scripts.score.watching import FIBRILLATION, RUN, watch
from stream.rhythm.limits import ALARM_KINDS, AlarmLimits
from tests.rhythm.rig import FS, fibrillation, follow, hiss, paced, spoilt


@pytest.mark.parametrize(
    ("kind", "bpm", "wider"),
    [
        ("bradycardia", 47, AlarmLimits(bradycardia_bpm=35)),
        ("tachycardia", 128, AlarmLimits(tachycardia_bpm=150)),
    ],
)
def test_a_rate_alarm_starts_within_ten_seconds_and_ends(kind, bpm, wider):
    ecg = paced((21, 80), (30, bpm), (30, 80))
    watched = follow(ecg)
    [(start, end)] = watched.alarms(kind)
    assert 21.5 < start <= 31.5
    assert 51.5 < end < 63
    assert watched.kinds() == {kind}
    assert not follow(ecg, limits=wider).kinds()


@pytest.mark.parametrize(
    ("kind", "rates"), [("bradycardia", (48, 52)), ("tachycardia", (124, 116))]
)
def test_a_rate_that_hovers_about_its_limit_raises_one_alarm(kind, rates):
    assert len(follow(paced(*[(15, bpm) for bpm in rates * 5])).alarms(kind)) == 1


@pytest.mark.parametrize(
    ("pattern", "limits", "kinds"),
    [
        ("VV", {}, set()),
        ("VVV", {}, {RUN}),
        ("VVV", {"ventricular_run_beats": 4}, set()),
        ("VV", {"ventricular_run_beats": 2}, {RUN}),
        ("SSS", {}, set()),
        ("NVNV", {}, set()),
        ("NVNVNV", {}, {"bigeminy"}),
        ("NV" * 15, {}, {"bigeminy"}),
        ("NVNVNV", {"bigeminy_cycles": 4}, set()),
        ("NNV" * 6, {}, set()),
    ],
)
def test_patterns_of_pvcs(pattern, limits, kinds):
    ecg = synthesize(60, labels="N" * 20 + pattern + "N" * 99)
    watched = follow(ecg, limits=AlarmLimits(**limits))
    assert watched.kinds() == kinds
    for kind in kinds:
        [(start, end)] = watched.alarms(kind)
        last = ecg.times_s[19 + len(pattern)]
        assert ecg.times_s[20] < start < last + 1.4
        assert last < end < last + 8


def test_a_run_in_the_last_moments_is_reported_at_the_flush():
    ecg = synthesize(
        10.9, times_s=[*np.arange(1, 10, 0.8), 10, 10.4, 10.8], labels="N" * 12 + "VVV"
    )
    assert follow(ecg).alarms(RUN) == [((len(ecg.samples) - 1) / FS, np.inf)]


@pytest.mark.parametrize(("pvcs", "alarms"), [(3, 0), (6, 1)])
def test_just_after_noise_a_run_must_be_longer(pvcs, alarms):
    ecg = synthesize(40, bpm=60, labels="N" * 24 + "V" * pvcs + "N" * 30)
    samples = ecg.samples.copy()
    samples[17 * FS : 20 * FS] += hiss(3, 0.5)
    assert len(follow(ecg, samples).alarms(RUN)) == alarms


@pytest.mark.parametrize("fs", [100, 250, 1000])
@pytest.mark.parametrize(("gain", "calibrated"), [(1, True), (0.3, True), (300, False)])
def test_fibrillation_sounds_in_time_and_is_not_asystole(fs, gain, calibrated):
    beats = synthesize(20, fs).samples
    scale = 1 if calibrated else gain
    samples = np.r_[scale * beats, gain * fibrillation(30, fs), scale * beats]
    watched = watch(samples, fs, calibrated=calibrated)
    [(start, end)] = watched.alarms(FIBRILLATION)
    assert 20 < start < 28
    assert 50 < end < 62
    assert not watched.kinds() & {"asystole", "bradycardia", "poor_signal"}
    assert all(rate is None or rate > 120 for rate in watched.vital("hr_bpm")[28:50])


def test_fibrillation_that_dies_away_becomes_asystole():
    watched = watch(np.r_[synthesize(20).samples, fibrillation(20), hiss(20, 0.01)], FS)
    [(start, _)] = watched.alarms("asystole")
    assert 42 < start <= 45


def test_missing_samples_and_a_lead_off_have_their_own_alarms():
    ecg = paced((70, 70))
    samples = spoilt(ecg, 10.4, 12.4, np.nan)
    samples[20 * FS : 30 * FS] = np.nan
    watched = follow(ecg, samples, off=(45.5, 55))
    assert watched.kinds() == {"no_data", "lead_off"}
    assert np.round(watched.alarms("no_data", "lead_off")).tolist() == [[23, 32], [47, 57]]


def test_a_link_that_comes_and_goes_raises_one_alarm():
    ecg = paced((60, 70))
    second = np.arange(len(ecg.samples)) // FS
    samples = np.where((second >= 10) & (second % 4 > 0), np.nan, ecg.samples)
    assert len(follow(ecg, samples).alarms("no_data")) == 1


@cache
def eventful():
    """A signal that raises every alarm, its other inputs, and its events when pushed whole."""
    parts = (15, 70), (15, 150), (24, 40), (6, 0), (50, 70), (12, 0), (10, 70), (2.5, 0), (12, 70)
    times = paced(*parts).times_s
    irregular = times[-1] + np.cumsum(np.random.default_rng(0).uniform(0.45, 1.0, 70))
    labels = ("N" * 4 + "NV" * 4 + "N" * 10 + "VVVV").ljust(len(times), "N") + "A" * 70 + "N" * 70
    times = np.r_[times, irregular, irregular[-1] + 0.8 * np.arange(1, 70)]
    ecg = synthesize(250, times_s=times, labels=labels)
    samples = spoilt(ecg, 70.3, 75, np.nan)
    samples[90 * FS : 98 * FS] += hiss(8, 0.5)
    samples[110 * FS : 122 * FS] = fibrillation(12)
    templates = [{"sample": sample, "st_mv": sample / 1e5} for sample in range(99, 30000, 1100)]
    inputs = {"ecg": ecg, "samples": samples, "off": (80.1, 84), "templates": templates}
    return inputs, follow(**inputs)


def test_every_alarm_starts_and_then_ends():
    _, watched = eventful()
    for kind in ALARM_KINDS:
        events = [event for event in watched.events if event.get("kind") == kind]
        # The fibrillation may count as a tachycardia too.
        times = len(events) // 2 if kind.endswith("tachycardia") else 1
        assert [event["active"] for event in events] == [True, False] * max(times, 1), kind
        assert events[0]["since"] <= events[1]["since"] <= events[1]["sample"]
        assert events[0]["since"] <= events[0]["sample"]


@given(st.lists(st.integers(0, 250 * FS), max_size=200))
def test_events_do_not_depend_on_the_cuts(cuts):
    inputs, whole = eventful()
    assert follow(**inputs, cuts=cuts + cuts[:3]) == whole


def test_events_are_the_same_sample_by_sample():
    inputs, whole = eventful()
    assert follow(**inputs, cuts=range(250 * FS)) == whole


@pytest.mark.parametrize(
    "limits",
    [
        {"asystole_s": 0},
        {"asystole_s": float("nan")},
        {"tachycardia_bpm": "fast"},
        {"no_data_s": True},
        {"ventricular_run_beats": 3.5},
        {"bradycardia_bpm": 130},
        {"pause_s": None},
        {"extreme_tachycardia_bpm": 20},
        {"ventricular_tachycardia_beats": 3},
    ],
)
def test_a_bad_limit_is_refused_by_name(limits):
    with pytest.raises(UsageError, match=next(iter(limits))):
        AlarmLimits(**limits)
