import asyncio
import json
import subprocess
import sys
import threading

import numpy as np
import pytest
import wfdb

from drivers.errors import EcgError
from drivers.files import open_recording
from drivers.files.wfdb_writer import RecordWriter
from drivers.replay import SteadyClock
from drivers.source import Block, Link, SignalInfo
from drivers.synthetic import synthesize
from stream.outputs import queued
from stream.outputs import recorder as recorder_module
from stream.outputs.base import Stream
from stream.outputs.events import check_name
from stream.outputs.recorder import Recorder

MV = synthesize(20, 250, seed=5).samples
COUNTS = np.rint(MV * 200)
CYTON_MV = 4500 / 24 / (2**23 - 1)
DEVICE = SignalInfo(250, rails=(-10.24, 10.235), resolution=0.005)
TEXT = SignalInfo(250, calibrated=False)

# name: (what the source says of itself, its samples, how near other WFDB readers come)
SOURCES = {
    "12 bits": (DEVICE, COUNTS * 0.005, 1e-12),
    "replayed": (DEVICE, COUNTS / 200, 0),
    "24 bits": (
        SignalInfo(250, rails=(-187.5, 187.5), resolution=CYTON_MV),
        np.rint((MV + 150) / CYTON_MV) * CYTON_MV,
        1e-12,
    ),
    "whole text": (TEXT, np.append(COUNTS, 2**24 - 1), 0),
    "decimal text": (TEXT, np.append(np.zeros(600), (1.5 + MV / 3).round(4)), 0),
    "volts": (TEXT, (MV / 1000).round(8), 0),
    "any floats": (SignalInfo(129.4), MV, 1e-6),
    "a wild value": (TEXT, np.append(COUNTS, [1e15, 3.14159]), np.inf),
}


@pytest.fixture(autouse=True)
def quick_writes(monkeypatch):
    monkeypatch.setattr(recorder_module, "WRITE_EVERY_S", 0.002)


def stream_of(info=DEVICE, name="bed", true_fs=None):
    return Stream(name, "run", info, SteadyClock(true_fs or info.fs, 1_700_000_000.25), Link())


async def started(path, *streams, **options):
    recorder = Recorder(path, **options)
    await recorder.start()
    for stream in streams:
        recorder.open_stream(stream)
    return recorder


async def until(condition):
    async with asyncio.timeout(120):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)


def length_on_disk(record):
    header = record.with_suffix(".hea")
    return int(header.read_text().split()[3]) if header.exists() else 0


def beat(sample, label="N"):
    return {"type": "beat", "sample": sample, "label": label}


@pytest.mark.parametrize("source", SOURCES)
async def test_samples_come_back_bit_for_bit(tmp_path, source):
    info, samples, tolerance = SOURCES[source]
    samples = np.insert(samples, [0, 900, 900], np.nan)
    stream = stream_of(info, true_fs=info.fs + 0.7)
    recorder = await started(tmp_path / "a", stream)
    for start in range(0, len(samples), 500):
        recorder.raw(stream, start, Block(samples[start : start + 500]))
        await until(lambda start=start: length_on_disk(tmp_path / "a") > start)
    await recorder.close()

    recording = open_recording(tmp_path / "a")
    np.testing.assert_array_equal(recording.read(), samples)
    for field in ("fs", "calibrated", "rails", "resolution"):
        assert getattr(recording.info, field) == getattr(info, field)
    assert recording.true_fs == info.fs + 0.7
    plain = wfdb.rdrecord(str(tmp_path / "a"))
    np.testing.assert_allclose(plain.p_signal[:, 0], samples, rtol=0, atol=min(tolerance, 1e16))
    assert plain.base_datetime.isoformat() == "2023-11-14T22:13:20.250000"
    assert (tmp_path / "a.exact").exists() == (tolerance >= 1e-6)


async def test_beats_and_lead_off_are_kept(tmp_path):
    stream = stream_of()
    recorder = await started(tmp_path / "a.hea", stream)
    gap = np.full(100, np.nan)
    blocks = [Block(gap, True), Block(COUNTS[:100]), Block(gap), Block(gap, True)]
    for k, block in enumerate(blocks):
        recorder.raw(stream, 100 * k, block)
    recorder.event(stream, beat(120))
    recorder.event(stream, {"type": "vitals", "sample": 130})
    recorder.event(stream, beat(180, "V"))
    await recorder.close()
    beats = wfdb.rdann(str(tmp_path / "a"), "qrs")
    assert (list(beats.sample), beats.symbol) == ([120, 180], ["N", "V"])
    read = [(len(b.samples), b.lead_off) for b in open_recording(tmp_path / "a").blocks()]
    assert read == [(100, True), (200, False), (100, True)]


async def record_briefly(path, *names, **options):
    streams = [stream_of(name=name) for name in names]
    recorder = await started(path, *streams, **options)
    for k, stream in enumerate(streams):
        recorder.raw(stream, 0, Block(np.full(10, float(k))))
        recorder.close_stream(stream)
    await recorder.close()


async def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "a_2.qrs").write_text("mine")
    for _ in range(2):
        await record_briefly(tmp_path / "a", "bed")
    assert sorted(header.stem for header in tmp_path.glob("*.hea")) == ["a", "a_3"]
    assert (tmp_path / "a_2.qrs").read_text() == "mine"


