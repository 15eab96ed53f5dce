"""`read` and `analyze`, and that every view of a recording tells the same."""

import json
import os
import re
import runpy
import sys
import warnings
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import wfdb

from drivers.synthetic import synthesize
from stream import Engine, analyze, find_beats, read
from stream.analysis.wording import amount, headline, percent, terminal_lines
from tests.analysis.rig import FS, Page, run

START = datetime(2025, 3, 1, 22, 30, tzinfo=UTC)
MV = synthesize(150, labels="N" * 20 + "V", variability=0.06).samples.round(3)
MV[60 * FS : 65 * FS] = np.nan
# Annotations without a signal, and noise without a heart.
NO_LEAD = ("afdb", "nstdb/bw", "nstdb/em", "nstdb/ma")
IN_THE_REPORT = {
    "Beats": ("beats", "", 0),
    "Mean rate": ("mean_hr_bpm", "bpm", 0),
    "Lowest rate": ("min_hr_bpm", "bpm", 0),
    "Highest rate": ("max_hr_bpm", "bpm", 0),
    "Ventricular": ("ventricular_beats", "", 0),
    "RMSSD": ("rmssd_ms", "ms", 1),
    "SDNN": ("sdnn_ms", "ms", 1),
    "QRS width": ("qrs_ms", "ms", 0),
}


@pytest.fixture
def record(tmp_path):
    options = {"fmt": ["16"], "adc_gain": [1000], "baseline": [0], "write_dir": str(tmp_path)}
    start = START.replace(tzinfo=None)
    wfdb.wrsamp("a", FS, ["mV"], ["II"], MV[:, None], base_datetime=start, **options)
    return tmp_path / "a"


def check_views_agree(path, folder):
    with warnings.catch_warnings(action="ignore"):
        summary = analyze(path).summary
    done = run("analyze", path, "--summary", folder / "s.json", "--report", folder / "r.html")
    (row,) = json.loads((folder / "s.json").read_text())
    assert {name: row[name] for name in summary} == summary
    assert [line[2:] for line in done.stdout.splitlines()[1:]] == terminal_lines(summary)
    page = Page(folder / "r.html")
    assert {statement.words for statement in headline(summary)} <= set(page.words)
    if summary["not_ecg"]:
        return
    assert page.after("Good signal") == percent(summary["good_pct"])
    for title, (name, unit, digits) in IN_THE_REPORT.items():
        if summary[name] is not None:
            assert page.after(title) == amount(summary[name], unit, digits)
    if summary["mean_hr_bpm"]:
        assert summary["min_hr_bpm"] <= summary["mean_hr_bpm"] <= summary["max_hr_bpm"]
        told = re.search(
            r"mean rate +(\d+) bpm \(lowest (\d+), highest (\d+)", done.stdout
        ).groups()
        assert list(map(int, told)) == [page.number(t) for t in list(IN_THE_REPORT)[1:4]]


def test_every_view_agrees(record, tmp_path):
    check_views_agree(record, tmp_path)


def test_every_view_agrees_that_a_pulse_wave_is_no_ecg(data, tmp_path):
    wave = np.loadtxt(data("troubles") / "ppg_opensignals.txt")[:, -1]
    np.savetxt(tmp_path / "a.csv", wave, header="Sample rate,125 Hz\nECG (mV)", comments="")
    with warnings.catch_warnings(action="ignore"):
        assert analyze(tmp_path / "a.csv").summary["not_ecg"]
    check_views_agree(tmp_path / "a.csv", tmp_path)


def recordings():
    """A hard one of each kind. With ECG_EVERY_RECORDING=1, all that are at hand: many minutes."""
    if os.environ.get("ECG_EVERY_RECORDING"):
        headers = sorted(Path(os.environ["ECG_DATA"]).glob("*/*.hea"))
        names = [f"{header.parent.name}/{header.stem}" for header in headers]
        return [name for name in names if not name.startswith(NO_LEAD)]
    return ["mitdb/208", "mitdb/221", "cudb/cu01", "nstdb/118e_6", "cinc2017/A00001"]


@pytest.mark.parametrize("name", recordings())
def test_every_view_agrees_on_real_recordings(data, tmp_path, name):
    folder, file = name.split("/")
    check_views_agree(data(folder) / file, tmp_path)


def test_a_dropout_is_no_interval_and_fibrillation_is_the_headline(data):
    # The reference's normal beats give 24 ms.
    assert analyze(data("mitdb") / "208").summary["rmssd_ms"] == pytest.approx(24, abs=5)
    assert repr(analyze(data("cudb") / "cu01")).startswith("Ventricular fibrillation")


