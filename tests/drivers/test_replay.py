import asyncio
import selectors
from types import SimpleNamespace

import numpy as np
import pytest

from drivers import replay
from drivers.errors import UsageError
from drivers.files import open_recording
from drivers.replay import ReplaySource

VALUES = np.arange(15_000) * 7919 % 1000.0


@pytest.fixture
def recording(tmp_path):
    np.savetxt(tmp_path / "a.txt", VALUES, "%d")
    return open_recording(tmp_path / "a.txt", fs=250)


async def play(source, samples=np.inf, on_block=lambda sent: None):
    await source.open()
    played = np.zeros(0)
    async for block in source.blocks():
        played = np.append(played, block.samples)
        on_block(len(played))
        if len(played) >= samples:
            break
    await source.close()
    return played


async def test_a_long_gap_is_played_in_ordinary_blocks(tmp_path):
    times_ms = 4 * np.arange(len(VALUES)) + 3_600_000 * (np.arange(len(VALUES)) >= 9000)
    np.savetxt(tmp_path / "a.txt", np.column_stack([times_ms, VALUES]), "%d")
    source = ReplaySource(open_recording(tmp_path / "a.txt"), speed=1e6)
    await source.open()
    blocks = [block async for block in source.blocks()]
    assert not any(block.is_gap or len(block.samples) > 2500 for block in blocks)
    expected = np.insert(VALUES, [9000] * 900_000, np.nan)
    np.testing.assert_array_equal(np.concatenate([block.samples for block in blocks]), expected)


class SluggishTime(selectors.DefaultSelector):
    """A clock that jumps instead of waiting, and oversleeps by 5 ms each time."""

    now = 0.0

    def select(self, timeout=None):
        if timeout:
            self.now += timeout + 0.005
        return super().select(None if timeout is None else 0)


@pytest.mark.parametrize("speed", [1, 4])
def test_late_wake_ups_do_not_add_up(recording, monkeypatch, speed):
    clock = SluggishTime()
    loop = asyncio.SelectorEventLoop(clock)
    loop.time = lambda: clock.now
    monkeypatch.setattr(replay, "time", SimpleNamespace(monotonic=loop.time, time=loop.time))
    lateness = []

    def note(sent):
        lateness.append(clock.now - sent / 250 / speed)

    played = loop.run_until_complete(play(ReplaySource(recording, speed=speed), on_block=note))
    loop.close()
    np.testing.assert_array_equal(played, VALUES)
    assert 0 <= min(lateness) <= max(lateness) < 0.006


async def test_a_loop_returns_to_the_start_across_one_missing_sample(recording):
    source = ReplaySource(recording, speed=1e6, loop=True, start_s=50)
    lap = [*VALUES[12_500:], np.nan]
    np.testing.assert_array_equal(await play(source, 2 * len(lap)), lap * 2)
    assert source.clock.unix_time(500) - source.clock.unix_time(0) == pytest.approx(2)
    assert source.link.state == "ended"


async def test_a_start_past_the_end_fails_on_opening(recording):
    with pytest.raises(UsageError, match="--start"):
        await ReplaySource(recording, start_s=61, loop=True).open()
