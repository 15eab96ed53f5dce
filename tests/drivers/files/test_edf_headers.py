"""EDF with loose or wrong fields, fractions of a second, and long pauses."""

from datetime import date, datetime, time

import edfio
import numpy as np
import pytest

from drivers.errors import EcgError
from drivers.files import open_recording
from drivers.synthetic import synthesize

MV = synthesize(10, 250, seed=4).samples
# Where each field of the first of two signals begins.
AT = {
    "records": 236,
    "duration": 244,
    "signals": 252,
    "low": 464,
    "digital high": 512,
    "samples": 688,
}


def write(path, mv=MV, label="ECG", start=time(9, 30), **fields):
    edfio.Edf(
        [edfio.EdfSignal(mv, 250, label=label, physical_dimension="mV")],
        recording=edfio.Recording(startdate=date(2024, 3, 5)),
        starttime=start,
        annotations=[edfio.EdfAnnotation(1, None, "room for a longer onset")],
    ).write(path)
    data = bytearray(path.read_bytes())
    for name, text in fields.items():
        width = 4 if name == "signals" else 8
        data[AT[name] : AT[name] + width] = text.ljust(width).encode()
    path.write_bytes(data)
    return path


def pause_before_last_record(path, onset):
    stamp = f"+{onset}\x14\x14".encode()
    data = write(path).read_bytes().replace(b"EDF+C", b"EDF+D")
    path.write_bytes(data.replace(b"+9\x14\x14".ljust(len(stamp), b"\0"), stamp))
    return path


def test_fields_padded_with_nul(tmp_path):
    data = write(tmp_path / "a.edf").read_bytes()
    (tmp_path / "a").write_bytes(
        data[:768].replace(b" ", b"\0").replace(b"F\0A", b"F A") + data[768:]
    )
    np.testing.assert_allclose(open_recording(tmp_path / "a").read(), MV, atol=1e-4)


@pytest.mark.parametrize("records", ["-1", "0", "", "10.0"])
def test_a_count_that_was_never_filled_in(tmp_path, records):
    assert open_recording(write(tmp_path / "a.edf", records=records)).length == len(MV)


def test_the_start_keeps_its_fraction_of_a_second(tmp_path):
    recording = open_recording(write(tmp_path / "a.edf", start=time(9, 30, 1, 234_500)))
    assert recording.info.recorded_at == datetime(2024, 3, 5, 9, 30, 1, 234_500)


@pytest.mark.parametrize("gain", [1000, 1e-3])
def test_an_absurd_unit_is_not_believed_unless_the_user_insists(tmp_path, caplog, gain):
    path = write(tmp_path / "a.edf", gain * MV)
    recording = open_recording(path)
    assert not recording.info.calibrated
    assert "unit is not believed" in caplog.text
    np.testing.assert_allclose(recording.read() / gain, MV, atol=1e-3)
    assert open_recording(path, units="mV").info.calibrated
    assert "--units is used, but" in caplog.text


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"records": "ten"}, "number of data records"),
        ({"records": "11"}, "number of data records"),
        ({"duration": "0"}, "duration of a data record"),
        ({"signals": "x"}, "number of signals"),
        ({"signals": "1"}, "number of signals"),
        ({"signals": "999"}, "number of signals"),
        ({"low": ""}, "physical minimum"),
        ({"digital high": "-32768"}, "digital maximum"),
        ({"samples": "-250"}, "samples per data record"),
        ({"samples": "500"}, "samples per data record"),
    ],
)
def test_the_wrong_field_is_named(tmp_path, fields, named):
    with pytest.raises(EcgError, match=named) as refusal:
        open_recording(write(tmp_path / "a.edf", **fields))
    assert "truncated" not in str(refusal.value)


def test_another_format_under_this_extension(tmp_path):
    (tmp_path / "a.edf").write_text("time,ecg\n0,1\n")
    with pytest.raises(EcgError, match="is not EDF"):
        open_recording(tmp_path / "a.edf")


def test_a_long_pause_is_one_block(tmp_path):
    before, gap, after = open_recording(
        pause_before_last_record(tmp_path / "a", 2_000_009)
    ).blocks()
    assert (gap.is_gap, len(gap.samples)) == (True, 2_000_000 * 250)
    np.testing.assert_allclose(np.append(before.samples, after.samples), MV, atol=1e-4)


@pytest.mark.parametrize("onset", [99_999_999, 10**15])
def test_a_pause_past_the_limit_is_refused_on_opening(tmp_path, onset):
    with pytest.raises(EcgError, match="the limit is 31"):
        open_recording(pause_before_last_record(tmp_path / "a", onset))


def test_another_sensor_is_not_taken_for_an_ecg(tmp_path, caplog):
    path = write(tmp_path / "a.edf", label="Pleth")
    with pytest.raises(EcgError, match="not an ECG: its header says PLETH"):
        open_recording(path)
    assert open_recording(path, lead=1).length == len(MV)
    assert "PLETH, not an ECG" in caplog.text
