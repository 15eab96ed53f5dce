"""EDF+ that another program's reader accepts, and that gives back what went in."""

from datetime import datetime

import edfio
import numpy as np
import pytest

from drivers.errors import EcgError
from drivers.files import open_recording
from drivers.files.edf_writer import Annotation, EdfWriter
from drivers.source import SignalInfo
from drivers.synthetic import synthesize
from stream import analyze
from tests.analysis.rig import run

MV = synthesize(30.5, 250, labels="NNNNV", wander_mv=0.5, seed=6).samples.round(3)
START = datetime(2024, 3, 5, 9, 30, 1, 250_000)


def written(path, samples, info, true_fs=None, annotations=()):
    writer = EdfWriter(path.parent, info, true_fs or info.fs)
    for first in range(0, len(samples), 1000):
        writer.write(first, samples[first : first + 1000])
    writer.save(path, annotations)
    writer.close()
    return path


@pytest.fixture
def source(tmp_path):
    return written(tmp_path / "a.edf", MV, SignalInfo(250, recorded_at=START))


def test_raw_and_clean_with_the_beats(source, tmp_path):
    out = tmp_path / "out"
    for _ in range(2):  # an earlier export is replaced
        assert not run("analyze", source, "--raw", out, "--clean", out, "--format=edf").exception
    beats = analyze(source).beats
    for name in ("a.raw.edf", "a.clean.edf"):
        edf = edfio.read_edf(out / name)
        (signal,) = edf.signals
        assert (edf.reserved, edf.startdatetime) == ("EDF+C", START)
        assert (signal.sampling_frequency, signal.physical_dimension) == (250, "mV")
        marks = [note for note in edf.annotations if len(note.text) == 1]
        assert [note.text for note in marks] == list(beats.label)
        np.testing.assert_allclose([note.onset for note in marks], beats.sample / 250, atol=0.004)
    np.testing.assert_allclose(open_recording(out / "a.raw.edf").read(), MV, atol=1e-4)
    seconds = open_recording(out / "a.clean.edf").read()[:7500].reshape(-1, 250)
    assert np.nanmedian(seconds, axis=1).std() < np.median(MV[:7500].reshape(-1, 250), 1).std() / 3


def test_an_input_or_another_programs_file_is_never_replaced(source, tmp_path):
    edfio.Edf([edfio.EdfSignal(MV[:250], 250)]).write(tmp_path / "theirs.edf")
    for target in (source, tmp_path / "theirs.edf"):
        assert "would overwrite" in str(run("analyze", source, "--raw", target).exception)


def test_gaps_come_back_as_gaps_and_show_no_step(tmp_path):
    rows = np.arange(len(MV))
    samples = np.where((rows < 3) | (rows // 700 == 2) | (rows > 7620), np.nan, MV + 300)
    path = written(tmp_path / "a.edf", samples, SignalInfo(250))
    recording = open_recording(path)
    assert recording.info.recorded_at is None
    np.testing.assert_allclose(recording.read(), samples, atol=1e-4)
    np.testing.assert_allclose(next(recording.blocks(6)).samples, samples[1500:], atol=1e-4)
    edf = edfio.read_edf(path)
    assert np.ptp(edf.signals[0].data[1399:2100]) == 0
    assert (5.6, 2.8, "No signal") in edf.annotations


@pytest.mark.parametrize("fs", [100, 129.973, 360, 1999.5])
def test_any_rate_keeps_time(tmp_path, fs):
    path = written(tmp_path / "a.edf", MV, SignalInfo(round(fs)), fs, [Annotation(7000, "N")])
    assert open_recording(path).info.fs == pytest.approx(fs, rel=1e-8)
    assert edfio.read_edf(path).annotations[0].onset == pytest.approx(7000 / fs, abs=1e-5)


@pytest.mark.parametrize(("gain", "offset"), [(1e-6, 0), (200, 512), (1e6, -2e9), (0, 0)])
def test_uncalibrated_values_of_any_size(tmp_path, gain, offset):
    path = written(tmp_path / "a.edf", gain * MV + offset, SignalInfo(250, calibrated=False))
    recording = open_recording(path)
    assert not recording.info.calibrated
    samples = recording.read()
    assert np.corrcoef(samples, MV)[0, 1] > 0.99999 if gain else np.abs(samples).max() < 1e-9


def test_days_of_gap_are_refused_before_they_are_written(tmp_path):
    writer = EdfWriter(tmp_path, SignalInfo(250), 250)
    with pytest.raises(EcgError, match="24 hours of gaps"):
        writer.write(250 * 86400 * 2, MV)
    writer.close()
