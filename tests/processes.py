"""Fixtures that run Mosquitto, a subscriber and our own commands."""

import json
import os
import signal
import subprocess
from contextlib import ExitStack

import pytest

from scripts.rig.processes import COMMAND, Mosquitto, running, wait_for
from stream.outputs import queued
from stream.outputs.mqtt import courier, sender, troubles

needs_signals = pytest.mark.skipif(os.name != "posix", reason="needs the signals of POSIX")


class Subscriber:
    """`mosquitto_sub` with a session that outlives the broker."""

    def __init__(self, path):
        self._path = path

    def messages(self):
        lines = self._path.read_text().split("\n")[:-1]
        return [(line.split(" ")[0], bytes.fromhex(line.split(" ")[1])) for line in lines]

    def events(self, kind, stream=None):
        """Without duplicates, in the order of their first arrival."""
        found = {}
        for topic, payload in self.messages():
            if topic.startswith("ecg/") and topic.endswith(f"/{kind}"):
                event = json.loads(payload)
                found.setdefault((event["stream"], event["run"], event["seq"]), event)
        return [event for event in found.values() if stream in (None, event["stream"])]

    def wait_until_offline(self, streams=1):
        wait_for(lambda: sum(e["status"] == "offline" for e in self.events("status")) >= streams)


class Command:
    def __init__(self, process, out, err):
        self.process = process
        self.out = out.read_text
        self.err = err.read_text

    def events(self, kind):
        events = map(json.loads, self.out().split("\n")[:-1])
        return [event for event in events if event["type"] == kind]

    def wait_for(self, condition):
        result = wait_for(lambda: condition() or self.process.poll() is not None)
        assert condition(), self.err()
        return result

    def finish(self, send=None, status=0):
        if send:
            self.process.send_signal(send)
        assert self.process.wait(300) == status, self.err()
        assert "Traceback" not in self.err()


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def make_broker(program, tmp_path, stack):
    program("mosquitto")
    return lambda settings: stack.enter_context(Mosquitto(tmp_path, settings))


@pytest.fixture
def broker(make_broker, tmp_path):
    return make_broker(f"allow_anonymous true\npersistence true\npersistence_location {tmp_path}/")


@pytest.fixture
def subscriber(program, broker, tmp_path, stack):
    program("mosquitto_sub")
    if os.name != "posix":
        pytest.skip("needs SIGUSR1, to make Mosquitto save the subscriber's session")
    path = tmp_path / "received"
    command = [*broker.subscriber("ecg/#", "%t %x"), "-t", "homeassistant/#", "-c", "-i", "test"]
    stack.enter_context(running(command, stdout=stack.enter_context(path.open("w"))))
    broker.wait_for_log("homeassistant/#")
    broker.process.send_signal(signal.SIGUSR1)
    wait_for((tmp_path / "mosquitto.db").exists)
    return Subscriber(path)


@pytest.fixture
def retained(broker):
    def read(topic):
        command = [*map(str, broker.subscriber(topic, "%p")), "-C", "1"]
        return json.loads(subprocess.run(command, capture_output=True, timeout=60).stdout)

    return read


@pytest.fixture
def start(tmp_path_factory, stack):
    """`start("replay", file)` runs that command in a process of its own."""

    def start(*arguments):
        folder = tmp_path_factory.mktemp("command")
        out, err = folder / "out", folder / "err"
        with out.open("w") as stdout, err.open("w") as stderr:
            command = running([*COMMAND, *arguments], stdout=stdout, stderr=stderr)
            return Command(stack.enter_context(command), out, err)

    return start


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(sender, "RESUBSCRIBE_S", 0.05)
    monkeypatch.setattr(queued, "PATIENCE_S", 0.3)
    monkeypatch.setattr(courier, "ECHO_S", 0.5)
    for name in ("FIRST_RETRY_S", "LAST_RETRY_S", "LAST_COSTLY_RETRY_S"):
        monkeypatch.setattr(troubles, name, 0.2)
