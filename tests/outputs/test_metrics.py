import asyncio
import errno
import os
import time

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from drivers import lag
from drivers.replay import SteadyClock
from drivers.source import Block, Link, SignalInfo
from drivers.synthetic import synthesize
from stream.outputs import json_lines
from stream.outputs.base import Stream
from stream.outputs.fanout import Fanout
from stream.outputs.json_lines import JsonLines
from stream.outputs.metrics import Metrics
from stream.outputs.recorder import Recorder
from stream.outputs.tally import Tally
from stream.pipeline.live_stream import LiveStream
from stream.rhythm.limits import ALARM_KINDS, AlarmLimits
from stream.settings import Methods
from tests.pipeline.parts import FS, ArraySource, until


def values(metrics):
    families = text_string_to_metric_families(metrics.text())
    return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}


async def watching(*outputs):
    tally = Tally()
    fanout = Fanout([tally, *outputs])
    await fanout.start()
    stream = Stream("bed", "run", SignalInfo(FS), SteadyClock(FS, 0), Link("connected"))
    fanout.call(fanout.outputs, "open_stream", stream)
    return Metrics(tally, fanout, []), tally, stream


def test_counters_are_there_before_their_first_step():
    tally = Tally()
    fanout = Fanout([tally])
    metrics = Metrics(tally, fanout, [])
    settings = {"methods": Methods(), "limits": AlarmLimits(), "duration_s": None}
    live = LiveStream("bed", ArraySource([]), SignalInfo(FS), fanout, **settings)
    live.begin()
    first = values(metrics)
    assert [first["ecg_beats_total", label, "bed"] for label in "NSVQ"] == [0, 0, 0, 0]
    assert {first["ecg_alarms_total", kind, "bed"] for kind in ALARM_KINDS} == {0}
    for _ in range(2):
        live.push(Block(synthesize(20, FS, labels="NNNNNV").samples))
        live.push(Block.gap(5 * FS))
    later = values(metrics)
    assert later["ecg_beats_total", "V", "bed"] > 0
    assert later["ecg_alarms_total", "no_data", "bed"] == 2
    assert metrics.health()["problems"] == ["no device is sending"]


async def test_the_rhythm_is_one_series_of_three_or_none():
    metrics, tally, stream = await watching()
    for rhythm in (None, "atrial_fibrillation", "normal"):
        tally.event(stream, {"type": "vitals", "rhythm": rhythm})
        shown = {key[1]: value for key, value in values(metrics).items() if key[0] == "ecg_rhythm"}
        assert shown == {
            name: name == rhythm for name in ("normal", "atrial_fibrillation", "other")
        }


async def test_a_recorder_that_cannot_write_is_down(tmp_path):
    recorder = Recorder(tmp_path / "takes" / "night")
    metrics, _, stream = await watching(recorder)
    assert metrics.health()["ok"] and values(metrics)["ecg_output_up", "recorder"] == 1
    (tmp_path / "takes").rmdir()
    (tmp_path / "takes").touch()
    recorder.raw(stream, 0, Block(np.ones(100)))
    await until(lambda: recorder.dropped)
    assert "output recorder cannot write" in metrics.health()["problems"][0]
    assert values(metrics)["ecg_output_up", "recorder"] == 0
    (tmp_path / "takes").unlink()
    recorder.raw(stream, 100, Block(np.ones(100)))
    await until(lambda: not recorder.problems)
    assert metrics.health()["ok"]
    await recorder.close()


async def test_a_pipe_that_is_not_read_is_down_and_what_it_never_got_is_counted(monkeypatch):
    monkeypatch.setattr(json_lines, "STALLED_S", 0.05)
    read_end, write_end = os.pipe()
    lines = JsonLines(write_end)
    metrics, _, _ = await watching(lines)
    for _ in range(50):
        lines.write("x" * 200_000, keep=True)
    await until(lambda: lines.problems)
    assert metrics.health()["problems"] == ["output json is read too slowly"]
    os.close(read_end)
    await until(lambda: lines.dropped == 50)
    assert metrics.health()["problems"] == ["output json is unreachable"]
    await lines.close()
    os.close(write_end)


async def test_a_pipe_that_closes_as_on_windows_is_no_failure(monkeypatch, caplog):
    def write(descriptor, data, real=os.write):
        if descriptor == -7:
            raise OSError(errno.EINVAL, "Invalid argument")
        return real(descriptor, data)

    monkeypatch.setattr(os, "write", write)
    lines, closed = JsonLines(-7), asyncio.Event()
    lines.on_closed = closed.set
    await lines.start()
    lines.write("x", keep=True)
    await asyncio.wait_for(closed.wait(), 60)
    await lines.close()
    assert not caplog.text


async def test_a_loop_that_is_held_up_is_behind_until_it_is_calm(monkeypatch, caplog):
    monkeypatch.setattr(lag, "OVERLOADED_S", 0.3)
    monkeypatch.setattr(lag, "CALM_S", 0.3)
    metrics, _, _ = await watching()
    watch = asyncio.create_task(lag.LAG.watch())
    await asyncio.sleep(0)
    time.sleep(0.5)  # noqa: ASYNC251
    assert metrics.health()["problems"] == ["the monitor is behind its input"]
    assert values(metrics)["ecg_behind_seconds",] > 0.3
    await until(lambda: "The monitor is behind" in caplog.text and not lag.LAG.overloaded)
    watch.cancel()
