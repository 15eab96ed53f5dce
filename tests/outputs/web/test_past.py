"""What is kept of a stream, and the routes that read it or change something."""

import asyncio
import base64
import json
import sqlite3
import tracemalloc

import numpy as np
import pytest
from aiohttp import ClientSession
from hypothesis import given
from hypothesis import strategies as st

from drivers.files import open_recording
from drivers.files.marks import Mark, read_marks
from drivers.replay import ReplaySource
from drivers.source import Block, SignalInfo
from drivers.synthetic import synthesize
from scripts.rig.processes import free_port
from stream.outputs.fanout import Fanout
from stream.outputs.mqtt.output import MqttOutput
from stream.outputs.recorder import Recorder
from stream.outputs.web import WebOutput, past
from stream.outputs.web.excerpt import extremes
from stream.outputs.web.past import Past
from stream.pipeline.runner import Feed, Pipeline
from stream.settings import Methods
from tests.outputs.web.patient import Patient, serving, until
from tests.pipeline.parts import ArraySource, Collector, broker_at

FS = 250
MINUTE = synthesize(60, FS, labels="NNNV")


def filled(minutes, room, pin=None):
    kept = Past(SignalInfo(FS), lambda: room)
    for minute in range(minutes):
        kept.write(kept.end, Block(MINUTE.samples))
        for sample, label in zip(MINUTE.beats.tolist(), MINUTE.labels, strict=True):
            kept.note_beat(minute * 60 * FS + sample, label)
        if minute == pin:
            kept.pin(kept.end - 20 * FS, kept.end)
    return kept


async def excerpt(output, start, stop, trace="raw"):
    query = {"bed": 1, "trace": trace, "start": start, "stop": stop, "step": 1}
    async with ClientSession() as client, client.get(output.url + "excerpt", params=query) as got:
        found = await got.json()
    values = np.frombuffer(base64.b64decode(found["values"]), "<f4").astype(float)
    return values + found["offset"], found["beats"]


async def post(output, route, fields, **headers):
    async with (
        ClientSession() as client,
        client.post(output.url + route, json=fields, headers=headers) as response,
    ):
        return response.status


@given(st.lists(st.tuples(st.integers(0, 5000), st.booleans()), max_size=8), st.integers(0, 9000))
def test_what_was_written_is_read_back_however_it_came(blocks, start):
    kept, whole = Past(SignalInfo(FS), lambda: 0), np.full(60_000, np.nan)
    for size, is_gap in blocks:
        block = Block.gap(size) if is_gap else Block(MINUTE.samples[:size])
        whole[kept.end :][:size] = block.samples
        kept.write(kept.end, block)
    read = kept.read(start, start + 30_000)
    np.testing.assert_allclose(read, whole[start:][:30_000], atol=past.STEP_MV / 2 + 1e-9)


def test_ten_minutes_always_stay_and_take_little_room():
    tracemalloc.start()
    kept = filled(40, room=0, pin=0)
    used = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    start = kept.end - 600 * FS
    assert start - 20 * FS < kept.start <= start
    np.testing.assert_allclose(kept.read(start, kept.end), np.tile(MINUTE.samples, 10), atol=0.002)
    assert len(kept.beats(start, kept.end)) == 10 * len(MINUTE.beats)
    assert used < 200_000


def test_with_room_an_hour_stays_and_so_does_the_strip_of_an_older_alarm():
    kept = filled(70, room=1e7, pin=0)
    assert kept.start / FS == pytest.approx(600, abs=20)
    np.testing.assert_allclose(kept.read(40 * FS, 60 * FS), MINUTE.samples[40 * FS :], atol=0.002)
    assert np.isnan(kept.read(120 * FS, 140 * FS)).all()


def test_thinning_keeps_every_peak_in_its_order():
    assert extremes(np.array([0, 5, -1, 0, 0, -3, 2, 1.0]), 2).tolist() == [5, -1, -3, 2]


async def test_any_of_many_streams_can_be_looked_back_on_with_its_offset():
    async with serving() as output:
        patient = Patient(output, labels="NV", gain=200, offset=8_000_000)
        patient.play(100)
        raw, beats = await excerpt(output, 5000, 7000)
        clean, _ = await excerpt(output, 5000, 7000, "clean")
    np.testing.assert_allclose(raw - 8_000_000, patient.signal[:2000], atol=0.1)
    assert np.corrcoef(clean, raw)[0, 1] > 0.98 and abs(clean.mean()) < 20
    truth = zip(patient.truth.beats, patient.truth.labels, strict=True)
    assert beats == [[5000 + at, label] for at, label in truth if at < 2000]


