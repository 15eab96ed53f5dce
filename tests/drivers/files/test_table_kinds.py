"""Tables that are not one sample on each evenly stamped row, and tables that are not one ECG."""

import json
import re
from datetime import datetime, timedelta

import numpy as np
import pytest

from drivers.errors import EcgError
from drivers.files import open_recording
from drivers.synthetic import synthesize
from stream import find_beats

FS = 250
MV = synthesize(30, FS, seed=1).samples
UV = np.rint(1000 * MV).astype(int)
ROWS = np.arange(len(UV))
UNIX_MS = 1_700_000_000_000


@pytest.fixture
def opened(tmp_path):
    def open_lines(*lines, **options):
        (tmp_path / "a.csv").write_text("\n".join(lines) + "\n")
        return open_recording(tmp_path / "a.csv", **options)

    return open_lines


def joined(values, mark=","):
    return mark.join(map(str, values))


def dated(seconds):
    return f"{datetime(2024, 1, 2, 10) + timedelta(seconds=float(seconds)):%Y-%m-%d %H:%M:%S.%f}"


def packets(sizes):
    """Each with the time of its last sample, in ms."""
    ends = np.cumsum(np.resize(sizes, len(UV)))
    ends = [*ends[ends < len(UV)].tolist(), len(UV)]
    return [(UNIX_MS + 4 * b, UV[a:b].tolist()) for a, b in zip([0, *ends], ends, strict=False)]


ACC = [-200, -199, -198, -197]
# name: (the lines above, the lines for a time and a list, whether they give the rate)
LISTS = {
    "tagged": ([], lambda t, v: f"ACC_X: {ACC}\nECG: {v}\nGYRO: {ACC}", False),
    "tagged, bare": ([], lambda t, v: f"ACC,{joined(ACC)}\nECG,{joined(v)}\nGYRO,1,2,3,4", False),
    "tagged, stamp first": ([], lambda t, v: f"ECG,{t},{joined(v)}\nACC,{t},1,2,3", True),
    "logged": (["Connected"], lambda t, v: f"{dated(t % 10**6 / 1000)} ECG: {v}\nHR: 70", True),
    "printed": ([], lambda t, v: f"{v}", False),
    "tuples": ([], lambda t, v: f"{t} ecg={tuple(v)}", True),
    "quoted": (["timestamp,samples"], lambda t, v: f'{t},"{v}"', True),
    "in a cell": (["time;acc;ecg"], lambda t, v: f"{t};{ACC};{v}", True),
    "with blanks": (["time,sensor,data"], lambda t, v: f"{t},ECG,[{joined(v, ' ')}]", True),
    "json lines": ([], lambda t, v: json.dumps({"ts": t, "acc": ACC, "ecg": v}), True),
}


@pytest.mark.parametrize("sizes", [[10], [73, 70, 75]], ids=str)
@pytest.mark.parametrize("kind", LISTS)
def test_lists_of_samples(opened, kind, sizes):
    above, line, timed = LISTS[kind]
    recording = opened(*above, *(line(*p) for p in packets(sizes)), fs=None if timed else FS)
    assert recording.info.fs == FS
    np.testing.assert_array_equal(recording.read(), UV)


def test_lead_picks_among_lists(opened):
    lines = [f"ECG: {v}\nECG2: {[-n for n in v]}\nACC: {ACC}" for _, v in packets([100])]
    np.testing.assert_array_equal(opened(*lines, fs=FS, lead=1).read(), UV)
    np.testing.assert_array_equal(opened(*lines, fs=FS, lead="ecg2").read(), -UV)


def test_a_list_across_channels_is_no_packet(opened):
    lines = [f"[{4 * i}, {i % 2 * 900}, {uv}, 5000]" for i, uv in enumerate(UV)]
    np.testing.assert_array_equal(opened(*lines, lead=2).read(), UV)


def test_one_json_object(opened):
    recording = opened(json.dumps({"fs": FS, "unit": "uV", "filter": [1, 2, 3], "x": UV.tolist()}))
    assert recording.info.fs == FS
    np.testing.assert_array_equal(recording.read(), UV / 1000)


