"""Where kernels are kept, and what the user is told while they compile."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from stream.kernels.cache import private_folder

ROOT = Path(__file__).parents[2]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX owners and modes")

PARTS = """
from stream.kernels.compile import kernel

@kernel
def double(x): return 2 * x
@kernel
def triple(x): return 3 * x

def here(): assert double(2) == 4
def aside(): assert triple(2) == 6
"""
PROGRAM = """
import logging, sys, parts
from stream.kernels import progress
logging.basicConfig(level="INFO", format="%(message)s", stream=sys.stdout)
progress._REPORT_EVERY_S = 0
progress.compile_parts({"twos": parts.here, "threes": parts.aside}, parts.aside)
print("compiled here:", len(parts.double.stats.cache_misses), len(parts.triple.stats.cache_misses))
"""


def run(program, folder, **environment):
    return subprocess.run(
        [sys.executable, "-c", program],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT)} | environment,
        check=True,
        stdout=subprocess.PIPE,
        text=True,
    ).stdout


@pytest.fixture
def start(tmp_path):
    (tmp_path / "parts.py").write_text(PARTS)
    (tmp_path / "temporary").mkdir(mode=0o700)

    def run_once(homeless=False):
        places = {"NUMBA_CACHE_DIR": "", "TMPDIR": str(tmp_path / "temporary")}
        if homeless:  # a file in a folder's place stops even root
            (tmp_path / "__pycache__").touch()
            places |= dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "parts.py"))
        return run(PROGRAM, tmp_path, ECG_CHECKED="0", **places)

    return run_once


def test_the_first_start_shows_progress_and_shares_the_work(start):
    said = start()
    assert "happens once" in said and "part 1 of 2, twos" in said and "Compiled the" in said
    assert f"compiled here: 1 {int(os.cpu_count() == 1)}" in said
    assert start() == "compiled here: 0 0\n"


@posix
def test_without_a_home_the_kernels_are_kept_in_a_private_folder(start, tmp_path):
    said = start(homeless=True)
    (folder,) = (tmp_path / "temporary").iterdir()
    assert folder.stat().st_mode & 0o777 == 0o700
    assert str(folder) in said and "NUMBA_CACHE_DIR" in said and "once" not in said
    assert start(homeless=True) == "compiled here: 0 0\n"


@posix
def test_with_no_safe_place_it_says_what_to_set(start, tmp_path):
    (tmp_path / "temporary").chmod(0o777)
    said = start(homeless=True)
    assert "every start" in said and "NUMBA_CACHE_DIR" in said and "once" not in said
    assert "compiled here: 1 1" in said
    assert not any((tmp_path / "temporary").iterdir())


@posix
@pytest.mark.parametrize("fault", ["open to others", "a link", "another's"])
def test_a_folder_that_is_not_private_is_refused(fault, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    folder = private_folder()
    assert folder.is_dir()
    if fault == "open to others":
        folder.chmod(0o770)
    elif fault == "a link":
        folder.symlink_to(folder.rename(tmp_path / "elsewhere"))
    else:
        other = os.geteuid() + 1
        monkeypatch.setattr(os, "geteuid", lambda: other)
    assert private_folder() is None


@pytest.mark.skipif(os.environ.get("ECG_CHECKED") == "1", reason="would compile everything again")
def test_an_engine_needs_no_kernel_that_warming_up_left_out():
    program = """
import gc, numpy as np
from numba.core.dispatcher import Dispatcher
from stream import engine, settings
def versions():
    return sum(len(each.overloads) for each in gc.get_objects() if type(each) in kinds)
kinds = Dispatcher.__subclasses__()
engine.warm_up(settings.Methods())
before, running = versions(), engine.Engine(360)
pulse = np.exp(-0.5 * ((np.arange(300) - 150) / 4) ** 2)
events = [event for _ in range(30) for event in running.push(pulse).events]
running.flush()
print(before > 0, versions() - before, any(event["type"] == "template" for event in events))
"""
    assert run(program, ROOT) == "True 0 True\n"
