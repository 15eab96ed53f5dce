import asyncio
import contextlib
import signal
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.emulator import Fault
from drivers.emulator.resample import resample
from drivers.errors import UsageError
from drivers.source import Block
from tests.drivers.device.helpers import likeness, opened, read, wave


def resampled(blocks, fs, new_fs):
    return np.concatenate([block.samples for block in resample(blocks, fs, new_fs)])


@pytest.mark.parametrize("fs", [128, 360, 257.3, 2000])
def test_resampling_keeps_shape_and_time(fs):
    def tones(t):
        return 3 + np.sin(2 * np.pi * 1.3 * t) + 0.5 * np.sin(2 * np.pi * 35 * t)

    got = resampled([Block(tones(np.arange(round(10 * fs)) / fs))], fs, 250)
    assert len(got) == pytest.approx(2500, abs=1)
    np.testing.assert_allclose(got[25:-25], tones(np.arange(len(got)) / 250)[25:-25], atol=0.003)


def test_resampling_removes_what_would_alias():
    hum = np.sin(2 * np.pi * 240 * np.arange(5000) / 1000)
    assert np.abs(resampled([Block(hum)], 1000, 250)[25:-25]).max() < 0.005


@given(st.lists(st.integers(0, 720)))
def test_resampling_does_not_depend_on_the_blocks(cuts):
    blocks = map(Block, np.split(wave(720), sorted(cuts)))
    whole = resampled([Block(wave(720))], 360, 250)
    np.testing.assert_allclose(resampled(blocks, 360, 250), whole, atol=1e-12)


def test_a_lead_off_keeps_its_place_and_length():
    blocks = [Block(wave(360)), Block(np.full(720, np.nan), lead_off=True), Block(wave(360))]
    out = list(resample(blocks, 360, 250))
    off = np.concatenate([np.full(len(block.samples), block.lead_off) for block in out])
    np.testing.assert_array_equal(np.flatnonzero(off), np.arange(250, 750))
    np.testing.assert_array_equal(np.isnan(np.concatenate([b.samples for b in out])), off)


def test_faults_are_parsed():
    assert Fault.parse("lead-off@2.5+1") == Fault("lead-off", 2.5, 1)
    assert Fault.parse("junk@3") == Fault("junk", 3, 5)
    for text in ("junk", "fire@1+1", "junk@-1", "junk@1+nan"):
        with pytest.raises(UsageError, match="KIND@START"):
            Fault.parse(text)


@contextlib.asynccontextmanager
async def emulate(*arguments):
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-m", "stream", "emulate", *map(str, arguments), stdout=subprocess.PIPE
    )
    try:
        yield process, (await asyncio.wait_for(process.stdout.readline(), 60)).decode().strip()
    finally:
        if process.returncode is None:
            process.kill()
        await process.wait()


async def test_the_command_plays_raw_counts_at_a_usual_size_and_ends(tmp_path):
    file = tmp_path / "counts.csv"
    np.savetxt(file, 30_000 + 4000 * wave(2500), fmt="%d")
    command = emulate(file, "--fs", 250, "--speed", 50, "--duration", 8, "--tcp", 0)
    async with command as (process, address), opened(address) as (source, _):
        got = await read(source, 2000)
        assert await asyncio.wait_for(process.wait(), 60) == 0
    assert address.startswith("socket://127.0.0.1:")
    assert likeness(got, wave(2000)) > 0.9999
    assert np.abs(got).max() == pytest.approx(1.2, abs=0.1)
    assert source.link.packets == 200


@pytest.mark.skipif(sys.platform == "win32", reason="needs pseudo-terminals")
async def test_the_command_plays_the_synthetic_patient_until_it_is_stopped(tmp_path):
    link = tmp_path / "ecg"
    async with emulate("--link", link, "--speed", 20) as (process, address):
        async with opened(address) as (source, _):
            assert np.ptp(await read(source, 1000)) > 1
        process.send_signal(signal.SIGTERM)
        assert await asyncio.wait_for(process.wait(), 60) == 0
    assert address == str(link)
    assert not link.is_symlink()
