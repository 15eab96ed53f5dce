"""The file of corrections, and what `analyze` makes of it."""

import csv
import errno
import json
import os
import zipfile

import numpy as np
import pytest
import wfdb

from drivers.errors import EcgError, UsageError
from drivers.files import open_recording
from drivers.synthetic import synthesize
from stream import analyze, read
from stream.analysis.recording import Settings
from stream.analysis.review import corrections
from stream.analysis.review.corrections import Store
from stream.analysis.review.server import opened
from tests.analysis.rig import Page, run, save

TRUTH = synthesize(60, labels="NNNNNV")
PVCS = TRUTH.beats[TRUTH.labels == "V"].tolist()
RELABEL = {"action": "label", "label": "S", "samples": PVCS[:3]}


@pytest.fixture
def night(tmp_path):
    return save(tmp_path / "night.csv", TRUTH.samples)


def test_format_1_opens(night):
    """These bytes stand for what users have stored. Never change them."""
    np.savetxt(night, np.arange(500) % 7, header="fs=250\nECG (mV)")
    night.with_name("night.csv.review.json").write_text(
        '{"version": 1, "signals": [{"fingerprint": "499:d791d38ddea359b1", "description": "", '
        '"corrections": [{"action": "add", "label": "V", "samples": [10]}, '
        '{"action": "noise", "start": 1, "stop": 9}]}]}'
    )
    assert [each["action"] for each in Store(open_recording(night)).load()] == ["add", "noise"]


def test_analyze_applies_them_only_when_asked_and_every_result_says_so(night, tmp_path):
    before = night.read_bytes()
    Store(open_recording(night)).save([RELABEL])
    out = tmp_path / "out"
    files = ("--out", out, "--report", out, "--summary", out / "all.json")
    assert "Reviewed" not in run("analyze", night, *files).stdout
    assert "unreviewed" in Page(out / "night.html").html

    assert "Reviewed by a person" in run("analyze", night, "--reviewed", *files).stdout
    report = Page(out / "night.html").html
    assert "1 correction." in report and "unreviewed" not in report
    with (out / "night.beats.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["reviewed"] == "True"]
    assert [row["label"] for row in rows] == ["S"] * 3
    (summary,) = json.loads((out / "all.json").read_text())
    assert summary["reviewed"] and summary["ventricular_beats"] == len(PVCS) - 3
    for source in (night, read(night)):
        result = analyze(source, reviewed=True)
        assert result.summary.items() <= summary.items() and result.beats.reviewed.sum() == 3

    run("analyze", night, "--reviewed", "--out", out / "night.qrs", "--raw", out / "raw.edf")
    assert (out / "raw.edf").read_bytes().count(b"reviewed") == 3
    marks = wfdb.rdann(str(out / "night"), "qrs")
    noted = zip(marks.symbol, marks.aux_note, strict=True)
    assert [symbol for symbol, note in noted if note == "reviewed"] == ["S"] * 3
    assert night.read_bytes() == before


def test_what_has_no_corrections_does_not_pass_for_reviewed(night):
    with pytest.warns(UserWarning, match="no corrections"):
        assert not analyze(night, reviewed=True).summary["reviewed"]
    with pytest.raises(UsageError, match="give its path"):
        analyze(TRUTH.samples, 250, reviewed=True)
    assert isinstance(run("analyze", night, "--reviewed", "--json").exception, UsageError)


def test_each_lead_has_its_own_whatever_the_unit_and_while_the_file_grows(tmp_path):
    path, both = tmp_path / "two.csv", np.c_[TRUTH.samples, synthesize(60, seed=5).samples]

    def store(rows, **choices):
        np.savetxt(path, both[:rows], "%.3f", ",", header="I,II", comments="")
        return Store(open_recording(path, fs=250, **choices))

    store(1000, lead="I").save([RELABEL])
    assert store(1000, lead="II").load() == []
    store(1000, lead="II").save([RELABEL, RELABEL])
    assert store(9000, lead="I", units="mV").load() == [RELABEL]


def test_those_of_a_recording_in_an_archive_go_beside_the_archive(night, tmp_path):
    with zipfile.ZipFile(tmp_path / "week.zip", "w") as archive:
        for day in ("monday", "tuesday"):
            archive.write(night, f"{day}/night.csv")
    Store(open_recording(tmp_path / "week.zip/monday/night.csv")).save([RELABEL])
    assert (tmp_path / "week.zip.monday.night.csv.review.json").exists()
    assert Store(open_recording(tmp_path / "week.zip/tuesday/night.csv")).load() == []


@pytest.mark.parametrize(
    ("text", "words"),
    [("{", "damaged"), ('{"version": 1, "signals": [3]}', "damaged"), ('{"version": 2}', "newer")],
)
def test_a_file_that_cannot_be_read_is_never_replaced(night, text, words):
    file = night.with_name("night.csv.review.json")
    file.write_text(text)
    with pytest.raises(EcgError, match=words):
        Store(open_recording(night)).save([RELABEL])
    assert file.read_text() == text


def test_a_read_only_folder_sends_them_elsewhere_and_says_where(
    night, own_folder, monkeypatch, caplog
):
    Store(open_recording(night)).save([RELABEL])
    beside = night.with_name("night.csv.review.json")
    os.utime(beside, (0, 0))
    # Permissions do not bind root, as whom CI runs.
    temporary = corrections.tempfile.TemporaryFile

    def refuse(dir=None):
        if dir == night.parent:
            raise OSError(errno.EROFS, "Read-only file system")
        return temporary(dir=dir)

    monkeypatch.setattr(corrections.tempfile, "TemporaryFile", refuse)
    with opened("night", open_recording(night), Settings()) as session:
        session.correct({"action": "remove", "samples": PVCS[-1:]})
    (file,) = own_folder.rglob("*.review.json")
    assert str(file) in caplog.text and beside.stat().st_mtime == 0
    assert analyze(night, reviewed=True).summary["corrections"] == 2


def test_a_correction_that_cannot_be_saved_is_not_made(night, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with opened("night", open_recording(night), Settings()) as session:
        session.correct(RELABEL)
        monkeypatch.setattr(os, "fsync", full)
        with pytest.raises(EcgError, match="No space"):
            session.undo()
        assert session.summary["corrections"] == len(session.store.load()) == 1
    assert {file.name for file in night.parent.iterdir()} == {night.name, "night.csv.review.json"}


def test_two_reviews_of_one_recording_lose_nothing(night):
    with (
        opened("night", open_recording(night), Settings()) as one,
        opened("night", open_recording(night), Settings()) as other,
    ):
        one.correct(RELABEL)
        other.correct({"action": "remove", "samples": PVCS[-1:]})
        assert other.summary["ventricular_beats"] == len(PVCS) - 4
