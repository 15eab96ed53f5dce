"""Guards the figures in docs/alarms.md."""

import numpy as np
import pytest

from drivers.synthetic import synthesize
from scripts.fit.cases import Case, annotated_records, read_case, read_lead
from scripts.score import watching as scores
from scripts.score.alarms import EC13_ONSET_S, watch_all
from scripts.score.watching import FIBRILLATION, RUN
from stream.analysis.scoring.ec57 import Counts


def results(folder):
    return list(watch_all(annotated_records(folder), {}))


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


def test_fibrillation_episodes_sound_in_time(data):
    delays = []
    for case, watched in results(data("cudb")):
        delays += scores.episode_delays(case, watched.alarms(FIBRILLATION))
        onsets = [(onset, onset + 10) for onset, _ in scores.episodes(case)]
        assert not any(scores.overlaps((s, s), onsets) for s, _ in watched.alarms("asystole"))
    assert np.mean(np.array(delays) <= 10) >= 0.9


def test_a_day_of_recordings_has_few_false_alarms(data):
    day = results(data("mitdb"))
    assert sum(scores.false_asystoles(*r) + scores.false_fibrillations(*r) for r in day) <= 3
    by_run, by_alarm = zip(*(scores.run_counts(*result) for result in day), strict=True)
    assert sum(by_run, Counts()).sensitivity >= 75
    assert sum(by_alarm, Counts()).predictivity >= 75
    qualities = [quality for _, watched in day for quality in watched.vital("quality")]
    assert qualities.count("good") >= 0.99 * len(qualities)


def test_noise_is_not_asystole_or_fibrillation(data):
    noisy = results(data("nstdb"))
    assert sum(scores.false_asystoles(*r) + scores.false_fibrillations(*r) for r in noisy) <= 1


@pytest.mark.parametrize("name", ["101", "104", "109", "112", "119", "203", "217"])
def test_asystole_after_a_real_rhythm_sounds_in_time(data, name):
    wander = read_lead(data("nstdb") / "bw", 1)[0][:3600]
    p_waves = synthesize(10, 360, r_mv=0, t_mv=0, wander_mv=0.3).samples
    for line in (wander, p_waves):
        assert scores.asystole_delay_s(read_case(data("mitdb") / name), 500, line) <= 5


def test_the_scores_count_what_they_say():
    labels = np.array(list("N" * 10 + "VVV" + "N" * 10 + "VFV" + "N" * 10 + "VVVV" + "N" * 20))
    times = np.arange(60) + 5 * (np.arange(60) > 50)
    case = Case(np.zeros(0), 1, times, labels, unscored=[(100, 130), (200, 230)])
    spans = {
        RUN: (13, 18, 26, 31, 45, 49),
        "asystole": (3, 5, 54, 58),
        FIBRILLATION: (80, 90, 107, 135),
    }
    events = [{"kind": kind, "sample": edge} for kind, edges in spans.items() for edge in edges]
    watched = scores.Watched(events, 1)
    assert scores.run_counts(case, watched) == (Counts(tp=1, fn=1), Counts(tp=1, fp=1))
    assert scores.false_asystoles(case, watched) == scores.false_fibrillations(case, watched) == 1
    assert scores.episode_delays(case, watched.alarms(FIBRILLATION)) == [7, np.inf]
