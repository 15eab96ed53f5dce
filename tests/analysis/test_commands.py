"""`analyze` and `evaluate`, and how they agree with `replay` and `--record`."""

import csv
import json
import subprocess
import sys

import numpy as np
import pytest
import wfdb

from drivers.errors import EcgError, UsageError
from drivers.files import open_recording
from drivers.synthetic import synthesize
from stream import Engine, find_beats
from tests.analysis.rig import run

PATIENT = synthesize(60, 250, seed=6)
MV = PATIENT.samples.round(3)
BEATS = find_beats(MV, 250)


def launch(*arguments):
    command = [sys.executable, "-m", "stream", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


def lines(text):
    return [json.loads(line) for line in text.splitlines()]


def comparable(events):
    varying = ("run", "time", "stream", "link", "dropped")
    return [{key: None if key in varying else e[key] for key in e} for e in events]


@pytest.fixture
def record(tmp_path):
    options = {"write_dir": str(tmp_path), "fmt": ["16"], "adc_gain": [1000], "baseline": [0]}
    wfdb.wrsamp("a", 250, ["mV"], ["II"], MV[:, None], **options)
    wfdb.wrann("a", "atr", PATIENT.beats, list(PATIENT.labels), write_dir=str(tmp_path))
    return tmp_path / "a"


def test_analysis_replay_and_its_recording_give_the_same_events(tmp_path):
    with_gap = np.where(np.arange(len(MV)) // 1500 == 4, np.nan, MV)
    np.savetxt(tmp_path / "a.txt", with_gap, "%.3f", header="fs=250\nECG (mV)")
    replay = launch(
        "replay", tmp_path / "a.txt", "--json", "--speed", 500, "--record", tmp_path / "b"
    )
    live = comparable(lines(replay.communicate()[0]))
    assert {event["type"] for event in live} == {"status", "beat", "vitals", "template", "alarm"}
    for name in ("a.txt", "b"):
        assert comparable(lines(run("analyze", tmp_path / name, "--json").stdout)) == live
    recorded = wfdb.rdann(str(tmp_path / "b"), "qrs").sample
    assert list(recorded) == [event["sample"] for event in live if event["type"] == "beat"]
    assert isinstance(
        run("analyze", tmp_path / "b", "--out", tmp_path / "b.qrs").exception, UsageError
    )


def test_replay_and_analyze_give_a_compressed_file_the_same_name(tmp_path):
    np.savetxt(path := tmp_path / "a.txt.gz", MV[:2500], "%.3f", header="fs=250")
    replayed = launch("replay", path, "--json", "--speed", 500).communicate()[0]
    events = lines(replayed + run("analyze", path, "--json").stdout)
    assert replayed
    assert {event["stream"] for event in events} == {"a"}


def test_a_recording_survives_being_killed(record):
    with launch("replay", record, "--json", "--record", record.with_name("b")) as replay:
        seen = next(e for e in map(json.loads, replay.stdout) if e["t"] >= 4)
        replay.kill()
    kept = wfdb.rdrecord(str(record.with_name("b"))).p_signal[:, 0]
    assert len(kept) >= seen["sample"] - 2 * 250
    np.testing.assert_array_equal(kept, MV[: len(kept)])
    beats = wfdb.rdann(str(record.with_name("b")), "qrs").sample
    assert list(beats) == list(BEATS.sample[: len(beats)])


def test_summary_beats_clean_signal_and_report(record, tmp_path):
    out = tmp_path / "out"
    result = run("analyze", record, "--out", out, "--clean", out, "--report", tmp_path / "r.html")
    assert "channel II, 250 Hz, in mV" in result.stdout
    assert f"beats      {len(PATIENT.beats)} " in result.stdout
    assert "<svg" in (tmp_path / "r.html").read_text(encoding="utf-8")
    rows = list(csv.DictReader((out / "a.beats.csv").read_text().splitlines()))
    assert [(int(r["sample"]), r["label"]) for r in rows] == BEATS[["sample", "label"]].tolist()

    run("analyze", record, "--out", out, "--clean", out, "--format", "wfdb")
    written = wfdb.rdann(str(out / "a"), "qrs")
    assert (list(written.sample), written.symbol) == (list(BEATS.sample), list(BEATS.label))
    assert written.fs == 250
    engine = Engine(250)
    clean = np.append(engine.push(MV).clean, engine.flush().clean)
    for name in ("a.clean.csv", "a_clean"):
        np.testing.assert_allclose(open_recording(out / name).read(), clean, atol=1e-4)


def test_the_case_of_an_extension_does_not_change_the_format(record, tmp_path):
    run("analyze", record, "--clean", tmp_path / "b.HEA")
    assert wfdb.rdrecord(str(tmp_path / "b")).sig_len == len(MV)


def test_analysis_goes_on_past_a_bad_file(record, tmp_path, caplog):
    np.savetxt(tmp_path / "a.txt", MV, header="fs=250")
    result = run("analyze", record, tmp_path / "none.csv", tmp_path / "a.txt", "--json")
    assert "1 of 3" in str(result.exception)
    assert "none.csv" in caplog.text
    streams = [event["stream"] for event in lines(result.stdout) if event["type"] == "beat"]
    assert streams.count("a") == streams.count("a_2") == len(BEATS)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["a.csv", "--out", "a.csv"], "would overwrite"),
        (["a", "--out", "a.atr"], "would overwrite"),
        (["a", "--report", "a.dat"], "would overwrite"),
        (["a", "a.csv", "--out", "b.csv"], "a folder"),
        (["a", "--out", "b.csv", "--clean", "b.csv"], "of their own"),
        (["a", "--out", "b.json"], "FILE.csv"),
        (["a", "--out", "-"], "use --json"),
        (["a", "--out", ""], "name of a file or folder"),
        (["a", "--out", "a.csv/"], "is a file"),
        (["a", "--report", "b.pdf"], "FILE.html"),
        (["a", "--summary", "b.xlsx"], "FILE.csv or FILE.json"),
        (["a.csv", "--summary", "a.csv"], "would overwrite"),
        (["a", "--summary", "b.csv", "--out", "b.csv"], "of its own"),
        (["a", "--rr", "a.hea"], "would overwrite"),
        (["a", "--start", "61"], "ends before"),
        (["a", "--json", "--cluster", ""], "does not go with"),
        (["a", "--units", "furlong"], "Unknown unit"),
        (["a", "--fs", "50"], "not supported"),
    ],
)
def test_wrong_usage_is_refused_before_anything_is_written(record, monkeypatch, arguments, message):
    monkeypatch.chdir(record.parent)
    record.with_suffix(".csv").write_text("mine")
    before = {file: file.read_bytes() for file in record.parent.iterdir()}
    error = run("analyze", *arguments).exception
    assert isinstance(error, UsageError)
    assert message in str(error)
    assert before == {file: file.read_bytes() for file in record.parent.iterdir()}