@pytest.mark.parametrize(("mark", "quote"), [(",", '"'), (";", ""), ("\t", "")])
def test_a_whole_recording_in_one_cell_of_each_row(opened, mark, quote):
    heading = joined(["date", "type", "frequency", "duration", "signal"], mark)
    rows = [joined([dated(s), 1, FS, 30, quote + joined(UV) + quote], mark) for s in (0, 100)]
    np.testing.assert_array_equal(opened(heading, rows[0]).read(), UV)
    both = opened(heading, *rows)
    assert both.info.fs == FS
    np.testing.assert_array_equal(both.read(), np.concatenate([UV, np.full(70 * FS, np.nan), UV]))


@pytest.mark.parametrize("filler", ["0", "NaN", ""])
def test_a_stamp_each_second(opened, filler):
    recording = opened(
        "time,ecg", ",-", *(f"{filler if i % FS else 1 + i // FS},{UV[i]}" for i in ROWS)
    )
    assert recording.info.fs == FS
    np.testing.assert_array_equal(recording.read(), UV)


@pytest.mark.parametrize("size", [16, 500])
@pytest.mark.parametrize("stamped", ["first", "last"])
@pytest.mark.parametrize("row", ["{t},{v}", "{v},{t}", "{t}\t{v}", '"{t}","{v}"'])
def test_one_stamp_for_each_packet(opened, row, stamped, size):
    has_stamp = ROWS % size == (0 if stamped == "first" else size - 1)
    lost = ROWS // size == 6
    lines = [row.format(t=UNIX_MS + 4 * i if has_stamp[i] else "", v=UV[i]) for i in ROWS[~lost]]
    recording = opened(row.format(t="time", v="ecg"), *lines)
    assert recording.info.fs == FS
    np.testing.assert_array_equal(recording.read(), np.where(lost, np.nan, UV))


@pytest.mark.parametrize(
    ("fs", "burst", "every_s"), [(500, 1000, 10), (128, 64, 3), (360, 2500, 600)]
)
@pytest.mark.parametrize("stamp", [lambda t: f"{t:.4f}", lambda t: round(1000 * t), dated])
def test_spot_checks(opened, caplog, stamp, fs, burst, every_s):
    times = ROWS // burst * every_s + ROWS % burst / fs
    recording = opened("time,ecg", *(f"{stamp(t)},{v}" for t, v in zip(times, UV, strict=True)))
    assert recording.info.fs == pytest.approx(fs, rel=2e-4)
    samples = recording.read()
    np.testing.assert_array_equal(samples[np.isfinite(samples)], UV)
    np.testing.assert_allclose(np.flatnonzero(np.isfinite(samples)), times * fs, atol=2)
    assert not caplog.text


def test_long_jumps_are_single_blocks_up_to_a_limit(opened):
    def jumping(every):
        return (f"{4 * i + i // every * 23 * 3_600_000},{v}" for i, v in enumerate(UV))

    gaps = [len(block.samples) for block in opened(*jumping(700)).blocks() if block.is_gap]
    assert gaps == [23 * 3600 * FS] * 10
    with pytest.raises(EcgError, match="the limit is 31"):
        opened(*jumping(200))


BPM = round(60 * FS / np.diff(synthesize(30, FS, seed=1).beats).mean())


@pytest.mark.parametrize("form", ["rows after", "rows among", "column"])
@pytest.mark.parametrize("stamped_fs", [FS, 200, 333])
def test_stamps_are_checked_against_the_files_own_heart_rate(opened, caplog, form, stamped_fs):
    lines = [f"{dated(i / stamped_fs)},ECG,{v}" for i, v in enumerate(UV)]
    rates = [f"{dated(second)},Heart Rate,{BPM}" for second in range(30)]
    lines = {
        "rows after": ["time,source,value", *lines, *rates],
        "rows among": ["time,source,value", *sorted(lines + rates)],
        "column": ["time,source,ecg,hr", *(f"{line},{BPM}" for line in lines)],
    }[form]
    np.testing.assert_array_equal(opened(*lines).read(), UV)
    if stamped_fs == FS:
        assert not caplog.text
    else:
        assert f"its own heart rate is {BPM} bpm" in caplog.text
        assert float(caplog.text.split("about ")[1][:3]) == pytest.approx(FS, rel=0.02)


def test_heart_rate_rows_far_down_a_file_are_not_samples(opened, caplog):
    uv = np.tile(UV, 16)
    lines = [f"{UNIX_MS + 5 * i},ECG,{v}" for i, v in enumerate(uv)]
    rates = [f"{UNIX_MS + 1000 * second},HR,{BPM}" for second in range(480)]
    np.testing.assert_array_equal(opened("time,source,value", *lines, *rates).read(), uv)
    assert "its own heart rate" in caplog.text


