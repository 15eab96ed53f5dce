"""Workbooks, arrays, sound files and archives, each written by the library that users would use."""

import bz2
import gc
import gzip
import tempfile
import zipfile
from datetime import datetime, timedelta

import h5py
import numpy as np
import openpyxl
import pytest
import soundfile
from scipy.io import savemat
from scipy.signal import resample_poly

from drivers.errors import EcgError
from drivers.files import find_recordings, open_recording, stored

from .test_formats import BREATH, MV, write_edf, write_wfdb

T = np.arange(len(MV)) / 250
CSV = "time (s),ECG (mV)\n" + "".join(f"{t:.3f},{mv}\n" for t, mv in zip(T, MV, strict=True))


def assert_reads(path, calibrated=False, **options):
    recording = open_recording(path, **options)
    assert (recording.info.fs, recording.info.calibrated) == (250, calibrated)
    np.testing.assert_allclose(recording.read(), MV, atol=1e-4)


def write_book(path, **sheets):
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def write_zip(path, *files, folder=""):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in files:
            archive.write(file, folder + file.name)
    return path


TIMED = [("time (s)", "ECG (mV)"), *zip(T, MV, strict=True)]
BOOKS = {
    "plain": {"a": TIMED},
    "a title, and a margin": {"a": [("Study; run 3",), (), *((None, *row) for row in TIMED)]},
    "dates": {
        "a": [TIMED[0], *((datetime(2024, 3, 5) + timedelta(0, t), v) for t, v in TIMED[1:])]
    },
    "numbers as text": {"a": [[str(cell).replace(".", ",") for cell in row] for row in TIMED]},
    "a CSV in one column": {"a": [(line,) for line in CSV.splitlines()]},
    "facts on another sheet": {"a": [("Sample rate", 250), ("Unit", "mV")], "b": zip(MV)},
    "a sheet for each sensor": {"Resp": zip(T, BREATH, BREATH, strict=True), "ECG": TIMED},
}


@pytest.mark.parametrize("kind", BOOKS)
def test_workbooks(tmp_path, kind):
    assert_reads(write_book(tmp_path / "a.xlsx", **BOOKS[kind]), calibrated=True)


def test_lead_names_a_sheet(tmp_path):
    path = write_book(tmp_path / "a.xlsx", rest=zip(T, BREATH, T, strict=True), run=TIMED)
    assert_reads(path, calibrated=True, lead="run")


@pytest.mark.parametrize(
    ("array", "options"),
    [
        (MV, {"fs": 250}),
        (MV.astype(">f4")[:, None], {"fs": 250}),
        (np.array([BREATH, MV]), {"fs": 250}),
        (np.array([MV[::-1], MV]).T, {"fs": 250, "lead": 2}),
        (np.column_stack([T, MV]), {}),
        (MV.reshape(-1, 10), {"fs": 250}),
        (np.rec.fromarrays([1000 * T, BREATH, MV], names="time,resp,ecg"), {}),
    ],
)
def test_npy(tmp_path, array, options):
    np.save(tmp_path / "a.npy", array)
    assert_reads(tmp_path / "a.npy", **options)


def test_npz(tmp_path):
    np.savez_compressed(tmp_path / "a.npz", resp=np.tile(BREATH, 2), ecg=MV, fs=250, unit="mV")
    assert_reads(tmp_path / "a.npz", calibrated=True)


BIOPAC = {"isi": 4, "isi_units": "ms", "labels": ["RSP", "ECG"], "units": ["V ", "mV"]}


@pytest.mark.parametrize(
    ("variables", "how", "calibrated"),
    [
        ({"val": MV, "Fs": 250}, {"format": "4"}, False),
        ({"t": T, "x": MV}, {"do_compression": True}, False),
        ({"ECG": {"sex": "F", "time": T, "data": np.array([MV, BREATH])}}, {}, False),
        ({"s": {"ecg": MV, "samplingRate": 250, "units": "mV"}, "peaks": np.arange(150)}, {}, True),
        ({"data": np.column_stack([MV[::-1], MV]), **BIOPAC}, {}, True),
    ],
)
def test_mat(tmp_path, variables, how, calibrated):
    savemat(tmp_path / "a.mat", variables, **how)
    assert_reads(tmp_path / "a.mat", calibrated)


def test_mat_in_version_7_3(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["s/ecg"], file["s/fs"] = MV[None], [[250.0]]
        file["s/unit"] = np.array([[ord("m")], [ord("V")]], np.uint16)
        file["s/unit"].attrs["MATLAB_class"] = np.bytes_("char")
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert_reads(tmp_path / "a.mat", calibrated=True)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (MV, "--fs"),
        (np.array([{"ecg": MV}]), "not safe to load"),
        (np.zeros((5, 1000, 12)), "set of recordings"),
        (MV.astype(complex), "no array of .* real numbers"),
    ],
)
def test_arrays_that_are_no_recording(tmp_path, array, message):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(EcgError, match=message):
        open_recording(tmp_path / "a.npy")


