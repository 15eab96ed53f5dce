"""WFDB as it is published: loose headers, every storage format, and segments."""

from datetime import datetime

import numpy as np
import pytest
import wfdb

from drivers.errors import EcgError
from drivers.files import open_recording
from drivers.synthetic import synthesize

UV = np.rint(1000 * synthesize(10, 250, seed=4).samples).astype("<i2")
MV = UV / 1000
CHECKSUM = int(UV.sum(dtype=np.int16))
START = datetime(2014, 5, 28, 17, 5, 15)


@pytest.fixture
def record(tmp_path):
    UV.tofile(tmp_path / "a.dat")

    def write(first="a 1 250 2500", signal="16 1000/mV 16 0 0 0 0 ECG", name="a", file="a.dat"):
        lines = f"{first}\n{file} {signal}\n" if signal else first
        (tmp_path / f"{name}.hea").write_text(lines, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("when", "start"),
    [
        ("17:05:15 28/05/2014", START),
        ("17:5:15 28/5/2014", START),
        ("17:05:15 05/28/2014", START),
        ("17:05:15 28.05.2014", START),
        ("17:05:15 28/05/14", START),
        ("2014-05-28 17:05:15", START),
        ("2014-05-28T17:05:15Z", START),
        ("28-May-2014 17:05:15", START),
        ("May 28, 2014 5:05:15 PM", START),
        ("17:05:15.25 01/02/2014", datetime(2014, 2, 1, 17, 5, 15, 250_000)),
        ("0:0:0 0/0/0", None),
        ("17:05:15 00/00/0000", None),
        ("25:61:00 28/05/2014", None),
        ("17:05:15", None),
        ("unknown", None),
    ],
)
def test_dates_in_any_spelling(record, when, start):
    recording = open_recording(record(f"a 1 250 2500 {when}"))
    assert recording.info.recorded_at == start
    np.testing.assert_array_equal(recording.read(), MV)


@pytest.mark.parametrize(
    "first",
    ["a 1 250 0", "a 1", "a.mat 1 250 2500", "\ufeff# 1\r\nother\t1 250.0/24000(0) 2500\r"],
)
def test_record_lines(record, first):
    recording = open_recording(record(first))
    assert (recording.info.fs, recording.length) == (250, 2500)
    np.testing.assert_array_equal(next(recording.blocks(start_s=2)).samples, MV[500:])


@pytest.mark.parametrize("signal", ["16", "16 0 16 0 0 0 0 ECG", "16 0.0(0)/mV 16 0 ECG"])
def test_no_gain_is_no_calibration(record, signal):
    assert not open_recording(record(signal=signal)).info.calibrated
    np.testing.assert_array_equal(
        open_recording(record(signal=signal), units="mV").read(), UV / 200
    )


@pytest.mark.parametrize("scale", ["1/mV", "1000/uV", "1000/V"])
def test_an_absurd_unit_is_not_believed(record, caplog, scale):
    assert not open_recording(record(signal=f"16 {scale}")).info.calibrated
    assert "unit is not believed" in caplog.text


@pytest.mark.parametrize("fmt", ["8", "16", "24", "32", "61", "80", "160", "212", "310", "311"])
def test_every_storage_format_reads_as_the_wfdb_package_reads_it(tmp_path, fmt):
    noise = np.random.default_rng(0).integers(0, 256, 12_005, np.uint8)
    noise[8::4] &= 0x3F if fmt == "311" else 0xFF  # two bits of each word are unused
    noise.tofile(tmp_path / "a.dat")
    skew = ":2" if fmt == "16" else ""
    (tmp_path / "a.hea").write_text(
        f"a 2 250 997\na.dat {fmt}x2+5 3(7)/NU 0 0 4 0 0 I\na.dat {fmt}{skew}+5 3/NU 0 1 9 0 0 II\n"
    )
    expected = wfdb.rdrecord(str(tmp_path / "a"), smooth_frames=False).e_p_signal
    for lead, fs in ((1, 500), (2, 250)):
        recording = open_recording(tmp_path / "a", lead=lead)
        np.testing.assert_array_equal(recording.read(), expected[lead - 1])
        late = np.concatenate([block.samples for block in recording.blocks(start_s=203 / fs)])
        np.testing.assert_array_equal(late, expected[lead - 1][203:])


