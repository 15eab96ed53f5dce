"""Many recordings: on every core, and on a Dask cluster."""

import csv
import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from drivers.errors import EcgError, UsageError
from drivers.synthetic import synthesize
from stream import analyze
from stream.analysis import cluster, cores
from tests.analysis.rig import run, save

ROOT = Path(__file__).parents[2]
PATIENCE_S = 300


@pytest.fixture
def cohort(tmp_path):
    folder = tmp_path / "cohort"
    folder.mkdir()
    for number in range(8):
        save(folder / f"{number}.txt", synthesize(60, bpm=60 + 5 * number, seed=number).samples)
    return folder


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


@pytest.mark.parametrize("start_method", sorted({cores.START_METHOD, "spawn"}))
def test_a_folder_gives_a_row_for_each_recording(cohort, monkeypatch, caplog, start_method):
    monkeypatch.setattr(cores, "START_METHOD", start_method)
    caplog.set_level("INFO", "stream")
    (cohort / "3.txt").write_text("no numbers")
    out = cohort.with_name("out")
    done = run("analyze", cohort, "--summary", out / "s.json", "--rr", out)
    assert "1 of 8" in str(done.exception)
    rows = json.loads((out / "s.json").read_text())
    assert [row["recording"] for row in rows] == list("01234567")
    assert rows.pop(3)["error"] in caplog.text
    assert caplog.text.count(".rr.txt") == 7
    for row in rows:
        assert analyze(row["file"]).summary.items() < row.items()


def test_a_files_name_is_no_formula_in_a_spreadsheet(cohort, monkeypatch):
    monkeypatch.chdir(cohort)
    Path("0.txt").rename("=1+1.txt")
    run("analyze", "absent.txt", "=1+1.txt", "--summary", "s.csv")
    absent, row = csv.DictReader(Path("s.csv").read_text().splitlines())
    assert (row["file"], row["beats"], row["error"]) == ("'=1+1.txt", "60", "")
    assert (absent["file"], absent["beats"]) == ("absent.txt", "")


def test_a_summary_that_cannot_be_written_is_refused_first(cohort):
    done = run("analyze", cohort, "--summary", cohort / "0.txt" / "s.csv")
    assert "Cannot write" in str(done.exception)
    assert done.stdout == ""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGSTOP")
def test_a_cluster_gives_the_same_summary_though_a_worker_is_killed(cohort, tmp_path):
    pytest.importorskip("distributed")
    run("analyze", cohort, "--summary", tmp_path / "here.csv")
    out, described = tmp_path / "out", tmp_path / "scheduler.json"
    with ExitStack() as stack:

        def launch(*arguments, cwd=ROOT):
            command = [sys.executable, "-m", *map(str, arguments)]
            process = subprocess.Popen(command, cwd=cwd, env=os.environ | {"PYTHONPATH": str(ROOT)})
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        local = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        local += ["--scheduler-file", described]
        launch("distributed.cli.dask_scheduler", "--port=0", *local)
        wait_for(lambda: described.exists() and described.read_text().endswith("}"))
        address = json.loads(described.read_text())["address"]
        worker = ["distributed.cli.dask_worker", *local, "--no-nanny", "--nthreads=1"]
        worker += ["--local-directory", tmp_path]
        victim = launch(*worker)
        options = ["--cluster", address, "--summary", "there.csv", "--clean", "out"]
        command = launch("stream", "analyze", cohort, *options, cwd=tmp_path)

        def is_stopped_within_a_job():
            """It has finished one recording, and has a draft of another."""
            assert command.poll() is None
            if not any(out.glob("[0-9]*")):
                return False
            victim.send_signal(signal.SIGSTOP)
            os.waitpid(victim.pid, os.WUNTRACED)
            return any(out.glob(".*")) or victim.send_signal(signal.SIGCONT)

        wait_for(is_stopped_within_a_job)
        survivor = launch(*worker)
        victim.kill()
        assert command.wait(PATIENCE_S) == 0
        assert survivor.poll() is None
    assert (tmp_path / "there.csv").read_text() == (tmp_path / "here.csv").read_text()
    assert sorted(path.name for path in out.iterdir()) == [f"{n}.clean.csv" for n in range(8)]


@pytest.mark.parametrize("address", ["", "pigeon://"])
def test_a_wrong_cluster_address_is_explained(cohort, address):
    pytest.importorskip("distributed")
    assert isinstance(run("analyze", cohort, "--cluster", address).exception, UsageError)


def test_an_absent_scheduler_is_explained(cohort, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        error = run(
            "analyze", cohort, "--cluster", f"127.0.0.1:{unused.getsockname()[1]}"
        ).exception
    assert isinstance(error, EcgError)
    assert "No Dask scheduler answers" in str(error)


def test_the_cluster_extra_is_asked_for(cohort, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "extra `cluster`" in str(run("analyze", cohort, "--cluster", "").exception)
