import asyncio
import json
import os
from functools import partial

import numpy as np
import pytest
import wfdb

from drivers.errors import EcgError
from drivers.source import Block
from drivers.synthetic import synthesize
from stream import find_beats
from stream.outputs.base import Output
from stream.outputs.fanout import Fanout
from stream.outputs.json_lines import JsonLines
from stream.outputs.recorder import Recorder
from stream.pipeline import runner
from stream.pipeline.runner import Feed, Pipeline
from stream.rhythm.limits import AlarmLimits
from stream.settings import Methods
from tests.pipeline.parts import FS, ArraySource, Collector, labelled, numbers, until

SAMPLES = synthesize(40, FS, labels="NNNNNV").samples


def feed(name, samples=SAMPLES, error=None, **options):
    return Feed(name, lambda: ArraySource(samples, error), **options)


async def run(outputs, feeds, duration_s=None):
    pipeline = Pipeline(Fanout(outputs), Methods(), duration_s)
    await pipeline.run([partial(pipeline.monitor, feed) for feed in feeds])


async def test_events_keep_the_contract():
    seen = Collector()
    await run([seen], [feed("bed")], duration_s=30.5)
    assert labelled(seen.events("beat")) == labelled(find_beats(SAMPLES[: int(30.5 * FS)], FS))
    assert (seen.seen[0]["status"], seen.seen[-1]["status"]) == ("online", "offline")
    for kind in ("beat", "vitals", "template", "status"):
        assert numbers(seen.events(kind)) == list(range(max(len(seen.events(kind)), 1)))
    for event in seen.seen:
        assert list(event)[:8] == ["v", "type", "stream", "run", "seq", "sample", "t", "time"]
        assert event["t"] == pytest.approx(event["sample"] / FS)
        assert event["time"] == f"1970-01-01T00:00:{event['t']:06.3f}Z"
        json.dumps(event, allow_nan=False)
    first, second = seen.events("beat")[:2]
    assert first["rr_ms"] is None and first["hr_bpm"] is None
    assert second["hr_bpm"] == pytest.approx(60_000 / second["rr_ms"], abs=0.1)
    assert len(seen.events("vitals")) == 30
    assert seen.events("vitals")[-1]["link"]["true_fs"] == FS


async def test_limits_are_for_each_stream_and_vitals_list_the_active_alarms():
    seen = Collector()
    strict = AlarmLimits(bradycardia_bpm=100)
    await run([seen], [feed("usual"), feed("strict", limits=strict)])
    assert seen.events("vitals", "usual")[-1]["alarms"] == []
    assert seen.events("vitals", "strict")[-1]["alarms"] == ["bradycardia"]


async def test_a_failing_output_stops_no_other(caplog):
    class Broken(Output):
        name = "broken"

        def event(self, stream, event):
            raise RuntimeError("on fire")

    seen = Collector()
    with pytest.raises(EcgError, match="broken"):
        await run([Broken(), seen], [feed("bed")])
    assert labelled(seen.events("beat")) == labelled(find_beats(SAMPLES, FS))
    assert seen.events("vitals")[-1]["dropped"]["broken"] > 40
    assert caplog.text.count("on fire") == 1


async def test_a_failing_stream_is_flushed_and_stops_no_other():
    seen = Collector()
    with pytest.raises(EcgError, match="on fire"):
        await run([seen], [feed("bad", SAMPLES[:2500], RuntimeError("on fire")), feed("good")])
    assert labelled(seen.events("beat", "good")) == labelled(find_beats(SAMPLES, FS))
    assert labelled(seen.events("beat", "bad")) == labelled(find_beats(SAMPLES[:2500], FS))
    assert seen.events("status", "bad")[-1]["status"] == "offline"


class Absent(ArraySource):
    async def open(self):
        raise EcgError("no such port")


async def test_sources_that_all_fail_to_open_end_the_run():
    feeds = [Feed(name, lambda: Absent(SAMPLES)) for name in ("one", "two")]
    with pytest.raises(EcgError, match="one, two"):
        await asyncio.wait_for(run([], feeds), 60)


async def test_a_source_that_is_plugged_in_late_joins_the_others(monkeypatch):
    monkeypatch.setattr(runner, "REOPEN_S", 0)
    attempts = [ArraySource(SAMPLES), Absent(SAMPLES), Absent(SAMPLES)]
    made = list(attempts)
    seen = Collector()
    await run([seen], [feed("early"), Feed("late", attempts.pop)])
    assert labelled(seen.events("beat", "late")) == labelled(seen.events("beat", "early"))
    assert all(source.closed for source in made)


@pytest.fixture
def pipe():
    read_end, write_end = os.pipe()
    with open(read_end, "rb") as reader, open(write_end, "wb") as writer:
        yield reader, writer


async def test_a_recording_waits_for_a_slow_reader(pipe):
    reader, writer = pipe
    samples = np.tile(SAMPLES, 20)
    lines = JsonLines(writer.fileno(), limit=200)
    seen = Collector()
    running = asyncio.create_task(run([lines, seen], [feed("bed", samples, can_wait=True)]))
    await until(lambda: lines.congested and len(seen.seen) > 100)
    reading = asyncio.create_task(asyncio.to_thread(reader.read))
    await running
    writer.close()
    assert [json.loads(line) for line in (await reading).splitlines()] == seen.seen
    assert labelled(seen.events("beat")) == labelled(find_beats(samples, FS))


async def test_a_device_does_not_wait_and_the_drops_are_counted(pipe, impatient, caplog):
    lines = JsonLines(pipe[1].fileno(), limit=200)
    seen = Collector()
    pipeline = Pipeline(Fanout([lines, seen]), Methods())
    job = partial(pipeline.monitor, feed("bed", np.tile(SAMPLES, 20)))
    running = asyncio.create_task(pipeline.run([job]))
    await until(lambda: len(seen.events("status")) == 2)
    pipeline.stop()
    await running
    assert seen.events("vitals")[-1]["dropped"]["json"] > 500
    assert "standard output was read too slowly" in caplog.text


async def test_a_night_of_sleep_is_one_alarm_and_a_gap_and_holds_up_no_other_stream(tmp_path):
    night = 8 * 3600 * FS

    class Sleeper(ArraySource):
        async def blocks(self):
            for block in (Block(SAMPLES), Block.gap(night), Block(SAMPLES)):
                yield block

    seen, recorder = Collector(), Recorder(f"{tmp_path}/")
    await run([seen, recorder], [Feed("laptop", lambda: Sleeper(SAMPLES)), feed("other")])
    alarms = [e for e in seen.events("alarm", "laptop") if e["kind"] == "no_data"]
    assert [(e["active"], round(e["t"] / 3600)) for e in alarms] == [(True, 0), (False, 8)]
    assert seen.seen.index(seen.events("beat", "other")[9]) < seen.seen.index(alarms[1])
    vitals = seen.events("vitals", "laptop")
    assert 80 <= len(vitals) <= 101 and numbers(vitals) == list(range(len(vitals)))
    assert not recorder.dropped
    after = wfdb.rdrecord(str(tmp_path / "laptop"), sampfrom=len(SAMPLES) + night - 1).p_signal
    np.testing.assert_allclose(after[:, 0], [np.nan, *SAMPLES], atol=1e-6)
