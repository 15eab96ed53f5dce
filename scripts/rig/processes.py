"""Real processes on loopback, for the live benchmarks and the tests."""

import getpass
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from drivers.protocols import nrf51
from drivers.source import Samples
from drivers.transports import mqtt_packets

HOST = "127.0.0.1"
COMMAND = [sys.executable, "-m", "stream"]

T = TypeVar("T")


def free_port() -> int:
    with socket.create_server((HOST, 0)) as server:
        return server.getsockname()[1]


def wait_for(condition: Callable[[], T], timeout_s: float = 120) -> T:
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"Still waiting after {timeout_s:g} s.")
        time.sleep(0.02)
    return result


@contextmanager
def running(command: list[Any], **options: Any) -> Iterator[subprocess.Popen[Any]]:
    with subprocess.Popen([str(word) for word in command], **options) as process:
        try:
            yield process
        finally:
            process.kill()


class Mosquitto:
    """A broker of our own, which can be killed and started again on the same port."""

    def __init__(self, folder: Path, settings: str = "allow_anonymous true") -> None:
        self.port = free_port()
        self.url = f"mqtt://{HOST}:{self.port}"
        self.log = folder / f"mosquitto-{self.port}.log"
        self.process: subprocess.Popen[bytes] | None = None
        self._config = self.log.with_suffix(".conf")
        self._config.write_text(
            f"user {getpass.getuser()}\nmax_queued_messages 0\nset_tcp_nodelay true\n"
            "log_type information\nlog_type notice\nlog_type error\nlog_type subscribe\n"
            f"listener {self.port} {HOST}\n{settings}\n"
        )

    def start(self) -> "Mosquitto":
        program = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
        if not program:
            sys.exit("This needs Mosquitto and its clients: install them and try again.")
        with self.log.open("w") as log:
            self.process = subprocess.Popen([program, "-c", self._config], stderr=log)
        self.wait_for_log(" running")
        return self

    def wait_for_log(self, text: str) -> None:
        wait_for(lambda: text in self.log.read_text())

    def kill(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()

    def subscriber(self, topic: str, line_format: str) -> list[Any]:
        place = ["-h", HOST, "-p", self.port]
        return ["mosquitto_sub", *place, "-q", 1, "-t", topic, "-F", line_format]

    def __enter__(self) -> "Mosquitto":
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.kill()


def as_nrf51(mv: Samples) -> tuple[list[bytes], Samples]:
    """The packets of a 250 Hz signal, and the samples that they carry."""
    whole = len(mv) - len(mv) % nrf51.PACKET_SAMPLES
    counts = np.clip(np.rint(mv[:whole] / nrf51.MV_PER_COUNT), *nrf51.RAILS).astype(int)
    rows = counts.reshape(-1, nrf51.PACKET_SAMPLES).tolist()
    return [nrf51.encode(*numbered) for numbered in enumerate(rows)], counts * nrf51.MV_PER_COUNT


class Publisher:
    """The least that publishes at QoS 0, so that making a load takes little of the machine."""

    def __init__(self, port: int) -> None:
        self._socket = socket.create_connection((HOST, port))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # CONNECT for MQTT 3.1.1: a clean session, no keep-alive and no name.
        self._socket.sendall(b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00")
        self._socket.recv(4)

    def publish(self, topic: str, payload: bytes) -> None:
        self._socket.sendall(mqtt_packets.publish(topic, payload, None, False, False))

    def close(self) -> None:
        self._socket.close()
