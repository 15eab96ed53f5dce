"""What viewers are sent."""

import asyncio
import base64
import tracemalloc
from contextlib import asynccontextmanager

import numpy as np
import pytest
from aiohttp import ClientSession, WSCloseCode, WSMsgType, WSServerHandshakeError
from hypothesis import given
from hypothesis import strategies as st

from drivers.source import Block
from stream.outputs.web import board, channel, server
from stream.outputs.web.bed import WAVEFORM_S
from stream.outputs.web.tape import Tape
from tests.outputs.web.patient import PATIENCE_S, Patient, serving, until


class Watcher:
    """Reads only when asked to, and keeps all that it has read."""

    def __init__(self, socket):
        self.socket = socket
        self.frames = []

    async def show(self, focus, tiles=()):
        await self.socket.send_json({"focus": focus, "tiles": list(tiles)})

    async def read_until(self, condition):
        async with asyncio.timeout(PATIENCE_S):
            while not condition():
                self.frames.append(await self.socket.receive_json())

    def every(self, key):
        return [item for frame in self.frames for item in frame.get(key, [])]

    def updates(self, key):
        return [update[key] for update in self.every("updates") if key in update]

    def pieces(self, key):
        return [(at, np.frombuffer(base64.b64decode(data))) for at, data in self.updates(key)]

    def reached(self, key):
        return max((at + len(values) for at, values in self.pieces(key)), default=0)


@asynccontextmanager
async def watching(output, focus=None, tiles=()):
    async with ClientSession() as client, client.ws_connect(output.url + "ws") as socket:
        watcher = Watcher(socket)
        await watcher.show(focus, tiles)
        await watcher.read_until(lambda: watcher.frames)
        yield watcher


@given(st.integers(1, 20), st.lists(st.integers(0, 50), max_size=12))
def test_a_tape_holds_the_newest_values_however_they_come(capacity, sizes):
    tape, end = Tape(capacity), 0
    for size in sizes:
        tape.write(end, np.arange(end, end + size, dtype=float))
        end += size
        assert tape.read(tape.start).tolist() == list(range(max(0, end - capacity), end))


async def test_a_late_viewer_gets_alarms_trend_template_and_exact_samples():
    async with serving() as output:
        patient = Patient(output, labels="NNV", gain=200, offset=8_000_000)
        patient.signal[100:200] = np.nan
        patient.play(5)
        patient.alarm("bigeminy")
        patient.alarm("bigeminy", False)
        patient.bpm = 130
        patient.play(3)
        patient.alarm("tachycardia")
        patient.template()
        async with watching(output, focus=1) as late:
            await late.read_until(lambda: late.updates("template"))
    alarms = {(alarm["kind"], alarm["start"], alarm["end"]) for alarm in late.every("alarms")}
    assert alarms == {("bigeminy", 1250, 1250), ("tachycardia", 2000, None)}
    assert late.pieces("trend")[0][1].tolist() == [72] * 5 + [130] * 3
    np.testing.assert_array_equal(late.pieces("raw")[0][1], patient.signal[:2000] + 8_000_000)
    np.testing.assert_array_equal(late.pieces("clean")[0][1], patient.signal[:1750])
    beats = zip(patient.truth.beats, patient.truth.labels, strict=True)
    assert late.updates("beats") == [[[at, label] for at, label in beats if at < 2000]]


async def test_waveform_goes_only_to_those_who_show_it_and_alarms_to_all():
    async with serving() as output:
        patients = [Patient(output, f"bed{number}") for number in range(1, 11)]
        async with watching(output, focus=7, tiles=[8]) as viewer:
            while (
                len({update["bed"] for update in viewer.every("updates") if "clean" in update}) < 2
            ):
                for patient in patients:
                    patient.play(2)
                viewer.frames.append(await viewer.socket.receive_json())
            patients[9].alarm("asystole")
            await viewer.read_until(lambda: viewer.every("alarms"))
    updates = viewer.every("updates")
    assert {update["bed"] for update in updates} == {7, 8}
    assert {update["bed"] for update in updates if "raw" in update} == {7}
    assert viewer.every("alarms")[0]["bed"] == 10
    assert len(viewer.frames[0]["streams"]) == 10


