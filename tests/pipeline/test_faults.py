"""One real `monitor` through a seeded sequence of broker, link and disk faults.

`--json` on a pipe says what was made. ECG_FAULT_SEEDS="3 4 5" runs other sequences: an even seed
speaks MQTT 5, and an odd one 3.1.1. Half of each have a backlog so small that it overflows.
"""

import asyncio
import json
import os
import random
import re
import signal
import sqlite3
import sys
from contextlib import AsyncExitStack, asynccontextmanager, closing, suppress
from itertools import repeat

import numpy as np
import pytest
import wfdb

from drivers.emulator import Emulator
from drivers.source import Block
from drivers.synthetic import synthesize
from scripts.rig.processes import COMMAND, HOST, free_port, wait_for
from tests.outputs.mqtt.proxy import PUBLISH, Proxy
from tests.pipeline.parts import FS, until
from tests.pipeline.test_gateways import get

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="fills the disk with prlimit")

SEEDS = [int(seed) for seed in os.environ.get("ECG_FAULT_SEEDS", "0 1").split()]
BEDS = ("bed1", "bed2", "bed3")
ALL = "topic readwrite #\n"


@pytest.fixture
def broker(make_broker, tmp_path):
    (tmp_path / "acl").write_text(ALL)
    return make_broker(
        f"allow_anonymous true\npersistence true\npersistence_location {tmp_path}/\n"
        f"acl_file {tmp_path}/acl\nmax_queued_messages 100000"
    )


