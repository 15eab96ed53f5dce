import json
from dataclasses import replace

import numpy as np
import pytest

from drivers.synthetic import synthesize
from stream import analyze
from stream.analysis.hrv import Intervals
from stream.analysis.summary import summarize
from stream.analysis.wording import terminal_lines
from stream.rhythm.intervals import LAG
from stream.rhythm.quality import NOISY
from tests.analysis.rig import FS, dictated, template

HRV = ("mean_nn_ms", "sdnn_ms", "rmssd_ms", "pnn50_pct", "lf_ms2", "hf_ms2", "lf_hf", "dfa_alpha1")


def swaying(seconds, lf_ms=40, hf_ms=25, jitter_ms=0):
    """Intervals of 800 ms, with waves of these heights at 0.1 and 0.25 Hz."""
    rng, times_s = np.random.default_rng(0), [0.5]
    while (now := times_s[-1]) < seconds:
        sway_ms = lf_ms * np.sin(0.2 * np.pi * now) + hf_ms * np.sin(0.5 * np.pi * now)
        times_s.append(now + (800 + sway_ms + rng.normal(0, jitter_ms)) / 1000)
    return np.array(times_s[:-1])


def all_normal(times_s):
    return Intervals(times_s[1:], 1000 * np.diff(times_s), np.ones(len(times_s) - 1, bool))


def test_hrv_agrees_with_neurokit_on_the_same_intervals():
    neurokit = pytest.importorskip("neurokit2")
    intervals = all_normal(swaying(600, jitter_ms=15))
    ours, given = intervals.figures(), {"RRI": intervals.rr_ms, "RRI_Time": intervals.times_s}
    in_time = neurokit.hrv_time(given).iloc[0]
    for name, theirs in {"sdnn_ms": "SDNN", "rmssd_ms": "RMSSD", "pnn50_pct": "pNN50"}.items():
        assert ours[name] == pytest.approx(in_time[f"HRV_{theirs}"], rel=1e-6)
    assert ours["sd1_ms"] == pytest.approx(in_time["HRV_SDSD"] / 2**0.5)
    in_frequency = neurokit.hrv_frequency(given, normalize=False).iloc[0]
    for name, theirs in {"lf_ms2": "LF", "hf_ms2": "HF", "lf_hf": "LFHF"}.items():
        assert ours[name] == pytest.approx(in_frequency[f"HRV_{theirs}"], rel=0.06)
    alpha1, _ = neurokit.fractal_dfa(intervals.rr_ms, scale=np.arange(4, 12))
    assert ours["dfa_alpha1"] == pytest.approx(alpha1, abs=0.005)


@pytest.mark.parametrize(("seconds", "labels"), [(120, "N"), (300, "N"), (700, "N" * 40 + "V")])
def test_the_power_of_known_waves_is_found(seconds, labels):
    summary = summarize(dictated(synthesize(seconds, times_s=swaying(seconds), labels=labels)))
    assert summary["lf_ms2"] == pytest.approx(40**2 / 2, rel=0.1)
    assert summary["hf_ms2"] == pytest.approx(25**2 / 2, rel=0.1)


def test_each_figure_is_null_until_there_are_intervals_enough():
    def known(seconds, **options):
        summary = summarize(dictated(synthesize(seconds, **options)))
        return {name for name in HRV if summary[name] is not None}

    assert known(8) == known(200, labels="NV" * 10 + "NN") == set()
    assert known(30) == set(HRV[:4])
    assert known(130) == set(HRV)


def test_ectopy_noise_and_fibrillation_stay_out_of_hrv_and_are_counted_as_rejected():
    steady = np.arange(0.5, 240, 0.8)
    disturbed = ((steady > 31) & (steady < 39)) | ((steady > 83) & (steady < 139))
    times_s = steady + disturbed * np.random.default_rng(1).uniform(-0.2, 0.2, len(steady))
    times_s[9] -= 0.3
    truth = synthesize(240, times_s=times_s, labels="N" * 9 + "S" + "N" * 400)
    alarms = [("ventricular_fibrillation", 80, 100)]
    summary = summarize(dictated(truth, noisy=range(30, 40), atrial=range(100, 140), alarms=alarms))
    assert (summary["mean_nn_ms"], summary["sdnn_ms"], summary["rmssd_ms"]) == (800, 0, 0)
    assert summary["nn_rejected_pct"] == pytest.approx(100 * 72 / 240, abs=1)
    assert summary["lf_hf"] is summary["dfa_alpha1"] is None
    assert (summary["min_hr_bpm"], summary["mean_hr_bpm"], summary["max_hr_bpm"]) == (70, 70, 70)


def test_the_trend_has_each_whole_five_minutes():
    times_s = np.concatenate([swaying(300, 0, 10), 300 + swaying(650, 0, 40)])
    trend = summarize(dictated(synthesize(950, times_s=times_s), noisy=range(600, 900)))[
        "hrv_trend"
    ]
    assert [window["start_s"] for window in trend] == [0, 300, 600]
    assert trend[1]["rmssd_ms"] == pytest.approx(4 * trend[0]["rmssd_ms"], rel=0.1)
    assert (trend[2]["rmssd_ms"], trend[2]["nn_rejected_pct"]) == (None, 100)


