"""A broker inside this process, on loopback, so that the demo needs nothing else."""

import socket
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from amqtt.broker import Broker
from amqtt.errors import BrokerError

HOST = "127.0.0.1"
USUAL_PORT = 1883


def _free_port(wanted: int) -> int:
    with socket.socket() as probe:
        # Elsewhere this option would let the probe share a port that is in use.
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, sys.platform == "linux")
        try:
            probe.bind((HOST, wanted))
        except OSError:
            probe.bind((HOST, 0))
        return probe.getsockname()[1]


async def _start(port: int) -> Broker:
    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"{HOST}:{port}"}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
    )
    await broker.start()
    return broker


@asynccontextmanager
async def embedded_broker() -> AsyncIterator[int]:
    """Yields the port: the usual one if it is free."""
    port = _free_port(USUAL_PORT)
    try:
        broker = await _start(port)
    except BrokerError:  # taken since the probe
        port = _free_port(0)
        broker = await _start(port)
    try:
        yield port
    finally:
        await broker.shutdown()
