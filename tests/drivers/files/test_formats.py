"""WFDB, EDF and BDF as other programs write them, and the sample exports."""

from datetime import date, datetime, time

import edfio
import numpy as np
import pytest
import wfdb

from drivers.errors import EcgError, UsageError
from drivers.files import find_recordings, open_recording
from drivers.synthetic import synthesize
from stream import find_beats

MV = synthesize(10, 250, seed=4).samples.round(3)
BREATH = np.sin(np.arange(len(MV)) / 200).round(3)


def write_wfdb(folder, name="a", names=("RESP", "II"), fmt="16"):
    signals = np.column_stack([BREATH, MV])
    options = {"fmt": [fmt] * 2, "adc_gain": [1000] * 2, "baseline": [7] * 2}
    wfdb.wrsamp(name, 250, ["mV"] * 2, list(names), signals, write_dir=str(folder), **options)
    return folder / name


def edit(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new))


def write_edf(path):
    kind, signal = {".edf": (edfio.Edf, edfio.EdfSignal), ".bdf": (edfio.Bdf, edfio.BdfSignal)}[
        path.suffix
    ]
    kind(
        [
            signal(BREATH[::10], 25, label="Resp"),
            signal(MV * 1000, 250, label="ECG II", physical_dimension="uV"),
        ],
        patient=edfio.Patient(name="Erika_Muster", birthdate=date(1961, 7, 8)),
        recording=edfio.Recording(startdate=date(2024, 3, 5)),
        starttime=time(9, 30),
        annotations=[edfio.EdfAnnotation(1, None, "lights off")],
    ).write(path)
    return path


@pytest.mark.parametrize("suffix", ["", ".hea", ".dat"])
def test_a_wfdb_record_opens_by_any_of_its_names(tmp_path, suffix):
    recording = open_recording(f"{write_wfdb(tmp_path)}{suffix}")
    assert recording.info.description == "WFDB, channel II, 250 Hz, in mV"
    assert recording.length == len(MV)
    np.testing.assert_array_equal(recording.read(), MV)
    np.testing.assert_array_equal(next(recording.blocks(start_s=4)).samples, MV[1000:])


def test_wfdb_channels_by_name_and_number(tmp_path):
    record = write_wfdb(tmp_path, names=("RESP", "AUX"))
    with pytest.raises(EcgError, match=r"--lead one of: 1 \(RESP\), 2 \(AUX\)"):
        open_recording(record)
    np.testing.assert_array_equal(open_recording(record, lead="resp").read(), BREATH)
    np.testing.assert_array_equal(open_recording(record, lead=2).read(), MV)


@pytest.mark.parametrize("unit", ["uV", "µV"])
def test_wfdb_microvolts(tmp_path, unit):
    record = write_wfdb(tmp_path)
    edit(record.with_suffix(".hea"), b"1000(7)/mV", f"1(7)/{unit}".encode())
    np.testing.assert_allclose(open_recording(record).read(), MV)


def test_wfdb_without_a_stated_length(tmp_path):
    record = write_wfdb(tmp_path)
    edit(record.with_suffix(".hea"), b" 250 2500", b" 250")
    np.testing.assert_array_equal(open_recording(record).read(), MV)


def test_wfdb_segments_with_a_gap(tmp_path):
    write_wfdb(tmp_path, "one"), write_wfdb(tmp_path, "two", fmt="24")
    (tmp_path / "plan.hea").write_text(
        "plan 2 250 0\n~ 0 1000/mV 16 0 0 0 0 RESP\n~ 0 1000/mV 16 0 0 0 0 II\n"
    )
    (tmp_path / "all.hea").write_text("all/4 2 250 5100\nplan 0\none 2500\n~ 100\ntwo 2500\n")
    expected = np.concatenate([MV, np.full(100, np.nan), MV])
    np.testing.assert_array_equal(open_recording(tmp_path / "all").read(), expected)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda r: r.with_suffix(".dat").write_bytes(bytes(99)), "a.dat is truncated.* 99 bytes"),
        (lambda r: r.with_suffix(".dat").unlink(), "a.dat is missing"),
        (lambda r: r.with_suffix(".hea").unlink(), "no file .* no WFDB header"),
        (lambda r: r.with_suffix(".hea").write_text(""), "a.hea is empty"),
        (lambda r: r.with_suffix(".hea").write_text("a 2 250 2500\na.dat 16"), "number of signals"),
        (lambda r: edit(r.with_suffix(".hea"), b" 250 ", b" 50 "), "sampled at 50 Hz"),
    ],
)
def test_a_damaged_wfdb_record_is_refused_at_once(tmp_path, damage, message):
    record = write_wfdb(tmp_path)
    damage(record)
    with pytest.raises(EcgError, match=message):
        open_recording(record)


def test_a_start_past_the_end_is_refused(tmp_path):
    with pytest.raises(UsageError, match="ends before 10 s"):
        next(open_recording(write_wfdb(tmp_path)).blocks(start_s=10))


def test_a_record_is_found_once_among_its_files(tmp_path):
    write_wfdb(tmp_path)
    assert len(find_recordings([*tmp_path.iterdir(), tmp_path])) == 1


@pytest.mark.parametrize(("name", "step_mv"), [("a.edf", 1e-4), ("a.bdf", 1e-6)])
def test_edf_and_bdf(tmp_path, name, step_mv):
    recording = open_recording(write_edf(tmp_path / name).rename(tmp_path / "no-extension"))
    assert recording.info.description[3:] == ", channel ECG II, 250 Hz, in µV"
    assert recording.info.recorded_at == datetime(2024, 3, 5, 9, 30)
    np.testing.assert_allclose(recording.read(), MV, atol=step_mv)


def test_discontinuous_edf_has_gaps(tmp_path):
    path = write_edf(tmp_path / "a.edf")
    edit(path, b"EDF+C", b"EDF+D")
    edit(path, b"+9\x14\x14\0\0", b"+12\x14\x14\0")
    expected = np.insert(MV, [2250] * 750, np.nan)
    np.testing.assert_allclose(open_recording(path).read(), expected, atol=1e-4)


@pytest.mark.parametrize("size", [100, 300, 3000])
def test_truncated_edf_is_refused_without_naming_the_patient(tmp_path, size):
    path = write_edf(tmp_path / "a.edf")
    path.write_bytes(path.read_bytes()[:size])
    with pytest.raises(EcgError, match="truncated") as refusal:
        open_recording(path)
    assert "Muster" not in str(refusal.value)


def test_every_sample_export_gives_the_expected_beats(data):
    reference = data("exports") / "expected_beats.txt"
    exports = sorted(set(data("exports").iterdir()) - {reference})
    assert len(exports) == 12
    for path in exports:
        recording = open_recording(path, fs=250 if path.stem == "one_line_250hz" else None)
        info = recording.info
        beats = find_beats(recording.read(), info.fs, calibrated=info.calibrated)
        np.testing.assert_allclose(
            beats.sample / info.fs, np.loadtxt(reference), atol=0.02, err_msg=path.name
        )