@pytest.mark.parametrize("fmt", ["508", "516", "524"])
def test_flac(tmp_path, fmt):
    counts = np.column_stack([UV // 40, UV // 20])
    options = {"fmt": [fmt] * 2, "adc_gain": [50] * 2, "baseline": [0] * 2}
    wfdb.wrsamp(
        "a", 250, ["mV"] * 2, ["I", "II"], d_signal=counts, write_dir=str(tmp_path), **options
    )
    np.testing.assert_array_equal(open_recording(tmp_path / "a", lead=2).read(), counts[:, 1] / 50)


@pytest.mark.parametrize("layout", ["", "plan 0\n"], ids=["fixed", "variable"])
def test_segments_are_brought_to_one_unit_and_gaps_cost_nothing(record, layout):
    record(name="one")
    record(name="two", signal="16 1/uV 16 0 0 0 0 ECG")
    record("plan 1 250 0", "0 1000/mV 16 0 0 0 0 ECG", name="plan", file="~")
    week = 7 * 86400 * 250
    lines = f"all/{4 + bool(layout)} 1 250\n{layout}~ 50\none 2500\n~ {week}\ntwo 2500\n"
    recording = open_recording(record(lines, None, name="all"))
    lead_in, one, gap, two = recording.blocks()
    assert (len(lead_in.samples), gap.is_gap, len(gap.samples)) == (50, True, week)
    np.testing.assert_allclose([one.samples, two.samples], [MV, MV])
    assert len(next(recording.blocks(start_s=86400)).samples) == week + 2550 - 86400 * 250


def test_a_segment_without_the_channel_is_a_gap(record):
    record(name="one")
    record(name="two", signal="16 1/mmHg 16 0 0 0 0 ABP")
    record("plan 2 250 0\n~ 0 1/mmHg 16 0 0 0 0 ABP", "0 1/mV 16 0 0 0 0 ECG", "plan", "~")
    samples = open_recording(record("all/3 2 250\nplan 0\ntwo 2500\none 2500", None, "all")).read()
    np.testing.assert_array_equal(samples, np.append(np.full(2500, np.nan), MV))


def test_gaps_past_the_limit_are_refused(record):
    record(name="one")
    with pytest.raises(EcgError, match="the limit is 31"):
        open_recording(record("all/2 1 250\none 2500\n~ 999999999999999", None, "all"))


@pytest.mark.parametrize(
    ("first", "signal", "field"),
    [
        ("a one 250 2500", "16", "number of signals"),
        ("a 3 250 2500", "16", "number of signals"),
        ("a 1 fast 2500", "16", "sampling rate"),
        ("a 1 250 500000/mV", "16", "sample count"),
        ("a 1 250 9000", f"16 1000 16 0 0 {CHECKSUM}", "sample count.* complete with 2500"),
        ("a 1 250 3333", "16", "storage format.* fits format 212"),
        ("a 1 250 2500", "17", "storage format"),
        ("a 1 250 2500", "516", "storage format 516"),
        ("a 1 250 2500", "16x0", "storage format"),
        ("a 1 250 2500", "16 high/mV", "gain"),
        ("a 1 250 2500", "16 200(mid)/mV", "baseline"),
        ("a/1 1 250\na 2500", None, "cannot have segments"),
        ("a/1 1 250\nb 2500", None, "b.hea, a segment .* is missing"),
    ],
)
def test_the_wrong_field_is_named(record, first, signal, field):
    with pytest.raises(EcgError, match=field) as refusal:
        open_recording(record(first, signal))
    assert "truncated" not in str(refusal.value)
