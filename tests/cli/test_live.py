"""The commands as users run them: real processes, a pseudo-terminal and Mosquitto."""

import csv
import json
import os
import re
import signal
import socket
import subprocess
import urllib.request
from contextlib import suppress

import numpy as np
import pytest

from drivers.files import open_recording
from drivers.synthetic import synthesize
from scripts.rig.processes import COMMAND, HOST, free_port, running, wait_for
from stream import find_beats
from stream.outputs.mqtt.embedded import USUAL_PORT
from tests.pipeline.parts import FS, labelled, numbers

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals and pseudo-terminals")


@pytest.fixture
def table(tmp_path):
    """The arguments that name a recording of two minutes."""
    path = tmp_path / "strip.csv"
    np.savetxt(path, synthesize(120, FS, labels="NNNNNV").samples, fmt="%.3f")
    return [path, "--fs", FS, "--units", "mV"]


def emulate(start, *arguments):
    emulator = start("emulate", *arguments)
    emulator.wait_for(lambda: emulator.out().endswith("\n"))
    return emulator.out().strip()


def test_an_emulated_patient_reaches_mosquitto_with_the_offline_beats(
    data, start, broker, subscriber, tmp_path
):
    port = emulate(start, data("mitdb") / "119", "--speed", 60)
    options = ["--mqtt", broker.url, "--duration", 120, "--record", tmp_path / "seen"]
    start("monitor", f"bed={port}", *options).finish()
    subscriber.wait_until_offline()
    samples = open_recording(tmp_path / "seen").read()
    assert len(samples) == 120 * FS and not np.isnan(samples).any()
    beats = subscriber.events("beat", "bed")
    assert labelled(beats) == labelled(find_beats(samples, FS))
    assert sum(beat["label"] == "V" for beat in beats) > 20
    statuses = [payload for topic, payload in subscriber.messages() if topic.endswith("status")]
    assert [json.loads(status)["status"] for status in statuses] == ["online", "offline"]


def test_a_fast_replay_publishes_the_beats_that_analyze_finds(
    data, start, broker, subscriber, tmp_path
):
    record = data("mitdb") / "119"
    analysis = start("analyze", record, "--out", tmp_path / "beats.csv")
    start("replay", record, "--speed", 5000, "--mqtt", broker.url, "--backlog", 200).finish()
    analysis.finish()
    subscriber.wait_until_offline()
    with (tmp_path / "beats.csv").open() as file:
        expected = labelled(csv.DictReader(file))
    assert len(expected) > 1900
    assert labelled(subscriber.events("beat", "119")) == expected


def test_the_spool_carries_beats_across_kill_9(start, table, broker, subscriber, tmp_path):
    broker.kill()
    options = ["--mqtt", broker.url, "--spool", tmp_path / "spool", "--json"]
    first = start("replay", *table, "--speed", 50, "--loop", *options)
    first.wait_for(lambda: len(first.events("beat")) > 40)
    first.finish(signal.SIGKILL, status=-signal.SIGKILL)
    assert "Cannot reach the broker" in first.err()
    broker.start()
    second = start("replay", *table, "--speed", 50, "--duration", 5, *options)
    second.finish()
    subscriber.wait_until_offline()
    arrived, shown = subscriber.events("beat"), first.events("beat")
    assert arrived[: len(shown)] == shown
    assert arrived[-len(second.events("beat")) :] == second.events("beat")