def test_a_file_what_was_read_and_samples_give_the_engines_results(record):
    signal, engine = read(record), Engine(FS)
    assert (signal.fs, signal.calibrated, signal.start) == (FS, True, START)
    np.testing.assert_array_equal(signal.mv, MV)
    of_file, of_samples = analyze(record), analyze(list(MV), fs=FS)
    assert analyze(signal).summary == of_file.summary
    assert of_samples.summary == of_file.summary | {"start": None}
    assert of_samples.events == engine.push(MV).events + engine.flush().events
    beats = find_beats(MV, FS)
    for name in beats.dtype.names:
        np.testing.assert_array_equal(of_samples.beats[name], beats[name])
    assert np.isnat(of_samples.beats.time).all()
    since_start = of_file.beats.time - np.datetime64(START.replace(tzinfo=None))
    np.testing.assert_array_equal(since_start / np.timedelta64(1, "ms"), 4 * beats.sample)


def test_the_keywords_are_heeded():
    assert analyze(MV / 1000, FS, units="V").summary["beats"] == len(find_beats(MV, FS))
    for options in ({"units": "counts"}, {"calibrated": False}):
        assert np.isnan(analyze(MV * 200, FS, **options).beats.amplitude_mv).all()
    part = analyze(MV, FS, start_s=70, duration_s=20, classifier="rr").beats
    expected = find_beats(MV[70 * FS : 90 * FS], FS, classifier="rr")
    assert part[["sample", "emitted"]].tolist() == expected[["sample", "emitted"]].tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "need their rate"),
        ({"fs": FS, "lead": 2}, "for files"),
        ({"fs": FS, "start_s": 999}, "ends before"),
        ({"fs": FS, "duration_s": 0}, "more than zero"),
        ({"fs": FS, "detector": "best"}, "Unknown detector"),
    ],
)
def test_a_wrong_argument_is_explained(options, message):
    with pytest.raises(ValueError, match=message):
        analyze(MV, **options)


def push_in_packets(mv, fs, **options):
    engine = Engine(fs, **options)
    for packet in np.array_split(mv, 50):
        engine.push(packet)
    engine.flush()


@pytest.mark.parametrize("call", [analyze, find_beats, push_in_packets])
@pytest.mark.parametrize("seconds", [5, 30])
def test_samples_in_volts_get_one_warning(call, seconds, recwarn):
    mv = MV[: seconds * FS]
    call(mv, FS)
    call(0 * mv, FS)
    call(mv / 1000, FS, calibrated=False)
    assert not recwarn.list
    call(mv / 1000, FS)
    assert ["in volts" in str(warning.message) for warning in recwarn] == [True]


def test_pandas_reproduces_the_summary_from_the_tables(record, tmp_path):
    files = ["--out", tmp_path / "b.csv", "--rr", tmp_path / "rr.txt"]
    run("analyze", record, *files, "--summary", tmp_path / "s.csv")
    beats, summary = pd.read_csv(tmp_path / "b.csv"), pd.read_csv(tmp_path / "s.csv").iloc[0]
    nn = beats.rr_ms.where(beats.nn)
    assert (nn.diff() ** 2).mean() ** 0.5 == pytest.approx(summary.rmssd_ms, abs=0.02)
    assert nn.std() == pytest.approx(summary.sdnn_ms, abs=0.02)
    pvcs = beats.label[beats.quality == "good"] == "V"
    assert 100 * pvcs.mean() == pytest.approx(summary.pvc_burden_pct, abs=0.001)
    assert (summary.beats, summary.no_data_episodes) == (len(beats), 1)
    assert np.loadtxt(tmp_path / "rr.txt").tolist() == nn.dropna().tolist()
    lines = run("analyze", record, "--json").stdout.splitlines()
    assert list(beats.time) == [e["time"] for e in map(json.loads, lines) if e["type"] == "beat"]


def test_start_moves_the_clock_and_annotations_stay_with_the_record(record, tmp_path):
    files = ["--out", tmp_path / "b.qrs", "--summary", tmp_path / "s.json"]
    run("analyze", record, "--start", 90, *files)
    (row,) = json.loads((tmp_path / "s.json").read_text())
    assert (row["start"], row["duration_s"]) == ("2025-03-01T22:31:30.000+00:00", 60)
    marked = wfdb.rdann(str(tmp_path / "b"), "qrs").sample
    assert list(marked) == list(find_beats(MV[90 * FS :], FS).sample + 90 * FS)


def test_the_example_makes_a_table_and_a_plot(record, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setattr(sys, "argv", ["", str(record), str(tmp_path / "plot.png")])
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "beats_to_dataframe.py"))
    assert "RMSSD" in capsys.readouterr().out
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