class Ward:
    """Each fault is a context that yields what `/health` must then say, if anything."""

    def __init__(self, folder, broker, proxy, links, rng):
        self.folder, self.broker, self.proxy, self.links, self.rng = (
            folder,
            broker,
            proxy,
            links,
            rng,
        )
        self.web_port = free_port()
        self.events, self.notices = [], []

    async def start(self, backlog):
        sources = [f"{bed}=socket://{HOST}:{link.port}" for bed, link in self.links.items()]
        options = (
            f"--mqtt {self.proxy.url} --spool spool --backlog {backlog} --record takes/ --json"
        )
        self.process = await asyncio.create_subprocess_exec(
            *(*COMMAND, "monitor", *sources, *options.split()),
            *("--web-port", str(self.web_port), "--limit", "no_data_s=1"),
            cwd=self.folder,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.PIPE,
        )
        self.reading = asyncio.gather(
            self._read(self.process.stdout, self.events, json.loads),
            self._read(self.process.stderr, self.notices, bytes.decode),
        )

    async def _read(self, pipe, lines, decode):
        async for line in pipe:
            lines.append(decode(line))

    def made(self, *kinds):
        return [event for event in self.events if event["type"] in kinds]

    def is_ill_with(self, words):
        status, text = get(self.web_port, "/health")
        return status == 503 and words in text

    def is_healthy(self):
        with suppress(OSError):
            status, text = get(self.web_port, "/health")
            return status == 200 and json.loads(text)["connected"] == len(BEDS)

    def _allow(self, rights):
        (self.folder / "acl").write_text(rights)
        self.broker.process.send_signal(signal.SIGHUP)

    @asynccontextmanager
    async def broker_killed(self):
        self.broker.kill()
        yield "output mqtt is unreachable"
        await asyncio.to_thread(self.broker.start)

    @asynccontextmanager
    async def broker_frozen(self):
        self.broker.process.send_signal(signal.SIGSTOP)
        yield "output mqtt"
        self.broker.process.send_signal(signal.SIGCONT)

    @asynccontextmanager
    async def network_down(self):
        self.proxy.down = True
        self.proxy.cut()
        yield "output mqtt is unreachable"
        self.proxy.down = False

    @asynccontextmanager
    async def topic_denied(self):
        # Only for writing: what a broker withholds from a subscriber is past our delivery.
        denied = self.rng.choice(BEDS)
        others = [f"topic write ecg/{bed}/#\n" for bed in BEDS if bed != denied]
        self._allow("".join(["topic read #\n", *others]))
        yield f"cannot publish ecg/{denied}/"
        self._allow(ALL)

    @asynccontextmanager
    async def topic_hung_up_on(self):
        topic = f"ecg/{self.rng.choice(BEDS)}/beat"
        self.proxy.rule = lambda kind, body: (
            kind == PUBLISH and topic.encode() in body and "hang up"
        )
        yield f"cannot publish {topic}"
        self.proxy.rule = lambda kind, body: None

    @asynccontextmanager
    async def disk_full(self):
        import resource

        limits = resource.prlimit(self.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(self.process.pid, resource.RLIMIT_FSIZE, (0, limits[1]))
        await until(lambda: self.is_ill_with("cannot write its spool"))
        yield "output recorder cannot write"
        resource.prlimit(self.process.pid, resource.RLIMIT_FSIZE, limits)

    @asynccontextmanager
    async def device_unplugged(self):
        link = self.links[bed := self.rng.choice(BEDS)]

        def has_no_data():
            vitals = [one for one in self.made("vitals") if one["stream"] == bed]
            return vitals and "no_data" in vitals[-1]["alarms"]

        link.down = True
        link.cut()
        await until(has_no_data)
        yield None
        link.down = False

    async def suffer(self, faults, stack):
        for fault in faults:
            if words := await stack.enter_async_context(fault()):
                await until(lambda words=words: self.is_ill_with(words))
        await asyncio.sleep(self.rng.uniform(0, 1.5))


def identity(event):
    return event["stream"], event["run"], event["type"], event["seq"]


def reported(pattern, notices):
    return sum(map(int, re.findall(pattern, "".join(notices))))


@pytest.mark.parametrize("seed", SEEDS)
async def test_every_beat_and_alarm_is_received_kept_or_reported(
    seed, broker, subscriber, tmp_path, monkeypatch, pytestconfig
):
    monkeypatch.setenv("PYTHONPATH", str(pytestconfig.rootpath))
    rng = random.Random(seed)
    async with AsyncExitStack() as stack:
        links = {}
        for bed in BEDS:
            heart = repeat(Block(synthesize(60, FS, bpm=110, labels="NNNNV").samples))
            device = await stack.enter_async_context(Emulator(heart, FS, tcp=(HOST, 0)))
            link = Proxy(int(device.address.rpartition(":")[2]), raw=True)
            links[bed] = await stack.enter_async_context(link)
        proxy = await stack.enter_async_context(Proxy(broker.port, old=seed % 2 == 1))
        ward = Ward(tmp_path, broker, proxy, links, rng)
        await ward.start(backlog=20 if seed % 4 in (0, 3) else 100_000)
        stack.callback(lambda: ward.process.returncode is None and ward.process.kill())
        await asyncio.to_thread(wait_for, ward.is_healthy, 600)

        of_broker = [ward.broker_killed, ward.broker_frozen, ward.network_down]
        of_broker += [ward.topic_denied, ward.topic_hung_up_on]
        others = [
            [ward.disk_full],
            [ward.device_unplugged],
            [ward.disk_full, ward.device_unplugged],
        ]
        others += [[], []]
        rng.shuffle(of_broker)
        rng.shuffle(others)
        for fault, more in zip(of_broker, others, strict=True):
            async with AsyncExitStack() as faults:
                await ward.suffer([fault, *more], faults)
            # It mends itself, and a new beat of each stream gets through.
            seen = len(subscriber.events("beat"))
            await until(
                lambda seen=seen: (
                    {beat["stream"] for beat in subscriber.events("beat")[seen:]} == set(BEDS)
                    and ward.is_healthy()
                )
            )

        # It is told to stop in the midst of one more.
        faults = await stack.enter_async_context(AsyncExitStack())
        await ward.suffer([rng.choice(of_broker), *rng.choice([[], [ward.disk_full]])], faults)
        ward.process.terminate()
        assert await asyncio.wait_for(ward.process.wait(), 60) == 0, ward.notices
        await ward.reading
        with suppress(ProcessLookupError):
            await faults.aclose()

    assert "Traceback" not in "".join(ward.notices)
    made = {identity(event): event for event in ward.made("beat", "alarm")}
    assert len(ward.made("beat")) > 50 and ward.made("alarm")
    with closing(sqlite3.connect(tmp_path / "spool")) as spool:
        kept = [json.loads(payload) for (payload,) in spool.execute("SELECT payload FROM messages")]
    dropped = reported(r"(\d+) beats and alarms were dropped", ward.notices)
    dropped += reported(r"(\d+) of them could not be written", ward.notices)

    def unaccounted():
        found = subscriber.events("beat") + subscriber.events("alarm") + kept
        assert all(made[identity(event)] == event for event in found)
        return len(made.keys() - map(identity, found))

    await until(lambda: unaccounted() <= dropped)
    print(f"made {len(made)}, kept {len(kept)}, missing {unaccounted()}, reported {dropped}")
    # Only what was under way when a link broke can be given up and arrive all the same.
    assert dropped <= unaccounted() + 25

    # The same for the recordings: what the devices gave is there, or was counted.
    unrecorded = 0
    for bed in BEDS:
        record = str(tmp_path / "takes" / bed)
        vitals = [event for event in ward.made("vitals") if event["stream"] == bed][-1]
        received = vitals["sample"] - vitals["link"]["lost_samples"]
        samples = wfdb.rdrecord(record).p_signal[: vitals["sample"], 0]
        beats = {event["sample"] for event in ward.made("beat") if event["stream"] == bed}
        unrecorded += received - np.isfinite(samples).sum()
        unrecorded += len(beats - set(wfdb.rdann(record, "qrs").sample))
    assert 0 < unrecorded <= reported(r"(\d+) samples and beats could not be", ward.notices)
