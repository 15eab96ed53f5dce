"""One signal, saved in many ways. Each must give back the same values, rate and unit."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import EcgError, UsageError
from drivers.files import open_recording
from drivers.synthetic import synthesize

FS = 250
UV = np.rint(1000 * synthesize(12, FS, seed=1).samples).astype(int)
MV = UV / 1000
COUNTS = UV // 2 + 600
T = np.arange(len(UV)) / FS
PULSE = np.rint(500 + 200 * np.sin(7 * T) + 60 * np.sin(14 * T)).astype(int)
NOISE = np.random.default_rng(0).integers(0, 1024, len(T))


def table(header, row, comma=False):
    """`row` is a format for the fields i, t, ms, mv, uv, n (counts), pulse and noise."""
    rows = "".join(
        row.format(i=i, t=T[i], ms=4 * i, mv=MV[i], uv=UV[i], n=n, pulse=PULSE[i], noise=NOISE[i])
        + "\n"
        for i, n in enumerate(COUNTS)
    )
    return header + (rows.replace(".", ",") if comma else rows)


@pytest.fixture
def opened(tmp_path):
    def open_text(text, encoding="utf-8", **options):
        (tmp_path / "a.csv").write_bytes(text.encode(encoding))
        return open_recording(tmp_path / "a.csv", **options)

    return open_text


def assert_reads(recording, expected, calibrated):
    assert (recording.info.fs, recording.info.calibrated) == (FS, calibrated)
    np.testing.assert_array_equal(recording.read(), expected)


PLAIN = table("time (s),ECG (mV)\n", "{t:.3f},{mv}")
SIGNALS_JSON = {"dev": {"sampling rate": 250, "column": ["nSeq", "A1", "A2"]}}
SIGNALS_JSON["dev"] |= {"label": ["A1", "A2"], "sensor": ["EMG", "ECG"]}

IN_MV = {
    "plain": PLAIN,
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "double spaced": PLAIN.replace("\n", "\r\r\n"),
    "no last line break": PLAIN.rstrip(),
    "unicode minus": PLAIN.replace("-", "−"),
    "trailing separators": PLAIN.replace("\n", ",,\n"),
    "leading empty column": table(",time,ecg_mv\n", ",{t:.3f},{mv}"),
    "titles": "Study 12, run 3\n\n2024\n,\n" + PLAIN,
    "totals": PLAIN + ",\nTotal,12.5\nEnd of file\n",
    "remarks": PLAIN.replace("\n4.000,", "\n# moved, 2 times\n\ntime (s),ECG (mV)\n4.000,"),
    "padded": table(" time , ECG [mV] \n", "{t:10.3f} , {mv:8.3f} "),
    "semicolons": table("sep=;\nZeit/s;EKG/mV\n", "{t:.3f};{mv}", comma=True),
    "tabs, decimal commas": table("t\tECG\ns\tmV\n", "{t:.3f}\t{mv}", comma=True),
    "blanks, decimal commas": table("t (s) ECG (mV)\n", "{t:.3f} {mv:.3f}", comma=True),
    "aligned": table("Elapsed time   MLII\n(seconds)   (mV)\n", "{t:12.3f}{mv:9.3f}"),
    "pipes": table("| time | ECG mV |\n|---|---|\n", "| {t:.3f} | {mv} |"),
    "quoted decimal commas": table('"t, s","ECG, mV"\n', '"{t:.3f}","{mv}"', comma=True),
    "bare decimal commas": table("t (s),ECG (mV)\n", "{t:.3f},{mv:.3f}", comma=True),
    "rows quoted whole": table('"time,ECG (mV)"\n', '"{t:.3f},{mv}"'),
    "exponents": table("# time ecg_mV\n", "{t:.8e} {mv:+.8E}"),
    "units in cells": table("time,ecg\n", "{t:.3f} s,{mv} mV"),
    "microvolts": table("ms,ECG (μV)\n", "{ms},{uv}"),
    "a unit in two words": table("ms,Ecg [u V]\n", "{ms},{uv}"),
    "volts": table("ms,ECG (V)\n", "{ms},{mv}e-3"),
    "grouped": table("Time (ms);ECG (uV)\n", "{ms:,};{uv:,}"),
    "grouped by points": table("Time (ms);ECG (uV)\n", "{ms:,};{uv:,}").replace(",", "."),
    "grouped and quoted": table("Time (ms),ECG (uV)\n", '"{ms:,}","{uv:,.1f}"'),
    "index first": table(",time,ECG (mV)\n", "{i},{t:.3f},{mv}"),
    "time last": table("ECG (mV),time\n", "{mv},{t:.3f}"),
    "other sensors": table("t,ppg,ECG status,ECG (mV),note\n", "{t:.3f},{pulse},0,{mv},ok"),
    "flat first lead": table("t,I (mV),II (mV),III (mV)\n", "{t:.3f},0,{mv},{pulse}"),
    "rate and unit above": table("Sampling frequency (Hz): 250\nUnits: mV\n", "{mv}"),
    "rate in kHz": table("# fs = 0.25 kHz\nECG (mV)\n", "{mv}"),
    "interval": table("Interval=\t0.004 s\nUnitName=\tmV\n", "{mv}"),
    "time per sample": table("4 msec/sample\nECG\nmV\n", "{mv}"),
    "rate beside a filter": table("Low pass,150 Hz\nHeart rate,120\nRate,250\nUnit,mV\n", "{mv}"),
    "any language": table("Näytetaajuus,250 hertsiä\nYksikkö,mV\n", "{mv:.3f}", comma=True),
    "one quoted column": table("Sample Rate,250 hertz\nUnit,µV\n", '"{uv:.3f}"', comma=True),
    "one padded column": table("Rate,250,\nUnit,mV,\n", "{mv:.3f},", comma=True),
    "a row for each lead": table("t,lead,mV\n", "{t:.3f},II,{mv}\n{t:.3f},V1,{pulse}"),
    "a row for each sensor": table("t,of,mV\n", "{t:.3f},ppg,{pulse}\n{t:.3f},ecg,{mv}"),
    "lead after lead": table("t,lead,mV\n", "{t:.3f},I,{mv}") + table("", "{t:.3f},II,{pulse}"),
    "a state beside each row": table("t,mV,signal\n", "{t:.3f},{mv},good").replace(
        "good", "poor", 500
    ),
    "markers on few rows": "t,mV,signal\n"
    + "".join(
        f"{t:.3f},{mv},{'R' * (mv > 0.8) or 'S' * (mv < -0.15)}\n"
        for t, mv in zip(T, MV.tolist(), strict=True)
    ),
    "BIOPAC": table(
        "a.acq\n4 msec/sample\n2 channels\nPulse\nVolts\nECG (.5 - 35 Hz)\nmV\n"
        "CH1\tCH2\t\n3000\t3000\t\n",
        "{pulse}\t{mv}\t",
    ),
    "BIOPAC with times": table(
        "a.acq\n4 msec/sample\n2 channels\nEKG\nmV\nRSP\nVolts\nsec,CH1,CH2,\n,3000,3000,\n",
        "{t:.3f},{mv},{pulse},",
    ),
    "BIOPAC with one channel": table("4 msec/sample\n1 channels\nECG\nmV\nCH1\n3000\n", "{mv}"),
    "LabChart": table("Interval=\t4 ms\nChannelTitle=\tResp\tECG\nUnitName=\tV\tmV\n", "{n}\t{mv}"),
    "channels explained above": table(
        "Channel 1: Resp (V)\nChannel 2: ECG (mV)\ntime,CH1,CH2\n", "{t:.3f},{n},{mv}"
    ),
    "json above": table('{\n "fs": 250,\n "unit": "mV"\n}\n', "{mv}"),
}
IN_COUNTS = {
    "no header": table("", "{ms},{n}"),
    "Unix time, no header": table("", "17000000{t:06.3f},{n}"),
    "seconds that look grouped": table("", "1{t:06.3f},{n}"),
    "a heart rate beside it": table("t,hr,value\n", "{t:.3f},72,{n}"),
    "clock last": table("Count,Timestamp\n", "{n},4{ms:05}"),
    "written dates": table("", "5 Mar 2024 10:00:{t:06.3f},{n}"),
    "dates without marks": table("", "202403051259{t:06.3f},{n}")
    .replace("12590", "12595")
    .replace("12591", "13000"),
    "compact ISO dates": table("", "20240305T1259{t:06.3f}Z,{n}"),
    "hours, minutes, seconds": table("minute,second,ecg\n", "59,{t:06.3f},{n}")
    .replace("59,0", "59,5")
    .replace("59,1", "0,0"),
    "stamped banner": table("09:59:59.120 ready\n", "10:00:{t:06.3f} -> {n}"),
    "a rate for each column": table("Sampling rate,250,250\nPPG,ECG calibrated\n", "{pulse},{n}"),
    "pandas header": table("0,1\n", "{ms},{n}"),
    "rate as a remark": table("# 250 Hz\n", "{n}"),
    "labels": table("Booting v1.2\n", "t:{ms},pulse:{pulse},ecg:{n}"),
    "json lines": table("", '{{"t": {t:.3f}, "ecg": {n}}}'),
    "unnamed columns": table("", "{ms}\t1\t{noise}\t{pulse}\t{n}"),
    "sample numbers": table("fs=250\nsample,value\n", "{i},{n}"),
    "flag first": table("fs=250\n", "0,{n}"),
    "sensors in json": table(f"# {json.dumps(SIGNALS_JSON)}\n", "{i}\t{noise}\t{n}\t"),
    "not really volts": table("time,ECG (V)\n", "{t:.3f},{n}"),
    "serial monitor": table("", "10:00:{t:06.3f} -> {pulse} {n}"),
    "one line": "fs: 250\n" + ", ".join(map(str, COUNTS)),
    "one list": "fs: 250\n" + str(COUNTS.tolist()),
    "a row for each": "\n".join(",".join(map(str, r)) for r in (["t", *T], ["ecg", *COUNTS])),
    "packets": "".join(
        f"{40 * k},{','.join(map(str, row))}\n" for k, row in enumerate(COUNTS.reshape(-1, 10))
    ),
}


@pytest.mark.parametrize("kind", IN_MV)
def test_calibrated_layouts(opened, caplog, kind):
    assert_reads(opened(IN_MV[kind]), MV, calibrated=True)
    assert "damaged" not in caplog.text


@pytest.mark.parametrize("kind", IN_COUNTS)
def test_uncalibrated_layouts(opened, caplog, kind):
    assert_reads(opened(IN_COUNTS[kind]), COUNTS, calibrated=False)
    assert "damaged" not in caplog.text


@pytest.mark.parametrize("at", [0, 1, 2])
@pytest.mark.parametrize(
    ("header", "row", "garbled"),
    [
        ("", "{n}", "5x1#2"),
        ("ecg\n", "{n}", "x#@"),
        ("", "{ms},{n}", "12"),
        ("time,ecg\n", "{ms},{n}", "0x#0,512"),
        ("time,ecg\nms,counts\n", "{ms},{n}", "ÿþ"),
        ("", "ecg:{n}", "ecg:5#@12"),
    ],
)
def test_a_garbled_row_at_the_start_is_told_of(opened, caplog, header, row, garbled, at):
    rows = table("", row).split("\n")
    rows[at] = garbled
    assert_reads(opened(header + "\n".join(rows), fs=FS), COUNTS[at + 1 :], calibrated=False)
    assert "a row at the start looks damaged" in caplog.text


def test_a_garbled_first_value_beside_a_sound_time_is_told_of(opened, caplog):
    assert_reads(opened(PLAIN.replace("\n0.000,", "\n0.000,#x")), MV[1:], calibrated=True)
    assert "a row at the start looks damaged" in caplog.text


@pytest.mark.parametrize(
    "encoding",
    ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman", "cp850"],
)
def test_encodings(opened, encoding):
    text = table("Zeit (s);Größe EKG (µV)\n", "{t:.3f};{uv}")
    assert_reads(opened(text, encoding), MV, calibrated=True)


@pytest.mark.parametrize("header", ["", "0\n", "value\n"])
def test_a_bare_column_needs_only_its_rate(opened, caplog, header):
    assert_reads(opened(table(header, "{n}"), fs=FS), COUNTS, calibrated=False)
    assert not caplog.text


def test_decimals_that_a_spreadsheet_split_off_are_not_the_signal(opened):
    text = table("Rate;250\nLead;Lead I\nUnit;µV\n", "{uv};{noise:03}")
    assert_reads(opened(text), MV, calibrated=True)


@pytest.mark.parametrize("lead", ["b", 2])
def test_lead_picks_the_rows_of_a_channel(opened, lead):
    text = table("t,channel,value\n", "{t:.3f},a,{mv}\n{t:.3f},b,{n}")
    assert_reads(opened(text, lead=lead), COUNTS, calibrated=False)


def test_options_override_the_file(opened, caplog):
    text = table("t,I (mV),II (mV)\n", "{t:.3f},{mv},{uv}")
    for lead in ("ii", 2):
        assert_reads(opened(text, lead=lead, units="uV"), MV, calibrated=True)
    assert not opened(text, units="counts").info.calibrated
    assert opened(text, fs=500).info.fs == 500
    assert "the file itself gives 250 Hz" in caplog.text
    with pytest.raises(UsageError, match=r"no channel 'V5'.*column 3 \(II\)"):
        opened(text, lead="V5")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("ecg\n", "{n}"), "no rate in its header. Give it with --fs"),
        (table("Rate: 120 bpm\n", "{n}"), "--fs"),
        (table("Low pass: 250 Hz\n", "{n}"), "--fs"),
        (table("time,ecg\n", "{i},{n}"), "samples or milliseconds. Give it with --fs"),
        (table("time,ecg\n", "1.70963E+12,{n}"), "--fs"),
        (table("fs=500\ntime (s),ecg\n", "{t:.3f},{n}"), "gives 500 Hz.*250 Hz.*--fs"),
        (table("A: 250 Hz\nB: 500 Hz\n", "{n}"), r"several \(250, 500 Hz\)"),
        (table("time (ms),ecg\n", "{ms}0,{n}"), "sampled at 25 Hz"),
        (table("time,ecg\n", "-{t:.3f},{n}"), "Sort the rows"),
        (table("t,a,b\n", "{t:.3f},{pulse},{noise}"), "--lead"),
        (table("time\n", "{t:.3f}"), "no signal"),
        (table("time,RR (ms)\n", "{t:.3f},{pulse}"), "RR intervals, not an ECG"),
        (table("t,rr_ms,size\n", "{t:.3f},{noise},{n}"), "RR intervals, not an ECG"),
        (table("t,channel,value\n", "{t:.3f},0,{n}\n{t:.3f},1,{mv}"), "several channels.*--lead"),
        (table("", "{ms},{mv:.3f}", comma=True), "semicolons or tabs"),
        ("", "is empty"),
        ("time,ecg\n", "no table"),
        ("PK\x03\x04", "Cannot unpack"),
        ("\x01\x02\x03" * 99, "binary"),
    ],
    ids=lambda value: repr(value[:24]),
)
def test_what_cannot_be_known_is_asked_for(opened, text, message):
    with pytest.raises(EcgError, match=message):
        opened(text)


@pytest.mark.parametrize("last_line", ["Name,Erika Muster", "ECG of Erika Muster,1961-07-08"])
@pytest.mark.parametrize("row", ["{n}", "{t:.3f},{n}"])
def test_personal_data_is_never_repeated(opened, last_line, row):
    text = table(f"Date of Birth,1961-07-08 00:00:00\n{last_line}\n", row)
    with pytest.raises(UsageError) as refusal:
        opened(text, lead="V9")
    said = f"{opened(text, fs=FS).info} {refusal.value}".lower()
    assert "erika" not in said
    assert "1961" not in said


def test_a_file_of_many_pieces_reads_whole_and_from_a_start(opened):
    values = np.tile(COUNTS, 70)
    recording = opened("".join(f"{4 * i},{n}\n" for i, n in enumerate(values)))
    assert_reads(recording, values, calibrated=False)
    assert recording.expected_length == pytest.approx(len(values), rel=0.05)
    late = np.concatenate([block.samples for block in recording.blocks(start_s=800)])
    np.testing.assert_array_equal(late, values[800 * FS :])


PIECES = ["1", "25", "-3", "0.004", "1e400", "nan", "9:59", "ecg", "time", "fs=", '"', "{", "\0"]


@given(st.lists(st.sampled_from([*PIECES, *",;\t \n\n\n"]), max_size=60), st.integers(1, 400))
def test_any_text_is_read_or_refused(tmp_path_factory, pieces, repeats):
    path = tmp_path_factory.mktemp("junk") / "a.txt"
    path.write_text("".join(pieces) * repeats)
    try:
        samples = open_recording(path, fs=FS).read()
    except EcgError as error:
        assert str(path) in str(error)
    else:
        assert not np.isinf(samples).any()