@pytest.mark.parametrize(("subtype", "scale"), [("PCM_16", 2**15), ("PCM_24", 2**23), ("FLOAT", 1)])
def test_wav(tmp_path, subtype, scale):
    soundfile.write(tmp_path / "a.wav", np.column_stack([0 * MV, MV / 2]), 250, subtype)
    recording = open_recording(tmp_path / "a.wav")
    assert (recording.info.fs, recording.info.calibrated) == (250, False)
    np.testing.assert_allclose(2 * recording.read() / scale, MV, atol=1e-4)


def test_a_sound_cards_rate_is_reduced_without_aliases(tmp_path):
    fast = resample_poly(MV / 2, 882, 5)
    whine = 0.2 * np.sin(2 * np.pi * 1010 * np.arange(len(fast)) / 44100)
    soundfile.write(tmp_path / "a.wav", fast + whine, 44100, "FLOAT")
    recording = open_recording(tmp_path / "a.wav")
    assert recording.info.fs == 525
    np.testing.assert_allclose(recording.read()[20:-20], fast[::84][20:-20], atol=2e-3)


@pytest.fixture
def files(tmp_path):
    (tmp_path / "a.csv").write_text(CSV)
    savemat(tmp_path / "m.mat", {"ecg_mV": MV, "fs": 250})
    write_edf(tmp_path / "a.edf"), write_book(tmp_path / "a.xlsx", a=TIMED)
    write_wfdb(tmp_path, "w")
    return tmp_path


@pytest.mark.parametrize("name", ["a.csv", "a.edf", "a.xlsx", "m.mat"])
def test_gzip_and_zip_around_any_format(files, name):
    for pack, suffix in ((gzip, ".gz"), (bz2, "")):
        (files / f"p{suffix}").write_bytes(pack.compress((files / name).read_bytes()))
        assert_reads(files / f"p{suffix}", calibrated=True)
    (files / "README.txt").write_text("Recorded at rest.")
    archive = write_zip(files / "p.zip", files / name, files / "README.txt", folder="../x/")
    assert_reads(archive, calibrated=True)


def test_a_packed_wfdb_record(files):
    assert_reads(write_zip(files / "p.zip", *files.glob("w.*"), folder="x/"), calibrated=True)
    for file in (files / "w.dat", files / "w.hea"):
        file.with_name(file.name + ".gz").write_bytes(gzip.compress(file.read_bytes()))
        file.unlink()
        for name in ("w", "w.dat.gz"):
            assert_reads(files / name, calibrated=True)


def test_an_archive_of_several_is_like_a_folder(files):
    archive = write_zip(files / "p.zip", files / "a.csv", *files.glob("w.*"))
    with pytest.raises(EcgError, match=r"holds 2 recordings.*p\.zip/a\.csv"):
        open_recording(archive)
    assert find_recordings([archive]) == [archive / "a.csv", archive / "w.hea"]
    for name in ("a.csv", "w.hea", "w"):
        assert_reads(archive / name, calibrated=True)


def test_what_was_unpacked_is_removed(files, monkeypatch):
    (files / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(files / "scratch"))
    recording = open_recording(write_zip(files / "p.zip", files / "a.csv"))
    assert list((files / "scratch").iterdir())
    del recording
    gc.collect()
    assert not list((files / "scratch").iterdir())


def test_unpacking_has_a_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(stored, "_ALWAYS_ALLOWED_BYTES", 10**6)
    zeros = np.zeros(10**6)
    (tmp_path / "zeros.csv").write_bytes(zeros)
    write_zip(tmp_path / "a.zip", tmp_path / "zeros.csv")
    (tmp_path / "a.gz").write_bytes(gzip.compress(zeros.tobytes()))
    savemat(tmp_path / "a.mat", {"ecg": zeros}, do_compression=True)
    np.savez_compressed(tmp_path / "a.npz", ecg=zeros)
    for path in tmp_path.glob("a.*"):
        with pytest.raises(EcgError, match=r"unpacks to more than \d MB"):
            open_recording(path, fs=250)


def test_half_a_file_of_any_kind_is_refused_by_its_own_name(files):
    np.save(files / "a.npy", MV)
    write_zip(files / "a.zip", files / "a.csv")
    (files / "a.gz").write_bytes(gzip.compress(CSV.encode()))
    for name in ("a.npy", "m.mat", "a.xlsx", "a.zip", "a.gz"):
        data = (files / name).read_bytes()
        (files / name).write_bytes(data[: len(data) // 2])
        with pytest.raises(EcgError, match=f"{name}.*(truncated|incomplete)"):
            open_recording(files / name, fs=250)


@pytest.mark.parametrize(
    ("name", "head", "message"),
    [
        ("IM0001", bytes(128) + b"DICM", "DICOM.*pydicom"),
        ("a.ecg", bytes(16) + b"SCPECG", "SCP.*save2gdf"),
        ("a.acq", b"\0\0\x54\0\0\0", "AcqKnowledge.*acq2txt"),
        ("a.xdf", b"XDF:\x01", "XDF.*pyxdf"),
    ],
)
def test_other_formats_are_named_with_a_way_to_convert(tmp_path, name, head, message):
    (tmp_path / name).write_bytes(head + bytes(500))
    for path in (tmp_path / name, write_zip(tmp_path / "a.zip", tmp_path / name)):
        with pytest.raises(EcgError, match=message):
            open_recording(path)