def test_evaluate_scores_the_engine_per_record_and_pooled(record):
    one, pooled = lines(run("evaluate", record.parent, "--skip", 0, "--json").stdout)
    assert (one["record"], pooled["type"], pooled["records"]) == ("a", "pooled", 1)
    assert (pooled["qrs_tp"], pooled["qrs_fn"], pooled["qrs_f1"]) == (len(PATIENT.beats), 0, 100)
    delays_ms = 4 * (BEATS.emitted - PATIENT.beats)
    assert pooled["delay_median_ms"] == round(np.median(delays_ms))


def test_a_name_that_the_console_cannot_show_is_escaped(tmp_path, monkeypatch):
    np.savetxt(tmp_path / "Ж.txt", MV, header="fs=250")
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    assert r"\u0416.txt: text" in launch("analyze", tmp_path / "Ж.txt").communicate()[0]


def test_a_final_slash_asks_for_a_folder(record, tmp_path):
    run("analyze", record, "--out", f"{tmp_path}/run.2/")
    assert (tmp_path / "run.2" / "a.beats.csv").is_file()


@pytest.mark.parametrize("arguments", [["analyze", "--duration"], ["evaluate", "--skip"]])
def test_a_time_beyond_reason_is_wrong_usage(record, arguments):
    assert run(*arguments, "1e308", record).exit_code == 2


@pytest.mark.parametrize("source", [["--units", "mV", "--fs", 250], ["--annotator", "atr"]])
def test_evaluate_scores_up_to_the_duration(record, source):
    end = PATIENT.beats[20] + 75
    result = run("evaluate", record, "--skip", 0, "--duration", end / 250, "--json", *source)
    scored = lines(result.stdout)[0]
    assert scored["qrs_tp"] + scored["qrs_fn"] == 21
    assert scored["qrs_fp"] == 0


def test_evaluate_scores_existing_files(record, tmp_path, caplog):
    (tmp_path / "other").mkdir()
    count = len(PATIENT.beats) - 3
    wfdb.wrann("a", "x", PATIENT.beats[3:] * 2, ["N"] * count, fs=500, write_dir=tmp_path / "other")
    table = run("evaluate", record, "--annotations", tmp_path / "other", "--skip", 0).stdout
    assert table.splitlines()[1].split()[:4] == ["a", str(count), "3", "0"]
    run("evaluate", record, "--annotator", "atr")
    assert "no reference beat after 300 s" in caplog.text
    error = run("evaluate", record, "--annotator", "qrs").exception
    assert isinstance(error, EcgError)
    assert "a.qrs" in str(error)
