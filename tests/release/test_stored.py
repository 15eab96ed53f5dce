"""The release's recordings and spool open whole, and new ones keep the documented formats."""

import json
import shutil
import sqlite3
from contextlib import closing
from types import SimpleNamespace

import msgpack
import numpy as np
import pytest
import wfdb

from .fields import check_published
from .rig import STORED, mosquitto, run


def samples(record):
    """As `files.md` says to read them."""
    signal = wfdb.rdrecord(str(record)).p_signal[:, 0]
    if record.with_suffix(".exact").exists():
        exact = np.fromfile(record.with_suffix(".exact"), [("index", "<i8"), ("value", "<f8")])
        signal[exact["index"]] = exact["value"]
    return signal


def notes(record):
    comments = wfdb.rdheader(str(record)).comments
    (comment,) = (text for text in comments if text.startswith("ecg-stream {"))
    return json.loads(comment.removeprefix("ecg-stream "))


def spooled(path):
    with closing(sqlite3.connect(path)) as spool:
        rows = spool.execute("SELECT number, topic, payload FROM messages ORDER BY number")
        return [(topic, payload) for _, topic, payload in rows]


@pytest.fixture(scope="module")
def replayed(program, tmp_path_factory):
    """A stored recording, replayed into a new one, by a run that finds the stored spool."""
    folder = tmp_path_factory.mktemp("replayed")
    for name in ("spool", "untouched"):
        shutil.copy(STORED / "spool", folder / name)
    with mosquitto(program("mosquitto"), folder) as broker:
        options = ["--speed=1000", "--record=copy", "--spool=spool", "--payload=msgpack"]
        run("replay", STORED / "night", "--mqtt", broker.url, *options, cwd=folder)
        broker.catch_up()
    return SimpleNamespace(folder=folder, broker=broker, copy=folder / "copy")


def test_the_spool_is_delivered_whole_in_order_and_first(replayed):
    waiting = spooled(replayed.folder / "untouched")
    assert len(waiting) == 62
    assert {topic for topic, _ in waiting} == {"ecg/bed1/beat", "ecg/bed1/alarm", "ecg/bed2/beat"}
    messages = [m for m in replayed.broker.messages if m.topic.endswith(("/beat", "/alarm"))]
    # Delivery is at least once.
    arrived = list(dict.fromkeys((m.topic, m.payload) for m in messages))
    assert arrived[:62] == waiting
    assert {m.qos for m in messages} == {1}
    assert spooled(replayed.folder / "spool") == []


@pytest.mark.parametrize("kind", ["beat", "alarm", "status"])
def test_payloads_can_be_msgpack(replayed, kind):
    messages = replayed.broker.on(f"ecg/night/{kind}")
    check_published([msgpack.unpackb(message.payload) for message in messages], kind)


def test_every_sample_and_gap_of_a_device_comes_back(replayed):
    stored = samples(STORED / "night")
    assert (len(stored), np.isnan(stored).sum()) == (10_000, 1000)
    assert np.array_equal(samples(replayed.copy), stored, equal_nan=True)
    lead_off = wfdb.rdann(str(replayed.copy), "off")
    assert (list(lead_off.sample), lead_off.symbol) == ([8250, 9000], ["(", ")"])


def test_a_new_recording_keeps_the_format(replayed):
    header = wfdb.rdheader(str(replayed.copy))
    assert (header.fs, header.units[0], header.fmt[0]) == (250, "mV", "16")
    assert header.base_datetime is not None
    kept = {"true_fs": 250, "rails": [-10.24, 10.235], "resolution": 0.005, "multiplied": True}
    assert kept.items() <= notes(replayed.copy).items()
    assert notes(replayed.copy)["version"] >= 1
    beats = [msgpack.unpackb(m.payload) for m in replayed.broker.on("ecg/night/beat")]
    marks = wfdb.rdann(str(replayed.copy), "qrs")
    recorded = set(zip(marks.sample, marks.symbol, strict=True))
    assert beats and {(beat["sample"], beat["label"]) for beat in beats} <= recorded


def test_rounded_samples_come_back_to_the_last_bit_and_nothing_is_overwritten(tmp_path):
    (tmp_path / "copy.hea").write_text("earlier")
    options = ["--speed=1000", "--start=1", "--loop", "--duration=22", "--record=copy"]
    run("replay", STORED / "table", *options, cwd=tmp_path)
    original = np.loadtxt(STORED / "table-samples.txt")
    copy = samples(tmp_path / "copy_2")
    assert len(copy) == 22 * 128
    assert np.array_equal(copy[: 11 * 128], original[128:])
    assert wfdb.rdheader(str(tmp_path / "copy_2")).units[0] == "NU"
    assert (tmp_path / "copy.hea").read_text() == "earlier"
