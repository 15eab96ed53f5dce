"""Standard input: `monitor -`."""

import asyncio
import json
import os
import random
import subprocess
import time

import numpy as np
import pytest

from drivers.device import PipedSource
from drivers.device import piped as piped_source
from drivers.errors import EcgError, UsageError
from drivers.protocols import DEVICES
from drivers.synthetic import synthesize
from drivers.transports import slip
from scripts.rig.processes import COMMAND
from stream import find_beats
from tests.drivers.device.helpers import likeness, packets, piped, wave


@pytest.mark.parametrize("protocol", DEVICES)
async def test_every_protocol_is_read_from_its_first_sample_to_its_last(protocol):
    sent, options = packets(protocol, 300), {"fs": 250} if protocol in ("text", "chords") else {}
    if DEVICES[protocol].gatt.messages:
        sent, options = map(slip.frame, sent), {"protocol": protocol}
    got, _ = await piped(b"".join(sent), **options)
    assert len(got) == 300 * DEVICES[protocol].firmware.packet_samples
    assert likeness(got, wave(len(got))) > 0.9999


async def test_the_counter_alone_tells_losses_repeats_and_restarts():
    sent = packets("nrf51", 400)
    got, _ = await piped(b"".join(sent[:50] + sent[60:300] + sent[290:] + sent[:50]))
    expected = np.concatenate([wave(4000), [np.nan], wave(500)])
    expected[500:600] = np.nan
    np.testing.assert_allclose(got, expected, atol=0.0026)


async def test_text_keeps_its_places_and_its_last_line():
    lines = [str(n % 50) for n in range(300)]
    lines[100], lines[200:210] = "nan", "!" * 10
    got, _ = await piped("\n".join(["ecg", *lines]).encode(), fs=250)
    assert np.flatnonzero(np.isnan(got)).tolist() == [100, *range(200, 210)]
    assert (len(got), got[0], got[-1]) == (300, 0, 49)


@pytest.mark.parametrize(
    ("data", "kind", "words"),
    [
        (b"", EcgError, "is empty"),
        (b"1\n2\n", EcgError, "too soon"),
        (random.Random(0).randbytes(200_000), EcgError, "no known protocol"),
        (b"512\n" * 1000, UsageError, "--fs"),
        (b"512\n" * 100_000, UsageError, "--fs"),
    ],
    ids=["empty", "short", "junk", "untimed", "long and untimed"],
)
async def test_input_that_cannot_be_read_is_explained(data, kind, words):
    with pytest.raises(kind, match=words):
        await piped(data)


async def through_a_pipe(write, **options):
    reading, writing = os.pipe()

    def write_and_close():
        with open(writing, "wb", buffering=0) as pipe:
            write(pipe)

    writer = asyncio.create_task(asyncio.to_thread(write_and_close))
    source = PipedSource(descriptor=reading, **options)
    try:
        info = await source.open()
        return np.concatenate([block.samples async for block in source.blocks()]), info
    finally:
        await source.close()
        os.close(reading)
        await writer


async def test_a_pause_in_a_capture_is_no_gap(monkeypatch):
    monkeypatch.setattr(piped_source, "PATIENCE_S", 0.1)
    monkeypatch.setattr(piped_source, "LIVE_S", 0.1)
    lines = packets("text", 9000)

    def write(pipe):
        for at in range(0, 9000, 1000):
            pipe.write(b"".join(lines[at : at + 1000]))
            time.sleep(1.2 if at == 6000 else 0.03)

    got, _ = await through_a_pipe(write, fs=250)
    assert len(got) == 9000 and np.isfinite(got).all()


async def test_input_in_real_time_is_measured_and_its_silence_is_a_gap():
    lines = packets("text", 1400)

    def write(pipe):
        began = time.monotonic()
        for at in range(0, 1400, 4):
            time.sleep(max(began + at / 200 - time.monotonic(), 0))
            pipe.write(b"".join(lines[at : at + 4]))
        time.sleep(3.5)

    got, info = await through_a_pipe(write)
    assert info.fs == pytest.approx(200, rel=0.05)
    assert np.isfinite(got[:1400]).all() and np.isnan(got[1400:]).all()
    assert len(got) > 1400 + 200


def test_the_command_gives_the_beats_of_the_whole_input_and_ends():
    mv = synthesize(300, 250, labels="NNNNNV").samples.round(3)
    done = subprocess.run(
        [*COMMAND, "monitor", "-", "--fs=250", "--units=mV", "--json"],
        input="\n".join(map(str, mv)),
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    events = [json.loads(line) for line in done.stdout.splitlines()]
    beats, expected = [event for event in events if event["type"] == "beat"], find_beats(mv, 250)
    assert [beat["sample"] for beat in beats] == expected.sample.tolist()
    assert [beat["label"] for beat in beats] == expected.label.tolist()
    assert (events[-1]["stream"], events[-1]["status"]) == ("stdin", "offline")