async def test_a_slow_viewer_skips_waveform_but_no_alarm_and_holds_up_nobody():
    async with serving() as output:
        patient = Patient(output)
        async with watching(output, 1) as slow, watching(output, 1) as quick:
            patient.play(2)
            await slow.read_until(lambda: slow.reached("raw"))
            rounds = 3 * channel.UNANSWERED_FRAMES
            for _ in range(rounds):
                patient.play(WAVEFORM_S / 3)
                for active in [True, False] * 10:
                    patient.alarm("ventricular_run", active)
                await quick.read_until(lambda: quick.reached("raw") == patient.position)
            await slow.read_until(lambda: slow.reached("raw") == patient.position)
            await slow.read_until(lambda: slow.frames[-1].get("dropped"))

    sent = patient.samples(0, patient.position)
    np.testing.assert_array_equal(np.concatenate([part for _, part in quick.pieces("raw")]), sent)
    for at, values in slow.pieces("raw"):
        np.testing.assert_array_equal(values, sent[at : at + len(values)])
    got = sum(len(values) for key in ("raw", "clean") for _, values in slow.pieces(key))
    assert output.dropped == slow.frames[-1]["dropped"] == 2 * len(sent) - patient.fs - got > 0
    for viewer in (slow, quick):
        ended = {alarm["number"] for alarm in viewer.every("alarms") if alarm["end"]}
        assert len(ended) == 10 * rounds


async def test_a_viewer_that_never_reads_gives_up_its_place(monkeypatch):
    monkeypatch.setattr(server, "MAX_VIEWERS", 1)
    monkeypatch.setattr(channel, "GIVE_UP_AFTER_S", 1.0)
    async with serving() as output, Patient(output).playing(), watching(output, 1):
        refusals = 0
        async with ClientSession() as client, asyncio.timeout(PATIENCE_S):
            while True:
                try:
                    await (await client.ws_connect(output.url + "ws")).close()
                    break
                except WSServerHandshakeError as refusal:
                    assert refusal.status == 503
                    refusals += 1
                    await asyncio.sleep(0.1)
    assert refusals


@pytest.mark.parametrize("message", ["", "[]", '{"focus": 1, "tiles": 5}', "[" * 4000])
async def test_a_senseless_message_closes_only_its_own_socket(message):
    async with serving() as output, watching(output) as good, watching(output) as bad:
        await bad.socket.send_str(message)
        async for _ in bad.socket:
            pass
        assert bad.socket.close_code == WSCloseCode.UNSUPPORTED_DATA
        Patient(output).alarm("asystole")
        await good.read_until(lambda: good.every("alarms"))
        assert good.frames[-1]["streams"][0]["name"] == "bed"


async def test_the_last_alarm_and_the_end_of_the_stream_precede_the_close():
    async with serving() as output, watching(output) as viewer:
        patient = Patient(output)
        patient.alarm("asystole")
        output.close_stream(patient.stream)
        closing = asyncio.create_task(output.close())
        viewer.frames += [
            each.json() async for each in viewer.socket if each.type is WSMsgType.TEXT
        ]
        await until(closing.done)
    assert viewer.socket.close_code == WSCloseCode.GOING_AWAY
    assert viewer.every("alarms")[0]["kind"] == "asystole"
    assert viewer.every("streams")[-1]["state"] == "ended"


async def test_ended_streams_are_forgotten_and_a_reopened_one_is_kept(monkeypatch):
    monkeypatch.setattr(board, "ENDED_STREAMS", 2)
    async with serving() as output:
        output.close_stream(Patient(output, "again").stream)
        Patient(output, "again")
        for name in "abcd":
            output.close_stream(Patient(output, name).stream)
        async with watching(output) as viewer:
            states = {each["name"]: each["state"] for each in viewer.every("streams")}
    assert states == {"again": "connected", "c": "ended", "d": "ended"}


async def test_an_unwatched_stream_keeps_only_its_packed_past():
    async with serving() as output:
        stream = [Patient(output, f"bed{number}") for number in range(6)][-1].stream
        block = Block(np.zeros(250))
        output.raw(stream, 0, block)
        tracemalloc.start()
        for second in range(1, 600):
            output.raw(stream, second * 250, block)
            output.clean(stream, second * 250, block.samples)
        used = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        async with watching(output, focus=6, tiles=[1]) as viewer:
            await viewer.read_until(lambda: len(viewer.frames) > 1)
    assert used < 40_000
    assert not viewer.updates("raw")
