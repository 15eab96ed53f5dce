"""What follows from a correction."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.source import Block
from drivers.synthetic import synthesize
from stream.analysis.review.apply import apply
from stream.analysis.review.follow import without
from stream.analysis.review.shapes import find_shapes, is_mixed
from stream.analysis.summary import summarize
from stream.analysis.trace import Traces
from stream.rhythm.limits import AlarmLimits
from tests.analysis.rig import FS, dictated, dictated_steps, engine_steps, history_of

STEADY = synthesize(120, bpm=60)


def corrected(history, *corrections, first=0):
    return apply(history, corrections, AlarmLimits(), first)


def beats(action, samples, label="N"):
    return {"action": action, "label": label, "samples": np.atleast_1d(samples).tolist()}


def kinds(history):
    return [episode["kind"] for episode in summarize(history)["episodes"]]


def test_relabelled_pvcs_take_their_burden_and_episodes_with_them():
    truth = synthesize(120, labels="N" * 30 + "VVVV" + "N" * 20 + "NV" * 6 + "N" * 100)
    history = history_of(engine_steps([Block(truth.samples)]))
    assert "bigeminy" in kinds(history) and any("ventricular" in kind for kind in kinds(history))
    pvcs = history.beats["sample"][history.beats["label"] == "V"]
    # Another method may place the peaks a little elsewhere.
    after = corrected(history, beats("label", pvcs + 10, "S")).history
    summary = summarize(after)
    assert (summary["ventricular_beats"], summary["supraventricular_beats"]) == (0, 10)
    assert not any(kind == "bigeminy" or "ventricular" in kind for kind in kinds(after))
    assert summary["reviewed"] and after.reviewed.beats.sum() == 10
    assert summary["mean_hr_bpm"] == summarize(history)["mean_hr_bpm"]
    assert not summarize(history)["reviewed"] and summarize(history)["ventricular_beats"] == 10


def test_beats_relabelled_as_a_run_become_an_episode_and_leave_the_hrv():
    history = dictated(STEADY)
    after = corrected(history, beats("label", STEADY.beats[50:54], "V")).history
    assert kinds(after) == ["ventricular_run"]
    assert history.nn.sum() - after.nn.sum() == 5


def test_a_fast_run_that_is_relabelled_is_a_tachycardia_only_while_it_is_ventricular():
    for bpm, expected in ((110, ["ventricular_tachycardia"]), (80, ["ventricular_run"])):
        truth = synthesize(60, bpm=bpm)
        run = corrected(dictated(truth), beats("label", truth.beats[20:25], "V")).history
        assert kinds(run) == expected
        assert kinds(corrected(run, beats("label", truth.beats[22], "S")).history) == []


def test_an_episode_that_the_beats_never_showed_outlasts_their_correction():
    history = dictated(STEADY, alarms=[("ventricular_run", 40, 60)])
    assert kinds(corrected(history, beats("label", STEADY.beats[50], "S")).history) == kinds(
        history
    )


def test_removing_beats_makes_an_asystole_and_adding_them_back_mends_rate_and_hrv():
    history = history_of(engine_steps([Block(STEADY.samples)]))
    gone = history.beats["sample"][60:65]
    fewer = corrected(history, beats("remove", gone)).history
    assert fewer.beats["rr_ms"][60] == pytest.approx(history.beats["rr_ms"][60:66].sum())
    assert "asystole" in kinds(fewer) and np.isnan(fewer.seconds["hr_bpm"][60:70]).any()

    engine = replace(fewer, reviewed=None)
    mended = corrected(engine, beats("add", gone)).history
    assert kinds(mended) == []
    np.testing.assert_allclose(mended.seconds["hr_bpm"], history.seconds["hr_bpm"], atol=1.5)
    for name in ("beats", "nn_intervals", "rmssd_ms", "longest_rr_ms"):
        assert summarize(mended)[name] == pytest.approx(summarize(history)[name], rel=0.03)


def test_no_new_interval_spans_a_gap():
    samples = STEADY.samples.copy()
    samples[STEADY.beats[50] + 100 :][:3] = np.nan
    history = history_of(engine_steps([Block(samples)]))
    after = corrected(history, beats("remove", STEADY.beats[[50, 70]])).history
    unknown = after.beats["sample"][np.isnan(after.beats["rr_ms"])]
    np.testing.assert_allclose(unknown[1:], [STEADY.beats[51]], atol=3)


def test_noise_is_left_out_of_everything_and_can_be_unmarked():
    alarms = [("asystole", 42, 48), ("tachycardia", 20, 100), ("poor_signal", 45, 47)]
    history, noise = dictated(STEADY, alarms=alarms), {"start": 40 * FS, "stop": 70 * FS}
    summary = summarize(corrected(history, {"action": "noise", **noise}).history)
    assert (summary["good_pct"], summary["unreadable_beats"]) == (75, 30)
    assert [tuple(each.values()) for each in summary["episodes"]] == [
        ("tachycardia", 20, 40),
        ("poor_signal", 45, 47),
        ("tachycardia", 70, 100),
    ]
    again = corrected(history, {"action": "noise", **noise}, {"action": "unmark", **noise})
    assert summarize(again.history) == summarize(history) | {"reviewed": True, "corrections": 2}


def test_a_part_of_a_recording_gets_its_own_corrections_and_misses_are_counted():
    first, peak = 1000 * FS, STEADY.beats[5]
    result = corrected(
        dictated(STEADY), beats("label", [7, first + peak, first + peak + 125], "V"), first=first
    )
    assert np.flatnonzero(result.history.beats["label"] == "V").tolist() == [5]
    assert result.unmatched == 1


SAMPLES = st.integers(0, 13 * FS)
ANY = st.one_of(
    st.builds(beats, st.sampled_from(["label", "add", "remove"]), st.lists(SAMPLES, max_size=30)),
    st.builds(
        lambda at, size: {"action": "noise", "start": at, "stop": at + size + 1}, SAMPLES, SAMPLES
    ),
    st.just(beats("remove", range(0, 13 * FS, 20))),
)


@given(st.lists(ANY, max_size=6), st.sampled_from([0.5, 12]))
def test_any_corrections_leave_a_history_that_holds_together(corrections, seconds):
    history = corrected(dictated(synthesize(seconds)), *corrections).history
    summary, rr_ms = summarize(history), history.beats["rr_ms"]
    known = np.isfinite(rr_ms[1:])
    assert (np.diff(history.beats["sample"]) > 0).all()
    np.testing.assert_allclose(rr_ms[1:][known], 1000 * np.diff(history.times_s)[known])
    assert all(0 <= each["start_s"] <= each["end_s"] for each in summary["episodes"])


def test_a_summary_that_reuses_earlier_windows_is_the_same():
    truth, earlier = synthesize(900), {}
    history = dictated(truth)
    after = corrected(history, beats("remove", truth.beats[500:520:4])).history
    for each in (history, after, history):
        assert summarize(each, earlier) == summarize(each)
    assert summarize(after)["hrv_trend"] != summarize(history)["hrv_trend"]


def test_what_is_left_of_a_span():
    assert without((0, 10), [(2, 3), (5, 20)]) == [(0, 2), (3, 5)]
    assert without((4, 4), [(2, 6)]) == [] and without((4, 4), [(5, 6)]) == [(4, 4)]


@pytest.mark.parametrize("gain", [1, 1e6])
def test_beats_of_one_label_are_sorted_by_shape_and_a_rare_one_surfaces(gain):
    truth = synthesize(900, labels="N" * 200 + "V", noise_mv=0.02)
    truth.samples[:] *= gain
    is_wide = truth.labels == "V"
    truth.labels[:] = "N"
    with Traces() as traces:
        traces.add(*dictated_steps(truth)[0])
        shapes = find_shapes(dictated(truth), traces.clean)
    (wide,), (narrow,) = set(shapes[is_wide]), set(shapes[~is_wide])
    assert wide != narrow and not is_mixed(wide)