async def test_each_stream_has_a_record_inside_the_folder(tmp_path):
    await record_briefly(f"{tmp_path}/new/", "../../up", "bett.ü", "bett.ö")
    await record_briefly(tmp_path / "night", "a", "b", per_stream=True)
    found = {
        header.relative_to(tmp_path).as_posix(): open_recording(header).read()[0]
        for header in tmp_path.rglob("*.hea")
    }
    assert found == {
        "new/up.hea": 0,
        "new/bett_u-21a07d5f.hea": 1,
        "new/bett_o-c1759441.hea": 2,
        "night_a.hea": 0,
        "night_b.hea": 1,
    }


async def test_names_in_any_script_stay_apart_and_are_kept_in_the_record(tmp_path):
    names = ["राम", "सीता", "น้ำฝน", "张伟", "章伟", "Иван"]
    await record_briefly(f"{tmp_path}/", *map(check_name, names))
    for header in tmp_path.glob("*.hea"):
        record = wfdb.rdrecord(str(header.with_suffix("")))
        name = names[round(record.p_signal[0, 0])]
        assert f"# stream: {name}\n" in header.read_text("utf-8")
        assert json.loads(record.comments[-1].removeprefix("stream in JSON:")) == name
    spellings = sorted(header.stem[:-9] for header in tmp_path.glob("*.hea"))
    assert len(spellings) == 6 and spellings[:3] == ["Ivan", "ZhangWei", "ZhangWei"]


async def test_no_record_has_a_name_that_windows_reserves(tmp_path):
    await record_briefly(f"{tmp_path}/", "COM3", "nul", "COM10")
    assert {header.stem for header in tmp_path.glob("*.hea")} == {"COM3_", "nul_", "COM10"}


async def test_samples_that_no_header_counts_are_reported_as_lost(tmp_path):
    stream = stream_of()
    recorder = await started(tmp_path / "a", stream)
    recorder.raw(stream, 0, Block(np.ones(100)))
    await until(lambda: length_on_disk(tmp_path / "a") and not recorder.backlog)
    (tmp_path / ".a.new").mkdir()
    recorder.raw(stream, 100, Block(np.ones(30)))
    await until(lambda: recorder.problems)
    recorder.close_stream(stream)
    await recorder.close()
    assert (length_on_disk(tmp_path / "a"), recorder.dropped) == (100, 30)


async def test_a_disk_that_hangs_is_a_problem_and_does_not_hold_up_the_exit(tmp_path, monkeypatch):
    freed = threading.Event()
    monkeypatch.setattr(RecordWriter, "write", lambda *_: freed.wait(60))
    monkeypatch.setattr(queued, "STALLED_S", 0.05)
    monkeypatch.setattr(queued, "LONGEST_CLOSE_S", 0.05)
    stream = stream_of()
    recorder = await started(tmp_path / "a", stream)
    recorder.raw(stream, 0, Block(np.ones(100)))
    await until(lambda: recorder.problems == ["cannot write: the disk is too slow"])
    await recorder.close()
    assert recorder.dropped == 100
    freed.set()


async def test_an_impossible_path_fails_at_the_start(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(EcgError, match="--record"):
        await Recorder(tmp_path / "file" / "a").start()


async def test_a_newer_format_is_refused(tmp_path):
    await record_briefly(tmp_path / "a", "bed")
    header = tmp_path / "a.hea"
    header.write_text(header.read_text().replace('"version": 1', '"version": 2'))
    with pytest.raises(EcgError, match="newer format"):
        open_recording(header)


async def test_a_stalled_disk_stalls_nothing_and_leaves_a_gap(tmp_path, monkeypatch):
    stalled, freed = threading.Event(), threading.Event()
    commit = RecordWriter.commit
    monkeypatch.setattr(
        RecordWriter, "commit", lambda *args: (stalled.set(), freed.wait(60), commit(*args))
    )
    monkeypatch.setattr(recorder_module, "MAX_WAITING_BYTES", 1000)
    stream, block = stream_of(), Block(np.ones(200))
    recorder = await started(tmp_path / "a", stream)
    recorder.raw(stream, 0, block)
    await until(stalled.is_set)
    recorder.raw(stream, 200, block)
    recorder.raw(stream, 400, block)
    assert recorder.dropped == 200
    freed.set()
    await until(lambda: length_on_disk(tmp_path / "a") == 400)
    recorder.raw(stream, 600, block)
    await recorder.close()
    expected = np.repeat([1, 1, np.nan, 1], 200)
    np.testing.assert_array_equal(open_recording(tmp_path / "a").read(), expected)


FULL_DISK = """
import asyncio, logging, resource, sys
from pathlib import Path
from tests.outputs.test_recorder import *

async def main(record):
    stream, block = stream_of(), Block(np.ones(1000))
    recorder = await started(record, stream)
    recorder.raw(stream, 0, block)
    await until(lambda: length_on_disk(record))
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2501, hard))
    recorder.raw(stream, 1000, block)
    await until(lambda: recorder.dropped)
    assert recorder.problems == ["cannot write: File too large"]
    assert len(open_recording(record).read()) == 1000
    resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))
    recorder.raw(stream, 2000, block)
    await until(lambda: not recorder.problems)
    await recorder.close()

logging.basicConfig(level="INFO")
asyncio.run(main(Path(sys.argv[1])))
"""


def test_a_full_disk_is_reported_and_recording_resumes(tmp_path, pytestconfig):
    pytest.importorskip("resource")
    command = [sys.executable, "-B", "-c", FULL_DISK, tmp_path / "a"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=pytestconfig.rootpath)
    assert done.returncode == 0, done.stderr
    for words in ("Monitoring goes on", "has resumed", "1000 samples and beats could not"):
        assert words in done.stderr
    expected = np.repeat([1, np.nan, 1], 1000)
    np.testing.assert_array_equal(open_recording(tmp_path / "a").read(), expected)