@pytest.mark.parametrize("lead", [None, 1])
@pytest.mark.parametrize("cut", ["centred", "padded", "labelled", "listed"])
def test_a_beat_on_each_row_is_refused(opened, cut, lead):
    peaks = synthesize(30, FS, seed=1).beats[1:-2]
    line = {
        "centred": lambda r: joined(UV[r - 70 : r + 110]),
        "padded": lambda r: joined(np.pad(UV[r : r + 150 + r % 40], (0, 50 - r % 40))),
        "labelled": lambda r: joined([*UV[r - 50 : r + 90], "N"]),
        "listed": lambda r: str(UV[r - 70 : r + 110].tolist()),
    }[cut]
    with pytest.raises(EcgError, match="separate beat"):
        opened(*map(line, peaks), fs=FS, lead=lead)


def test_wide_rows_that_run_on_are_one_recording(opened):
    np.testing.assert_array_equal(opened(*map(joined, UV.reshape(-1, 125)), fs=FS).read(), UV)


def test_many_electrodes_are_channels(opened):
    rows = np.rint(np.outer(UV[:2500], np.linspace(1, 2, 64))).astype(int)
    np.testing.assert_array_equal(opened(*map(joined, rows), fs=FS).read(), UV[:2500])


@pytest.mark.parametrize(
    ("above", "row"),
    [
        ("time,PPG", "{t},{v}"),
        ("time,ppg_green,acc_x,acc_y", "{t},{v},{v},{v}"),
        ("time,sensor,value", "{t},PPG,{v}"),
        ("Signal type: Pleth\nfs: 250\nvalue", "{v}"),
        ('# {"d": {"sensor": ["EMGBIT"], "sampling rate": 250}}', "0\t0\t{v}"),
    ],
)
def test_a_header_that_declares_another_sensor(opened, above, row):
    lines = [above, *(row.format(t=4 * i, v=v) for i, v in enumerate(UV))]
    with pytest.raises(EcgError, match="is not an ECG: its header says") as refusal:
        opened(*lines)
    np.testing.assert_array_equal(opened(*lines, lead=str(refusal.value)[-2]).read(), UV)


@pytest.mark.parametrize("above", ["Name,Eda Redford", "Accra, attempt 2", "ECG from the EEG amp"])
def test_a_title_declares_nothing(opened, above):
    assert len(opened(above, *map(str, UV), fs=FS).read()) == len(UV)


@pytest.mark.parametrize(
    ("name", "fs", "calibrated", "warning"),
    [
        ("stamp_per_packet.csv", 130, False, ""),
        ("withings_signal.csv", 300, False, ""),
        ("bracket_packets.txt", 250, False, ""),
        ("uv_called_mv.edf", 250, False, "unit is not believed"),
        ("nul_padded.edf", 250, True, ""),
        ("date_iso.hea", 300, True, ""),
        ("strap_wrong_stamps.csv", 100, False, "74 bpm.* about 130 Hz.* span 30 s"),
    ],
)
def test_troubles_that_hold_record_100(data, caplog, name, fs, calibrated, warning):
    recording = open_recording(data("troubles") / name, fs=250 if "bracket" in name else None)
    assert (recording.info.fs, recording.info.calibrated) == (fs, calibrated)
    assert re.search(warning, caplog.text) if warning else not caplog.text
    assert len(find_beats(recording.read(), fs, calibrated=calibrated)) == 37


def test_the_other_troubles(data):
    biopac = open_recording(data("troubles") / "biopac_no_time.txt")
    assert biopac.info.description == "text, column 2 (ECG), 500 Hz by the header, in mV"
    assert len(find_beats(biopac.read(), 500)) in (18, 19)
    spots = open_recording(data("troubles") / "spot_checks.csv")
    assert spots.info.fs == 500
    assert [len(b.samples) for b in spots.blocks() if b.is_gap] == [4000] * 19
    for name, cause in (
        ("beat_per_row.csv", "separate beat"),
        ("ppg_opensignals.txt", "not an ECG"),
    ):
        with pytest.raises(EcgError, match=cause):
            open_recording(data("troubles") / name, fs=125)
