import sqlite3
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import EcgError
from stream.cli.live_options import DEFAULT_BACKLOG
from stream.outputs.mqtt import spool as spool_module
from stream.outputs.mqtt.backlog import Backlog
from stream.outputs.mqtt.spool import Spool


def payloads(backlog):
    return [message.payload for message in backlog.waiting]


def test_only_what_was_not_acknowledged_comes_back(tmp_path):
    backlog = Backlog(10, Spool(tmp_path / "spool"))
    for payload in (b"a", b"b", b"c"):
        backlog.add("topic", payload)
    backlog.acknowledge(backlog.take())
    backlog.take()
    backlog.close()
    with closing(Backlog(10, Spool(tmp_path / "spool"))) as again:
        again.add("topic", b"d")
        assert payloads(again) == [b"b", b"c", b"d"]


@given(st.lists(st.sampled_from(["add", "take", "acknowledge", "rewind"]), max_size=200))
def test_every_message_is_acknowledged_or_kept_in_order(steps):
    backlog, in_flight, delivered, added = Backlog(1000), [], [], []
    for number, step in enumerate([*steps, "rewind"]):
        if step == "add":
            added.append(b"%d" % number)
            backlog.add("topic", added[-1])
        elif step == "take" and backlog.waiting:
            in_flight.append(backlog.take())
        elif step == "acknowledge" and in_flight:
            delivered.append(in_flight[0].payload)
            backlog.acknowledge(in_flight.pop(0))
        elif step == "rewind":
            backlog.rewind()
            in_flight.clear()
    assert delivered + payloads(backlog) == added


def test_the_default_limit_holds_a_day_at_the_highest_rate():
    assert DEFAULT_BACKLOG > 300 * 60 * 24


def test_a_spool_in_use_is_refused(tmp_path):
    with closing(Spool(tmp_path / "spool")), pytest.raises(EcgError, match="another process"):
        Spool(tmp_path / "spool")


def later_version(path):
    Spool(path).close()
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 2")


def other_database(path):
    with closing(sqlite3.connect(path)) as db:
        db.execute("CREATE TABLE patients (name)")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (later_version, "version 2"),
        (other_database, "some other database"),
        (lambda path: path.write_text("my notes " * 99), "not a database"),
    ],
)
def test_another_file_is_refused_and_left_as_it_was(tmp_path, make, message):
    path = tmp_path / "file"
    make(path)
    before = path.read_bytes()
    with pytest.raises(EcgError, match=message):
        Spool(path)
    assert path.read_bytes() == before


def test_a_full_spool_is_reported_once_and_memory_takes_over(tmp_path, caplog):
    spool = Spool(tmp_path / "spool")
    spool._db.execute("PRAGMA max_page_count = 3")
    with closing(Backlog(1000, spool)) as backlog:
        for _ in range(100):
            backlog.add("topic", bytes(300))
        assert len(backlog) == 100
    assert spool.failure and 50 < len(spool.unsaved) < 100
    assert caplog.text.count("disk is full") == 1


def test_what_a_full_spool_missed_is_written_once_there_is_room(tmp_path, monkeypatch):
    monkeypatch.setattr(spool_module, "RETRY_S", 0)
    spool = Spool(tmp_path / "spool")
    spool._db.execute("PRAGMA max_page_count = 3")
    with closing(Backlog(1000, spool)) as backlog:
        for number in range(100):
            backlog.add("topic", bytes([number]) * 300)
        spool._db.execute("PRAGMA max_page_count = 1000")
        backlog.add("topic", b"last")
        assert not spool.failure
    with closing(Backlog(1000, Spool(tmp_path / "spool"))) as again:
        assert payloads(again) == payloads(backlog)


def test_held_messages_let_others_pass_keep_their_order_and_count_against_the_limit():
    backlog = Backlog(4)
    for topic, payload in ("a1", "b2", "a3", "b4"):
        backlog.add(topic, payload)
    first, second, third = backlog.take(), backlog.take(), backlog.take()
    backlog.hold(third)
    backlog.hold(first)
    backlog.acknowledge(second)
    assert (len(backlog), backlog.moving) == (3, 1)
    backlog.add("a", "5")
    backlog.add("b", "6")
    backlog.release("a")
    assert (payloads(backlog), backlog.dropped) == (["3", "4", "5", "6"], 1)