class Lingering(ArraySource):
    async def blocks(self):
        async for block in super().blocks():
            yield block
        await asyncio.Event().wait()


async def running(source, *outputs):
    pipeline = Pipeline(Fanout(outputs), Methods())
    feed = Feed("bed", lambda: source)
    return pipeline, asyncio.create_task(pipeline.run([lambda: pipeline.monitor(feed)]))


@pytest.mark.parametrize("kind", ["recorded", "replayed"])
async def test_what_memory_has_dropped_comes_from_the_recording(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(past, "LONGEST_S", 8)
    page, seen = WebOutput(port=0), Collector()
    if kind == "recorded":
        first, outputs, source = 0, [Recorder(tmp_path / "night")], Lingering(MINUTE.samples)
    else:
        np.savetxt(tmp_path / "night.csv", np.r_[np.zeros(FS), MINUTE.samples])
        recording = open_recording(tmp_path / "night.csv", fs=FS, units="mV")
        # The second time round, after its seam.
        first, outputs = 60 * FS + 1, []
        source = ReplaySource(recording, speed=100, loop=True, start_s=1)
    pipeline, task = await running(source, page, seen, *outputs)
    await until(lambda: len(seen.events("vitals")) >= first / FS + 58)
    if outputs:
        header = tmp_path / "night.hea"
        await until(lambda: header.exists() and open_recording(header).length == 60 * FS)
    samples, beats = await excerpt(page, first + 10 * FS, first + 20 * FS)
    pipeline.stop()
    await task
    np.testing.assert_allclose(samples, MINUTE.samples[10 * FS : 20 * FS], atol=1e-5)
    inside = (MINUTE.beats >= 10 * FS) & (MINUTE.beats < 20 * FS)
    shown = [label for at, label in beats if 10 * FS <= at - first < 20 * FS]
    assert shown == MINUTE.labels[inside].tolist()


async def test_a_mark_becomes_an_event_and_is_kept_by_the_recording_and_the_spool(tmp_path):
    page, seen = WebOutput(port=0), Collector()
    broker = broker_at(f"mqtt://127.0.0.1:{free_port()}")
    absent = MqttOutput(broker, spool=tmp_path / "spool", backlog=1000)
    source = Lingering(MINUTE.samples[: 5 * FS])
    pipeline, task = await running(source, absent, page, seen, Recorder(tmp_path / "night"))
    await until(lambda: len(seen.events("vitals")) >= 4)
    note = '=1+1 <b>"\x1b[2J\nschwindlig ☹ \ud800'
    assert await post(page, "mark", {"bed": 1, "sample": 700, "note": note}) == 200
    assert await post(page, "mark", {"bed": 1, "sample": 100}) == 200
    pipeline.stop()
    await task
    kept = '=1+1 <b>" [2J schwindlig ☹ ?'
    marks = [(event["seq"], event["t"], event["note"]) for event in seen.events("mark")]
    assert marks == [(0, 2.8, kept), (1, 0.4, "")]
    assert read_marks(tmp_path / "night.hea") == [Mark(100, ""), Mark(700, kept)]
    assert open_recording(tmp_path / "night").length == 5 * FS
    with sqlite3.connect(tmp_path / "spool") as spool:
        rows = spool.execute("SELECT payload FROM messages WHERE topic = 'ecg/bed/mark'")
        assert [json.loads(payload) for (payload,) in rows] == seen.events("mark")


@pytest.mark.parametrize(
    ("fields", "status"),
    [
        ([], 400),
        ({"bed": 1}, 400),
        ({"bed": 1, "sample": -1}, 400),
        ({"bed": 1, "sample": 251}, 400),
        ({"bed": 1, "sample": 1, "note": 5}, 400),
        ({"bed": 1, "sample": 1, "note": "x" * 201}, 400),
        ({"bed": 2, "sample": 1}, 409),
    ],
)
async def test_a_senseless_mark_is_refused(fields, status):
    async with serving() as output:
        Patient(output).play(1)
        assert await post(output, "mark", fields) == status


@pytest.mark.parametrize("route", ["mark", "acknowledge"])
async def test_changes_need_the_host_the_origin_and_the_token(route):
    fields, right = {"bed": 1, "sample": 0, "number": 1}, {"Authorization": "Bearer key"}
    async with serving(token="key") as output:
        Patient(output)
        assert await post(output, route, fields) == 401
        assert await post(output, route, fields, **right, Origin="http://other.example") == 403
        assert await post(output, route, fields, **right, Host="other.example") == 403
        assert await post(output, route, fields, **right, **{"Content-Type": "text/plain"}) == 415
        assert await post(output, route, fields, **right) == 200
