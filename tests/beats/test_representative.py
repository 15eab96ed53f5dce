import json

import numpy as np
import pytest
from scipy.stats import trim_mean

from drivers.errors import UsageError
from drivers.synthetic import synthesize
from scripts.reproduce.signals import paper_trace
from stream import Engine
from stream.beats.records import BEAT, NO_BEATS
from stream.beats.representative.stage import RepresentativeBeat
from stream.methods import representative_beat
from tests.methods import definitions
from tests.methods.helpers import RATES

FS = 250

BY_DEFINITION = {
    "mean": np.mean,
    "trimmed-mean": lambda values: trim_mean(values, 0.1),
    "median": np.median,
    "mode": definitions.half_sample_mode,
}


def templates(signal, fs=FS, **keywords):
    engine = Engine(fs, **keywords)
    events = engine.push(signal).events + engine.flush().events
    return [event for event in events if event["type"] == "template"]


@pytest.mark.parametrize("method", BY_DEFINITION)
def test_the_last_twelve_beats_are_levelled_and_combined(method):
    trace, rng = paper_trace(16, FS, 70), np.random.default_rng(0)
    signal = trace.samples.copy()
    for r in trace.r_peaks:
        signal[r - 70 : r + 120] += rng.normal()
        signal[r + 50 : r + 110] += rng.normal(0, 0.1, 60)
    beats = np.array([signal[r - 62 : r + 112] - signal[r - 20] for r in trace.r_peaks[-12:]])
    event = representative_beat(signal, FS, trace.r_peaks, method=method)
    expected = np.apply_along_axis(BY_DEFINITION[method], 0, beats)
    np.testing.assert_allclose(event["waveform"][125 - 62 : 125 + 112], expected, atol=1e-3)
    assert (event["beats"], event["r_index"], event["method"]) == (12, 125, method)


@pytest.mark.parametrize("fs", RATES)
@pytest.mark.parametrize("st_mv", [-0.2, 0, 0.2])
def test_the_st_level_survives_the_default_engine(fs, st_mv):
    def level(st_mv, **spoilers):
        return templates(synthesize(30, fs, st_mv=st_mv, **spoilers).samples, fs)[-2]["st_mv"]

    spoilt = level(st_mv, wander_mv=0.5, mains_mv=0.3, noise_mv=0.02, labels="NNNNNV")
    assert spoilt == pytest.approx(st_mv, abs=0.04)


@pytest.mark.parametrize("qrs_s", [0.07, 0.11, 0.16])
def test_qrs_width(qrs_s):
    trace = paper_trace(15, 500, 60, qrs_s=qrs_s)
    noisy = trace.samples + np.random.default_rng(0).normal(0, 0.01, len(trace.samples))
    width = representative_beat(noisy, 500, trace.r_peaks)["qrs_ms"]
    assert width == pytest.approx(1e3 * qrs_s, abs=10)


def test_what_noise_hides_is_unknown():
    trace = paper_trace(15, 500, 60)
    noisy = trace.samples + np.random.default_rng(0).normal(0, 0.5, len(trace.samples))
    event = representative_beat(noisy, 500, trace.r_peaks)
    assert (event["qrs_ms"], event["st_mv"]) == (None, None)


def test_a_broad_s_wave_belongs_to_the_qrs():
    r_and_s = np.interp(np.arange(250), [100, 106, 115, 123, 133], [0, 1.5, -0.8, -0.8, 0])
    event = representative_beat(np.tile(r_and_s, 6), FS, 106 + 250 * np.arange(5))
    assert event["qrs_ms"] == pytest.approx(132, abs=15)
    assert event["st_mv"] == 0


def test_beats_marked_on_their_s_wave_are_moved_to_r():
    r_and_s = np.interp(np.arange(250), [100, 106, 114, 120], [0, 1, -1, 0])
    marks = 106 + 250 * np.arange(20) + 8 * (np.arange(20) % 3 == 2) * (np.arange(20) > 3)
    event = representative_beat(np.tile(r_and_s, 21), FS, marks, method="mean")
    np.testing.assert_allclose(event["waveform"], np.tile(r_and_s, 3)[231:531], atol=1e-3)