def test_live_hrv_and_the_summary_come_from_the_same_verdicts():
    times_s = np.delete(swaying(280, jitter_ms=10), [50, 200])
    times_s[120] -= 0.17
    samples = synthesize(280, times_s=times_s, labels="N" * 30 + "V").samples
    samples[70 * FS : 73 * FS] = np.nan
    samples[150 * FS : 160 * FS] += np.random.default_rng(0).normal(0, 0.6, 10 * FS)
    result = analyze(samples, FS)
    live = [event for event in result.events if event["type"] == "vitals"][-1]
    judged = result.beats[result.beats.emitted < live["sample"]][:-LAG]
    same = Intervals(judged.t, judged.rr_ms, judged.nn).figures()
    assert 10 < result.summary["nn_rejected_pct"] < 25
    for name in ("rmssd_ms", "sdnn_ms", "pnn50_pct"):
        assert live[name] == pytest.approx(same[name], abs=0.006)
        assert live[name] == pytest.approx(result.summary[name], abs=1)


def test_fibrillation_has_episodes_and_a_burden_of_the_readable_time():
    history = dictated(synthesize(600), atrial=range(100, 250), noisy=range(500, 600))
    summary = summarize(history)
    (episode,) = summary["episodes"]
    assert episode["kind"] == "atrial_fibrillation"
    assert (episode["start_s"], episode["end_s"]) == pytest.approx((100, 250), abs=20)
    assert summary["af_burden_pct"] == pytest.approx((episode["end_s"] - episode["start_s"]) / 5)


def test_there_is_no_hrv_and_no_pr_in_atrial_fibrillation():
    summary = summarize(dictated(synthesize(60), atrial=range(20, 60), templates=[template(15)]))
    assert summary["rhythm"] == "atrial_fibrillation"
    assert {summary[name] for name in (*HRV, "pr_ms")} == {None}
    assert summary["qt_ms"] == 400


def test_waves_are_medians_of_readable_templates_unless_seldom_found():
    templates = [template(10 * k, qrs_ms=90 + k, pr_ms=None if k > 1 else 150) for k in range(1, 6)]
    summary = summarize(dictated(synthesize(60), templates=templates, noisy=range(30, 60)))
    assert (summary["qrs_ms"], summary["pr_ms"]) == (92, None)


def test_episodes_have_their_true_times_and_one_name():
    alarms = [("asystole", 20, 26), ("pause", 20, 26), ("pause", 40, 43), ("bradycardia", 10)]
    episodes = summarize(dictated(synthesize(60), alarms=alarms))["episodes"]
    assert [tuple(episode.values()) for episode in episodes] == [
        ("bradycardia", 10, 60),
        ("asystole", 20, 26),
        ("pause", 40, 43),
    ]


def test_nothing_is_found_in_a_signal_that_is_no_ecg():
    history = dictated(synthesize(60, labels="NV"), not_ecg=range(35), alarms=[("bigeminy", 40)])
    summary = summarize(history)
    assert summary["not_ecg"] and summary["episodes"] == [] and not history.nn.any()
    findings = ("rhythm", "ventricular_beats", "pvc_burden_pct", "mean_hr_bpm", "rmssd_ms")
    assert {summary[name] for name in findings} == {None}
    text = " ".join(terminal_lines(summary))
    assert text.startswith("The signal does not look like an ECG")
    assert "PVC" not in text and "bpm" not in text
    assert not summarize(dictated(synthesize(60), not_ecg=range(25)))["not_ecg"]


def test_the_summary_follows_corrections():
    history = dictated(synthesize(100, times_s=np.arange(0.5, 100), labels="NNNNNNNNNV"))
    before = summarize(history)
    beats, seconds = history.beats.copy(), history.seconds.copy()
    beats["label"][9], seconds["quality"][50:] = "N", NOISY
    after = summarize(replace(history, beats=beats, seconds=seconds))
    names = ("ventricular_beats", "pvc_burden_pct", "good_pct", "nn_intervals")
    assert [before[name] for name in names] == [10, 10, 100, 80]
    assert [after[name] for name in names] == [4, 8, 50, 42]
    assert summarize(history) == before


@pytest.mark.parametrize("seconds", [0, 0.5, 1, 3])
def test_a_very_short_signal_has_every_key(seconds):
    whole = synthesize(20).samples
    summary = analyze(whole[: round(seconds * FS)], FS).summary
    assert list(summary) == list(analyze(whole, FS).summary)
    assert summary["rhythm"] is summary["rmssd_ms"] is None
    assert json.loads(json.dumps(summary, allow_nan=False)) == summary
    assert max(map(len, terminal_lines(summary))) <= 78
