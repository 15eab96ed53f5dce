"""Guards the figures of the alarms and the rhythm, with the shipped models."""

from collections import Counter

import numpy as np
import pytest

from drivers.synthetic import synthesize
from scripts.fit.cases import DS2, Case, annotated_records, read_case, read_lead, strip_labels
from scripts.score import watching as scores
from scripts.score.alarms import EC13_ONSET_S, icu_counts, icu_score, watch_all
from scripts.score.rhythm import f1, fibrillation_counts, strip_counts
from scripts.score.watching import FIBRILLATION, RACING, RUN
from stream import analyze
from stream.analysis.scoring.ec57 import Counts


def results(folder, lead=0):
    return watch_all(annotated_records(folder), lead=lead)


@pytest.mark.parametrize(("name", "bpm"), [("aami3a", 80), ("aami3d", 90)])
def test_ec13_rhythms_read_their_rate(data, name, bpm):
    rates = scores.watch(*read_lead(data("aami-ec13") / name, 0)).vital("hr_bpm")[10:]
    assert rates == pytest.approx([bpm] * len(rates), rel=0.1)
    assert np.median(rates) == pytest.approx(bpm, abs=1)


@pytest.mark.parametrize("name", ["aami4b_d", "aami4b_h"])
def test_ec13_tachycardia_sounds_in_time(data, name):
    watched = scores.watch(*read_lead(data("aami-ec13") / name, 0))
    assert 0 < watched.alarms(FIBRILLATION, RUN)[0][0] - EC13_ONSET_S <= 10
    assert not watched.kinds() & {"asystole", "bradycardia"}


@pytest.mark.parametrize("name", ["vfdb", "cudb"])
def test_ventricular_episodes_sound_in_time_and_throughout(data, name):
    delays, lapses = [], []
    for case, watched in results(data(name)):
        delays += scores.episode_delays(case, watched.alarms(FIBRILLATION, RACING))
        lapses += scores.episode_lapses(case, watched.alarms(FIBRILLATION, RACING))
    seconds, silent = np.sum(lapses, axis=0)
    assert np.mean(np.array(delays) <= 10) >= 0.95
    assert silent < 0.01 * seconds


def test_a_slow_wide_tachycardia_has_its_rate_and_its_alarm_to_the_end(data):
    watched = scores.watch_case(read_case(data("vfdb") / "611"))
    start, end = watched.alarms(RACING)[-1]
    assert (start < 1206, end) == (True, np.inf)
    assert all(115 < rate < 165 for rate in watched.vital("hr_bpm")[1210:])
    assert "poor_signal" not in watched.kinds()


def test_icu_alarms_agree_with_the_experts(data):
    counts = icu_counts(data("cinc2015").parent)["all"]
    assert counts[True, True] >= 0.92 * (counts[True, True] + counts[True, False])
    assert icu_score(counts) >= 80


@pytest.mark.parametrize("lead", [0, 1])
def test_a_day_of_recordings_has_few_false_alarms(data, lead):
    day = results(data("mitdb"), lead)
    assert sum(scores.false_asystoles(*r) + scores.false_fibrillations(*r) for r in day) == 0
    assert sum(scores.false_tachycardias(*r) for r in day) <= 2
    assert not any(any(watched.vital("not_ecg")) for _, watched in day)
    if lead == 0:
        by_run, by_alarm = zip(*(scores.run_counts(*result) for result in day), strict=True)
        assert sum(by_run, Counts()).sensitivity >= 75
        assert sum(by_alarm, Counts()).predictivity >= 75
        qualities = [quality for _, watched in day for quality in watched.vital("quality")]
        assert qualities.count("good") >= 0.99 * len(qualities)


def test_noise_is_no_dangerous_rhythm(data):
    for _, watched in results(data("nstdb")):
        assert not watched.alarms("asystole", FIBRILLATION, RACING)


def test_hand_held_strips(data):
    strips = list(strip_labels(data("cinc2017").parent).items())[::4]
    verdicts, findings = strip_counts(strips)
    assert f1(verdicts, "A") >= 0.83
    assert np.mean([f1(verdicts, label) for label in "NAO"]) >= 0.82
    assert f1(verdicts, "~") >= 0.6
    assert findings["V"] <= 0.04 * findings["strips"]
    assert findings["S"] <= 0.03 * findings["strips"]
    assert findings["alarm"] <= 1


def test_atrial_fibrillation_in_unseen_patients(data):
    counts = fibrillation_counts(data("mitdb") / name for name in DS2.split())["episodes"]
    assert counts.sensitivity >= 95
    assert counts.predictivity >= 85


@pytest.mark.parametrize(
    ("name", "labels", "kinds"),
    [
        ("wide_regular.csv", {"N": 245}, ["tachycardia"]),
        ("sinus_arrhythmia.csv", {"N": 160}, []),
        ("small_beats_large_pvc.csv", {"N": 37, "V": 1}, []),
    ],
)
def test_rhythms_that_mislead(data, name, labels, kinds):
    result = analyze(data("troubles") / name)
    assert Counter(result.beats.label.tolist()) == labels
    assert [event["kind"] for event in result.events if event["type"] == "alarm"] == kinds


def test_a_pulse_wave_is_no_ecg_by_its_shape_alone(data):
    watched = scores.watch(np.loadtxt(data("troubles") / "ppg_opensignals.txt")[:, -1], 125)
    assert np.mean(watched.vital("not_ecg")) > 0.9
    assert watched.kinds() == {"poor_signal"}


@pytest.mark.parametrize("name", ["101", "104", "109", "112", "119", "203", "217"])
def test_asystole_after_a_real_rhythm_sounds_in_time(data, name):
    wander = read_lead(data("nstdb") / "bw", 1)[0][:3600]
    p_waves = synthesize(10, 360, r_mv=0, t_mv=0, wander_mv=0.3).samples
    for line in (wander, p_waves):
        assert scores.asystole_delay_s(read_case(data("mitdb") / name), 500, line) <= 5


def test_the_scores_count_what_they_say():
    labels = np.array(list("N" * 10 + "VVV" + "N" * 10 + "VFV" + "N" * 10 + "VVVV" + "N" * 20))
    times = np.arange(60) + 5 * (np.arange(60) > 50)
    case = Case(np.zeros(0), 1, times, labels, rhythms=[(100, 130, "VF"), (200, 230, "VT")])
    spans = {
        RUN: (13, 18, 26, 31, 45, 49),
        "asystole": (3, 5, 54, 58),
        FIBRILLATION: (80, 90, 107, 125),
        RACING: (13, 18, 45, 49),
    }
    events = [{"kind": kind, "sample": edge} for kind, edges in spans.items() for edge in edges]
    watched = scores.Watched(events, 1)
    assert scores.run_counts(case, watched) == (Counts(tp=1, fn=1), Counts(tp=1, fp=1))
    assert scores.false_asystoles(case, watched) == scores.false_fibrillations(case, watched) == 1
    assert scores.episode_delays(case, watched.alarms(FIBRILLATION)) == [7, np.inf]
    assert scores.episode_lapses(case, watched.alarms(FIBRILLATION)) == [(23, 5), (0, 0)]
    assert scores.false_tachycardias(case, watched) == 1
