"""The verdict on the rhythm, and what follows from it."""

import numpy as np
import pytest

from drivers.synthetic import synthesize
from scripts.score.watching import watch
from stream import analyze, find_beats
from stream.rhythm.limits import AlarmLimits
from stream.rhythm.verdict import fibrillation_spans, whole_rhythm
from tests.rhythm.rig import FS, hiss

AF = "atrial_fibrillation"


def with_fibrillation(beats):
    ecg = synthesize(150 + beats * 0.75, bpm=80, labels="N" * 80 + "A" * beats + "N" * 999)
    return ecg.samples, ecg.times_s[80], ecg.times_s[80 + beats]


@pytest.mark.parametrize("fs", [100, 250, 1000])
@pytest.mark.parametrize(
    ("options", "rhythm"),
    [
        ({}, "normal"),
        ({"variability": 0.15}, "normal"),
        ({"labels": "A"}, AF),
        ({"labels": "A", "bpm": 130}, AF),
        ({"labels": "NV"}, "other"),
        ({"labels": "NNSNSNNNS"}, "other"),
        ({"bpm": 42}, "other"),
        ({"bpm": 125}, "other"),
    ],
)
def test_a_strip_has_its_rhythm_from_ten_seconds_on(options, rhythm, fs):
    samples = synthesize(30, fs, **options).samples
    rhythms = watch(samples, fs).vital("rhythm")
    assert None not in rhythms[9:]
    assert set(rhythms[19:]) == {rhythm}
    assert analyze(samples, fs=fs).summary["rhythm"] == rhythm


def test_fibrillation_has_one_alarm_one_episode_and_neither_hrv_nor_pr():
    samples, onset, end = with_fibrillation(160)
    watched, result = watch(samples, FS), analyze(samples, fs=FS)
    [(start, stop)] = watched.alarms(AF)
    assert onset + 30 < start < onset + 55
    assert end < stop < end + 45
    [episode] = [episode for episode in result.summary["episodes"] if episode["kind"] == AF]
    assert (episode["start_s"], episode["end_s"]) == pytest.approx((onset, end), abs=12)
    burden = 100 * (end - onset) * FS / len(samples)
    assert result.summary["af_burden_pct"] == pytest.approx(burden, abs=6)

    during = slice(round(onset) + 25, round(end))
    assert set(watched.vital("rhythm")[during]) == {AF}
    assert set(watched.vital("rmssd_ms")[during]) == {None}
    inside = [e for e in watched.events if during.start < e["sample"] / FS < during.stop]
    assert {event["pr_ms"] for event in inside if event["type"] == "template"} == {None}
    late = result.beats[
        (result.beats.sample > (onset + 30) * FS) & (result.beats.sample < end * FS)
    ]
    assert np.mean(late.label == "N") > 0.97


def test_a_short_spell_raises_no_alarm_unless_the_limit_is_shorter():
    samples = with_fibrillation(30)[0]
    assert AF not in watch(samples, FS).kinds()
    assert AF in watch(samples, FS, limits=AlarmLimits(atrial_fibrillation_s=8)).kinds()


def test_a_burst_of_noise_does_not_end_the_alarm():
    samples = synthesize(150, labels="A").samples
    samples[60 * FS : 85 * FS] += hiss(25, 0.6)
    [(_, end)] = watch(samples, FS).alarms(AF)
    assert end == np.inf


def test_noise_and_a_missing_signal_have_no_rhythm():
    samples = synthesize(120).samples
    samples[: 40 * FS] += hiss(40, 0.8)
    samples[100 * FS :] = np.nan
    rhythms = watch(samples, FS).vital("rhythm")
    assert set(rhythms[:40] + rhythms[103:]) == {None}
    assert set(rhythms[75:100]) == {"normal"}


def pulse_wave(t, bpm):
    since = t % (60 / bpm)
    return (since / 0.13) ** 2 * np.exp(-since / 0.07) + 0.2 * np.exp(
        -(((since - 0.42) / 0.09) ** 2)
    )


@pytest.mark.parametrize("fs", [125, 500])
@pytest.mark.parametrize(
    "signal",
    [
        lambda t: 2 * pulse_wave(t, 60),
        lambda t: -2 * pulse_wave(t, 85),
        lambda t: 1.0 * (t % 1 < 0.2),
        lambda t: 3.0 * (t % 0.4 < 0.012),
        lambda t: 1.0 * (t % 0.7 < 0.04) - 2.0 * (t % 0.7 < 0.02),
    ],
)
def test_what_is_no_ecg_is_called_so_and_raises_no_rhythm_alarm(signal, fs):
    watched = watch(signal(np.arange(40 * fs) / fs) + hiss(40, 0.002, fs), fs)
    assert all(watched.vital("not_ecg")[6:])
    assert set(watched.vital("rhythm") + watched.vital("hr_bpm")[6:]) == {None}
    assert watched.kinds() == {"poor_signal"}


def test_an_ecg_that_follows_a_pulse_wave_is_read():
    samples = np.r_[2 * pulse_wave(np.arange(30 * FS) / FS, 70), synthesize(60).samples]
    watched = watch(samples, FS)
    assert not any(watched.vital("not_ecg")[42:])
    assert watched.vital("rhythm")[-1] == "normal"


@pytest.mark.parametrize("block_s", [15, 120])
def test_conducted_beats_that_turn_wide_are_no_ventricular_run(block_s):
    ecg = synthesize(200, bpm=85, p_mv=0.15)
    t = np.arange(len(ecg.samples)) / FS
    for time in ecg.times_s[(ecg.times_s > 40) & (ecg.times_s < 40 + block_s)]:
        ecg.samples[:] += 0.8 * np.exp(-0.5 * ((t - time - 0.065) / 0.02) ** 2)
    assert set(find_beats(ecg.samples, FS).label) == {"N"}


@pytest.mark.parametrize(
    ("spells", "rhythm", "spans"),
    [
        ([(None, 5)], None, []),
        ([(None, 7), (AF, 5), ("normal", 18)], "normal", []),
        ([(None, 7), (AF, 13)], AF, [(0, 20)]),
        ([(None, 7), ("normal", 20), (None, 3)], None, []),
        ([("normal", 500), ("other", 40), (AF, 5), ("normal", 50)], "normal", []),
        (
            [("normal", 500), (AF, 60), ("other", 9), (AF, 31), ("normal", 50)],
            "other",
            [(490, 590)],
        ),
        ([(None, 7), (AF, 100), (None, 40), (AF, 53)], AF, [(0, 200)]),
        ([("normal", 40), (None, 3000)], None, []),
        ([("other", 29), (AF, 8), ("other", 3)], "other", []),
    ],
)
def test_the_verdict_on_a_whole_recording(spells, rhythm, spans):
    rhythms = [name for name, seconds in spells for _ in range(seconds)]
    assert (whole_rhythm(rhythms), fibrillation_spans(rhythms)) == (rhythm, spans)
