"""Runs the program and a broker as a user would."""

import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

from paho.mqtt import client as paho

STORED = Path(__file__).parent / "stored"
COMMAND = [sys.executable, "-m", "stream"]
# Enough to compile the kernels on a loaded machine.
PATIENCE_S = 600


def run(*arguments, cwd, status=0):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        cwd=cwd,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=PATIENCE_S,
    )
    assert done.returncode == status, done.stderr
    return done


class Running:
    """A process whose output goes to files, so that it can be read at any time."""

    def __init__(self, command, cwd, name):
        self._out, self._err = cwd / f"{name}.out", cwd / f"{name}.err"
        with self._out.open("w") as out, self._err.open("w") as err:
            self.process = subprocess.Popen(
                list(map(str, command)), cwd=cwd, stdin=subprocess.DEVNULL, stdout=out, stderr=err
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def lines(self):
        return self._out.read_text().split("\n")[:-1]

    def errors(self):
        return self._err.read_text()

    def wait_for(self, condition, patience_s=PATIENCE_S):
        deadline = time.monotonic() + patience_s
        while not (result := condition()):
            assert self.process.poll() is None, self.errors()
            assert time.monotonic() < deadline, f"It never happened.\n{self.errors()}"
            time.sleep(0.1)
        return result

    def stop(self, signal):
        self.process.send_signal(signal)
        return self.process.wait(PATIENCE_S)


def start(*arguments, cwd, name):
    return Running([*COMMAND, *arguments], cwd, name)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Subscriber:
    """Keeps every message of a broker, with the QoS and retain flag that it was published with."""

    def __init__(self, port):
        self.port = port
        self.url = f"mqtt://127.0.0.1:{port}"
        self.messages = []
        self.subscribed = threading.Event()
        options = paho.SubscribeOptions(qos=2, retainAsPublished=True)
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5)
        self.client.on_connect = lambda client, *_: client.subscribe("#", options=options)
        self.client.on_subscribe = lambda *_: self.subscribed.set()
        self.client.on_message = lambda _, __, message: self.messages.append(message)

    def on(self, pattern):
        return [m for m in list(self.messages) if paho.topic_matches_sub(pattern, m.topic)]

    def catch_up(self):
        """Wait for all that the broker has taken so far."""
        seen = len(self.on("mark"))
        self.client.publish("mark", qos=1)
        deadline = time.monotonic() + 60
        while len(self.on("mark")) == seen:
            assert time.monotonic() < deadline, "The broker does not answer."
            time.sleep(0.02)


@contextmanager
def mosquitto(path, folder, more_settings=""):
    """Yields a subscriber to a new broker."""
    subscriber = Subscriber(free_port())
    (folder / "mosquitto.conf").write_text(
        # `user` matters only to root, who would otherwise lose access to the folder.
        "user root\nper_listener_settings true\nmax_queued_messages 0\n"
        f"listener {subscriber.port} 127.0.0.1\nallow_anonymous true\n{more_settings}"
    )
    with Running([path, "-c", "mosquitto.conf"], folder, "mosquitto") as broker:
        broker.wait_for(lambda: " running" in broker.errors(), 60)
        subscriber.client.connect("127.0.0.1", subscriber.port)
        subscriber.client.loop_start()
        try:
            broker.wait_for(subscriber.subscribed.is_set, 60)
            yield subscriber
        finally:
            subscriber.client.disconnect()
            subscriber.client.loop_stop()
