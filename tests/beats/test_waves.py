"""The bounds of P, QRS and T, and the intervals between them. Guards `docs/waves.md`."""

import numpy as np
import pytest

from drivers.synthetic import synthesize
from scripts.fit.cases import read_case
from scripts.fit.ludb import SCORED_LEADS, read_leads
from scripts.score.waves import DEVICES, compare, last_template, right_pct
from stream import Engine
from stream.beats.representative.waves import BOUNDS
from stream.methods import representative_beat
from tests.methods.helpers import RATES

INTERVALS = ("pr_ms", "qrs_ms", "qt_ms", "qtc_ms")


def drawn(fs=250, *, pr=160, qrs=90, qt=400, rr=1000, p_mv=0.15, t_mv=0.3):
    """Twenty seconds of beats whose waves start and end exactly at these times, in ms."""
    signal = np.random.default_rng(0).normal(0, 0.008, round(20 * fs))
    for onset in np.arange(600, 19400, rr):
        t = np.arange(len(signal)) * 1e3 / fs - onset
        signal += np.interp(t / qrs, [0, 0.12, 0.42, 0.75, 1], [0, -0.1, 1.1, -0.3, 0])
        t_length = 0.6 * (qt - qrs)
        for start, length, height in ((-pr, 90, p_mv), (qt - t_length, t_length, t_mv)):
            signal += height * np.sin(np.pi * np.clip((t - start) / length, 0, 1)) ** 1.3
    return signal


@pytest.mark.parametrize(
    ("pr", "qrs", "qt", "rr"),
    [
        (160, 90, 400, 1000),
        (110, 70, 320, 800),
        (280, 90, 400, 900),
        (400, 100, 420, 1200),
        (160, 90, 520, 900),
        (160, 90, 650, 1200),
        (400, 100, 650, 1700),
        (180, 160, 460, 900),
        (130, 80, 300, 500),
        (120, 80, 250, 400),
    ],
)
@pytest.mark.parametrize("fs", [100, 360, 2000])
def test_short_and_long_intervals(fs, pr, qrs, qt, rr):
    event = last_template(drawn(fs, pr=pr, qrs=qrs, qt=qt, rr=rr), fs)
    assert event["pr_ms"] == pytest.approx(pr, abs=20)
    assert event["qrs_ms"] == pytest.approx(qrs, abs=15)
    assert event["qt_ms"] == pytest.approx(qt, abs=25)
    assert event["qtc_ms"] == pytest.approx(event["qt_ms"] / (rr / 1e3) ** (1 / 3), rel=0.005)


@pytest.mark.parametrize("fs", RATES)
def test_the_intervals_are_those_between_the_bounds(fs):
    event = last_template(synthesize(20, fs).samples, fs)
    bounds = p_onset, _, onset, j_point, _, t_offset = [event[name] for name in BOUNDS]
    assert all(type(index) is int for index in bounds)
    assert [0, *bounds, len(event["waveform"])] == sorted([0, *bounds, len(event["waveform"])])
    assert onset < event["r_index"] < j_point
    samples = np.array([onset - p_onset, j_point - onset, t_offset - onset])
    assert [event[name] for name in INTERVALS[:3]] == pytest.approx(samples * 1e3 / fs, abs=0.051)


@pytest.mark.parametrize("bpm", [35, 60, 90, 120, 150, 180])
def test_the_synthetic_patient_at_any_heart_rate(bpm):
    event, scale = last_template(synthesize(20, bpm=bpm).samples, 250), min(60 / bpm, 1.5) ** 0.5
    # Its waves are bells, here taken to end 2.3 standard deviations from their peaks.
    assert event["qrs_ms"] == pytest.approx(88, abs=15)
    assert event["qt_ms"] == pytest.approx(390 * scale + 17, abs=25)
    if bpm <= 150 or event["pr_ms"]:
        assert event["pr_ms"] == pytest.approx(225 * min(scale, 1) - 42, abs=20)


@pytest.mark.parametrize("gain", [-1, 1e-3, -400])
def test_gain_offset_and_polarity_do_not_matter(gain):
    ecg = synthesize(15)
    plain, other = (
        representative_beat(samples, 250, ecg.beats)
        for samples in (ecg.samples, gain * (ecg.samples + 50))
    )
    assert [other[name] for name in BOUNDS] == [plain[name] for name in BOUNDS]


@pytest.mark.parametrize("rr", [450, 700, 1200])
def test_no_p_wave_gives_no_pr(rr):
    event = last_template(drawn(p_mv=0, rr=rr, qt=400 * (rr / 1e3) ** 0.5), 250)
    assert (event["pr_ms"], event["p_onset"], event["p_offset"]) == (None, None, None)
    assert event["qt_ms"] == pytest.approx(400 * (rr / 1e3) ** 0.5, abs=25)


def test_no_t_wave_gives_no_qt():
    event = last_template(drawn(t_mv=0), 250)
    assert [event[name] for name in ("qt_ms", "qtc_ms", "t_onset", "t_offset")] == [None] * 4
    assert event["pr_ms"] == pytest.approx(160, abs=20)


@pytest.mark.parametrize("seed", range(5))
def test_noise_and_a_flat_line_have_no_waves(seed):
    noise = seed * np.convolve(np.random.default_rng(seed).normal(size=4000), np.hanning(12))
    event = representative_beat(noise, 250, np.arange(200, 3800, 220))
    assert {event[name] for name in (*BOUNDS, *INTERVALS, "st_mv")} == {None}


def test_intervals_follow_the_true_clock():
    def measured(true_fs):
        engine = Engine(250)
        engine.true_fs = true_fs
        return [e for e in engine.push(drawn()).events if e["type"] == "template"][-1]

    nominal, slow = measured(250), measured(240)
    for name, power in zip(INTERVALS, (1, 1, 1, 2 / 3), strict=True):
        assert slow[name] == pytest.approx(nominal[name] * (250 / 240) ** power, abs=0.15)


@pytest.fixture(scope="module")
def leads(data):
    return list(read_leads(data("ludb"), SCORED_LEADS))


@pytest.mark.parametrize(
    ("device", "least_pct"),
    [("as recorded", (95, 90, 90)), ("at 100 Hz", (95, 89, 90)), ("hand-held", (75, 87, 85))],
)
def test_agreement_with_cardiologists(leads, device, least_pct):
    measured, marked = compare(leads, DEVICES[device])
    assert (right_pct(measured, marked) >= least_pct).all()
    assert np.isfinite(measured[np.isnan(marked[:, 0]), 0]).mean() < 0.2


def test_a_narrow_r_wave_is_not_taken_for_the_whole_qrs(data):
    case = read_case(data("mitdb") / "113")
    events = Engine(case.fs).push(case.samples).events
    widths = [event["qrs_ms"] for event in events if event["type"] == "template"]
    assert 70 < min(widths) <= max(widths) < 120