def test_a_template_comes_early_and_then_every_ten_seconds():
    events = templates(synthesize(120, labels="NNNV").samples)
    times = np.array([event["sample"] for event in events[:-1]]) / FS
    assert times[0] < 6
    assert np.diff(times).mean() == pytest.approx(10, abs=0.3)
    assert np.diff(times).max() < 12
    assert events[-1]["sample"] <= 120 * FS - 1
    # The synthetic PVC is wide; a template with PVCs in it would be wide too.
    assert all(70 < event["qrs_ms"] < 100 for event in events)
    json.dumps(events, allow_nan=False)


def test_the_template_follows_a_change_and_forgets_over_a_long_gap():
    level, raised = (synthesize(30, st_mv=st_mv).samples for st_mv in (0, 0.3))
    assert templates(np.concatenate([level, raised]))[-1]["st_mv"] == pytest.approx(0.3, abs=0.04)
    events = templates(np.concatenate([level, np.full(60 * FS, np.nan), raised]))
    first = next(event for event in events if event["sample"] > 33 * FS)
    assert first["sample"] > 90 * FS
    assert (first["beats"], first["st_mv"]) == (3, pytest.approx(0.3, abs=0.06))


def test_an_uncalibrated_signal_has_a_template_but_no_st_level():
    event = templates(200 * synthesize(20).samples + 512, calibrated=False)[-1]
    assert event["st_mv"] is None
    assert max(event["waveform"]) == pytest.approx(220, rel=0.1)


def test_too_few_whole_beats_are_refused():
    ecg = synthesize(4, times_s=[0.1, 1, 2, 3.9])
    with pytest.raises(UsageError, match="needs 3 whole beats"):
        representative_beat(ecg.samples, FS, ecg.beats)


def test_gaps_far_from_r_are_filled_from_the_beat_before():
    beat = np.interp(np.arange(400), [20, 32, 44, 120, 126, 132], [0, 0.2, 0, 0, 1, 0])
    whole, peaks = np.tile(beat, 9), 126 + 400 * np.arange(9)
    holed = whole.copy()
    for r in peaks[1:]:
        holed[r - 100 : r - 85] = np.nan
    assert representative_beat(holed, FS, peaks) == representative_beat(whole, FS, peaks)


def test_beats_near_both_ends_of_a_strip_count():
    ecg = synthesize(2.9, times_s=[0.35, 1.35, 2.35])
    assert representative_beat(ecg.samples, FS, ecg.beats)["beats"] == 3


def labelled_templates(ecg):
    """With the true labels, whatever a classifier would make of them."""
    beats = np.zeros(len(ecg.beats), BEAT)
    beats["sample"] = beats["emitted"] = ecg.beats
    beats["rr_ms"], beats["label"] = 1e3 * np.gradient(ecg.times_s), ecg.labels.view(np.uint32)
    stage = RepresentativeBeat(FS, "trimmed-mean", True, 0)
    return stage.push(ecg.samples, beats) + stage.flush(np.zeros(0), NO_BEATS)


@pytest.mark.parametrize("labels", ["V", "NVVVVVVVN"])
def test_a_strip_of_wide_beats_ends_with_a_template(labels):
    ecg = synthesize(10, times_s=np.arange(0.6, 9, 1.0), labels=labels)
    (event,) = labelled_templates(ecg)
    assert event["beats"] == (ecg.labels == "V").sum()
    assert event["qrs_ms"] > 140
    assert (event["pr_ms"], event["st_mv"]) == (None, None)


def test_wide_beats_stand_in_only_while_there_are_no_normal_ones():
    ecg = synthesize(
        120, times_s=np.arange(0.6, 119), labels="V" * 5 + "N" * 20 + "V" * 60 + "N" * 40
    )
    wide = {e["sample"] / FS: e["qrs_ms"] > 120 for e in labelled_templates(ecg)}
    assert not any(is_wide for time_s, is_wide in wide.items() if not 55 < time_s < 89)
    assert sum(wide.values()) >= 2