def test_a_file_of_sources_with_one_unplugged_and_one_absent(start, table, tmp_path):
    steady = emulate(start, *table, "--tcp", 0)
    shaky = emulate(start, *table, "--link", tmp_path / "port", "--fault", "unplug@2+3.5")
    (tmp_path / "site.toml").write_text(
        f"""
        version = 1
        json = true
        duration = 5
        limits = {{ no_data_s = 1 }}
        [[source]]
        id = "steady"
        address = "{steady}"
        [[source]]
        id = "shaky"
        address = "{shaky}"
        [[source]]
        address = "{tmp_path}/absent"
        """
    )
    monitor = start("monitor", "--config", tmp_path / "site.toml", "--duration", 12)
    monitor.finish(status=1)
    assert f"{tmp_path}/absent" in monitor.err()
    alarms = [(e["stream"], e["active"]) for e in monitor.events("alarm") if e["kind"] == "no_data"]
    assert alarms == [("shaky", True), ("shaky", False)]
    beats = {
        name: {e["sample"]: e for e in monitor.events("beat") if e["stream"] == name}
        for name in ("steady", "shaky")
    }
    assert len(beats["steady"]) >= 13
    assert all(min(abs(at - true) for true in beats["steady"]) <= 3 for at in beats["shaky"])
    after = [beat for beat in beats["shaky"].values() if beat["t"] > 5]
    assert after[0]["rr_ms"] is None and after[1]["rr_ms"] < 1500


def test_sigterm_flushes_and_exits_cleanly(start, table, broker, subscriber):
    replay = start("replay", *table, "--speed", 10, "--loop", "--mqtt", broker.url, "--json")
    replay.wait_for(lambda: len(replay.events("beat")) > 3)
    replay.finish(signal.SIGTERM)
    subscriber.wait_until_offline()
    assert subscriber.events("beat") == replay.events("beat")
    assert subscriber.events("status") == replay.events("status")


def test_a_reader_that_leaves_ends_the_replay_quietly(table):
    command = [*COMMAND, "replay", *table, "--speed", 100, "--loop", "--json"]
    with running(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as replay:
        assert json.loads(replay.stdout.readline())["status"] == "online"
        replay.stdout.close()
        assert replay.wait(120) == 0
        assert not re.search(b"Error|Warning", replay.stderr.read())


def test_a_refused_login_fails_with_a_plain_message(start, table, make_broker):
    port = make_broker("allow_anonymous false").port
    replay = start("replay", *table, "--mqtt", f"mqtt://ann:hidden@{HOST}:{port}")
    replay.finish(status=1)
    assert "refused the login of 'ann'" in replay.err() and "hidden" not in replay.err()


def test_the_demo_needs_nothing_else(start, program, stack):
    with suppress(OSError):  # taken already, which serves as well
        stack.enter_context(socket.create_server((HOST, USUAL_PORT)))
    web_port = free_port()
    demo = start("demo", "--json", "--web-port", web_port)
    demo.wait_for(lambda: "Live page" in demo.err())
    subscribe = re.search(r"mosquitto_sub (-h \S+ -p (\d+))", demo.err())
    assert int(subscribe[2]) != USUAL_PORT
    command = [program("mosquitto_sub"), *subscribe[1].split(), "-t", "ecg/demo/beat", "-C", "1"]
    beat = json.loads(subprocess.run(command, capture_output=True, timeout=120).stdout)
    wait_for(lambda: beat in demo.events("beat"))
    with urllib.request.urlopen(f"http://{HOST}:{web_port}/health") as health:
        assert json.load(health)["ok"]
    demo.finish(signal.SIGINT)
    assert numbers(demo.events("status")) == [0, 1]
    assert "Warning" not in demo.err()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("command", ["replay", "analyze"])
def test_a_signal_during_start_up_ends_quietly(start, tmp_path, command, number):
    os.mkfifo(config := tmp_path / "slow.toml")
    started = start(command, "a.csv", "--config", config)
    # Opening returns once the command is reading, where it then waits.
    with config.open("w"):
        started.finish(number, status=0 if command == "replay" else 128 + number)


def test_a_terminated_analysis_leaves_no_file(start, table, tmp_path):
    table[0].write_text(table[0].read_text() * 200)
    out = tmp_path / "out"
    analysis = start("analyze", *table, "--clean", out)
    analysis.wait_for(lambda: any(out.glob(".*")))
    analysis.finish(signal.SIGTERM, status=128 + signal.SIGTERM)
    assert not any(out.iterdir())
