"""`--lead best`, and the hint that it may help."""

import json
import subprocess
import sys

import numpy as np
import pytest
import wfdb

from drivers.errors import EcgError
from drivers.synthetic import synthesize
from stream import analyze, read
from tests.analysis.rig import run

PATIENT = synthesize(40, 250, seed=6)
MV = PATIENT.samples.round(3)
NOISE = np.random.default_rng(0).normal(0, 0.5, len(MV)).round(3)
HALF = np.where(np.arange(len(MV)) < 5000, MV, NOISE)


def table(path, **leads):
    header = "fs=250\n" + ",".join(leads)
    np.savetxt(path, np.column_stack(list(leads.values())), "%.3f", ",", header=header)
    return path


@pytest.fixture
def record(tmp_path):
    options = {"fmt": ["16"] * 3, "adc_gain": [1000] * 3, "baseline": [0] * 3}
    signals = np.column_stack([HALF, 0 * MV, MV])
    wfdb.wrsamp(
        "a", 250, ["mV"] * 3, ["I", "II", "V5"], signals, write_dir=str(tmp_path), **options
    )
    wfdb.wrann("a", "atr", PATIENT.beats, list(PATIENT.labels), write_dir=str(tmp_path))
    return tmp_path / "a"


def test_the_lead_that_reads_is_taken_without_a_word_about_the_others(tmp_path, caplog):
    path = table(tmp_path / "a.csv", I_mV=1000 * NOISE, II_mV=HALF, V1_mV=MV, pleth=MV)
    np.testing.assert_array_equal(read(path, lead="best").mv, MV)
    assert not caplog.text


def test_of_equally_good_leads_the_usual_one_stays(tmp_path):
    path = table(tmp_path / "a.csv", I=MV, II=2 * MV)
    np.testing.assert_array_equal(read(path, lead="BEST").mv, MV)


def test_channels_without_telling_names_are_all_tried(tmp_path):
    wave = np.sin(np.arange(len(MV)) / 100)
    np.testing.assert_array_equal(read(table(tmp_path / "a.csv", a=wave, b=MV), lead="best").mv, MV)
    with pytest.raises(EcgError, match="not an ECG"):
        read(table(tmp_path / "a.csv", ppg=MV), lead="best")


def test_all_of_a_long_recording_counts_or_the_part_asked_for(tmp_path):
    good = np.tile(MV, 60)
    early = np.arange(len(good)) < len(good) // 4
    np.savez(tmp_path / "a.npz", fs=250, I=good * early, II=good * ~early)
    np.testing.assert_array_equal(read(tmp_path / "a.npz", lead="best").mv, good * ~early)
    assert analyze(tmp_path / "a.npz", lead="best", duration_s=300).summary["good_pct"] > 90


def test_it_is_suggested_only_where_it_may_help(record, tmp_path, caplog):
    analyze(record, lead="V5"), analyze(table(tmp_path / "one.csv", I=HALF))
    analyze(table(tmp_path / "two.csv", I=HALF, II=HALF), lead="best")
    assert "--lead best" not in caplog.text
    analyze(record)
    assert "the file has 2 others. Try --lead best" in caplog.text


def test_the_commands(record, caplog):
    said = run("analyze", record, "--lead", "best").stdout
    assert "channel V5, 250 Hz, in mV; --lead 3 is the best of 3" in said
    lines = run("evaluate", record, "--lead=best", "--skip=3", "--json").stdout.splitlines()
    scores = json.loads(lines[0])
    assert (scores["qrs_fn"], scores["qrs_fp"]) == (0, 0)
    run("analyze", record)
    assert "Try --lead best" in caplog.text


def test_replay(record):
    def replay(*options):
        command = [sys.executable, "-m", "stream", "replay", record, "--speed=500", "--json"]
        return subprocess.run([*command, *options], capture_output=True, text=True, check=True)

    assert "Try --lead best" in replay("--duration=1").stderr
    events = map(json.loads, replay("--lead=best").stdout.splitlines())
    assert sum(e["type"] == "beat" for e in events) == len(analyze(record, lead=3).beats)
