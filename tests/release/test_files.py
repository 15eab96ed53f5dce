"""What `analyze` and `evaluate` write, from the recordings that the release stored."""

import csv
import json
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
import wfdb

from .fields import check_published
from .rig import STORED, run

BEAT_COLUMNS = "sample,t,label,rr_ms,hr_bpm,amplitude_mv,form_factor,confidence,emitted"
LIMITS = (
    "asystole_s=5 ventricular_run_beats=4 bigeminy_cycles=3 bradycardia_bpm=45 "
    "tachycardia_bpm=130 lead_off_s=1 no_data_s=4 poor_signal_s=6"
)
SCORES = [
    f"{kind}_{name}" for kind in ("qrs", "v", "s") for name in ("tp", "fn", "fp", "se", "ppv", "f1")
]


def copy_records(folder):
    for path in [*STORED.glob("night.*"), *STORED.glob("table.*")]:
        shutil.copy(path, folder)
    return folder


def read_table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    """Both recordings, in two spellings, after a file that cannot be read."""
    folder = copy_records(tmp_path_factory.mktemp("analysed"))
    (folder / "empty.csv").touch()
    limits = [f"--limit={pair}" for pair in LIMITS.split()]
    options = ["--out", "out", "--clean", "out/", "--report", "out", "--json", *limits]
    done = run("analyze", "empty.csv", "night.hea", "table.dat", *options, cwd=folder, status=1)
    events = [json.loads(line) for line in done.stdout.splitlines()]
    return SimpleNamespace(
        out=folder / "out",
        events=lambda stream: [event for event in events if event["stream"] == stream],
    )


@pytest.mark.parametrize("kind", ["beat", "alarm", "vitals", "template", "status"])
def test_json_gives_the_events(analysed, kind):
    events = check_published(analysed.events("night"), kind)
    assert [event["seq"] for event in events] == list(range(len(events)))
    assert [event["t"] for event in events] == pytest.approx([e["sample"] / 250 for e in events])


def test_the_beat_table_keeps_its_columns(analysed):
    rows = read_table(analysed.out / "night.beats.csv")
    columns = BEAT_COLUMNS.split(",")
    assert list(rows[0])[:9] == columns
    beats = check_published(analysed.events("night"), "beat")
    for row, beat in zip(rows, beats, strict=True):
        assert row["label"] == beat["label"]
        for name in set(columns) - {"label"}:
            assert (float(row[name]) if row[name] else None) == beat[name]


def test_the_clean_table_keeps_its_columns(analysed):
    rows = read_table(analysed.out / "night.clean.csv")
    assert list(rows[0])[:2] == ["time_s", "ecg_mv"]
    assert (len(rows), float(rows[250]["time_s"])) == (10_000, 1)
    assert list(read_table(analysed.out / "table.clean.csv")[0])[:2] == ["time_s", "ecg"]


def test_the_report_is_one_page_without_a_script(analysed):
    page = (analysed.out / "night.html").read_text()
    assert "<svg" in page and "<script" not in page


@pytest.mark.parametrize(("name", "fs"), [("night", 250), ("table", 128)])
def test_a_stored_recording_gives_the_beats_that_were_seen_live(analysed, name, fs):
    found = np.array([beat["sample"] for beat in check_published(analysed.events(name), "beat")])
    stored = wfdb.rdann(str(STORED / name), "qrs").sample
    # A better detector may differ about a beat in the noise at the end.
    assert len(found) == pytest.approx(len(stored), abs=2)
    assert sum(abs(found - sample).min() > 0.05 * fs for sample in stored) <= 1


def test_a_stored_recording_keeps_its_start_gaps_and_unit(analysed):
    night = analysed.events("night")
    assert night[0]["time"] == "2026-12-20T05:46:07.943Z"
    qualities = [event["quality"] for event in check_published(night, "vitals")]
    assert (qualities[12], qualities[33:36]) == ("missing", ["lead-off"] * 3)
    assert check_published(night, "beat")[5]["amplitude_mv"] == pytest.approx(1.35, rel=0.2)
    assert check_published(analysed.events("table"), "beat")[5]["amplitude_mv"] is None


def test_wfdb_results_in_a_folder(tmp_path):
    options = ["--out=out/", "--clean=out/", "--format=wfdb", "--duration=10", "--id=bed"]
    run("analyze", STORED / "night", *options, cwd=tmp_path)
    assert wfdb.rdann(str(tmp_path / "out/bed"), "qrs").symbol[:3] == ["N", "N", "N"]
    clean = wfdb.rdrecord(str(tmp_path / "out/bed_clean"))
    assert (clean.sig_len, clean.fs, clean.units[0]) == (2500, 250, "mV")


def test_results_of_a_table_in_named_files(tmp_path):
    reading = ["--fs=128", "--lead=1", "--units=counts"]
    options = ["--out=a.qrs", "--clean=b.hea", "--report=c.html"]
    run("analyze", STORED / "table-samples.txt", *reading, *options, cwd=tmp_path)
    assert len(wfdb.rdann(str(tmp_path / "a"), "qrs").sample) == pytest.approx(15, abs=1)
    assert wfdb.rdrecord(str(tmp_path / "b")).sig_len == 1536
    assert "<svg" in (tmp_path / "c.html").read_text()


def scores(folder, *options):
    done = run("evaluate", *options, "--json", cwd=folder)
    lines = [json.loads(line) for line in done.stdout.splitlines()]
    for line in lines:
        assert {*SCORES, "delay_median_ms", "delay_p99_ms"} <= line.keys()
    return lines


def test_evaluate_scores_the_engine(tmp_path):
    copy_records(tmp_path)
    record, pooled = scores(tmp_path, "night", "--reference=qrs", "--skip=2", "--duration=11")
    assert (record["v"], record["type"], record["record"]) == (1, "record", "night")
    assert (pooled["type"], pooled["records"]) == ("pooled", 1)
    assert (pooled["qrs_tp"], pooled["qrs_se"], pooled["v_tp"]) == (11, 100, 1)
    assert 50 < pooled["delay_median_ms"] <= pooled["delay_p99_ms"]


def test_evaluate_scores_another_programs_beats(tmp_path):
    copy_records(tmp_path)
    (tmp_path / "theirs").mkdir()
    for name in ("night", "table"):
        shutil.copy(STORED / f"{name}.qrs", tmp_path / f"{name}.atr")
        shutil.copy(STORED / f"{name}.qrs", tmp_path / f"theirs/{name}.own")
    *records, pooled = scores(tmp_path, ".", "--annotations=theirs", "--annotator=own", "--skip=0")
    assert [record["qrs_tp"] for record in records] == [43, 15]
    assert [pooled[name] for name in SCORES[:6]] == [58, 0, 0, 100, 100, 100]
    assert (pooled["v_tp"], pooled["s_tp"]) == (11, 2)
