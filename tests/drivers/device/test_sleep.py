"""The host sleeps, or its clock is set, in simulated time."""

import time
from types import SimpleNamespace

import numpy as np
import pytest

from drivers.device import clock
from tests.drivers.device.test_timeline import ALL, COUNTED, Host, gaps, schedule, truth


@pytest.fixture
def leap(monkeypatch):
    """`leap(seconds, slept=)` moves the wall clock on, and leaves the monotonic one."""
    ahead = SimpleNamespace(wall=0.0, asleep=0.0)
    clocks = SimpleNamespace(time=lambda: time.time() + ahead.wall, monotonic=time.monotonic)
    monkeypatch.setattr(clock, "time", clocks)
    monkeypatch.setattr(clock, "time_asleep", lambda: ahead.asleep)

    def leap(seconds, *, slept):
        ahead.wall += seconds
        ahead.asleep += seconds * slept

    return leap


def awake_again(protocol, before, slept_s):
    """What a device that went on sending delivers afterwards, on the monotonic clock."""
    period = before[1][0] - before[0][0]
    first = len(before) + round(slept_s / period)
    return schedule(protocol, 8, first=first, begin=first * period - slept_s)


@pytest.mark.parametrize("protocol", ALL)
@pytest.mark.parametrize("told", [True, False], ids=["system tells", "system does not"])
@pytest.mark.parametrize("slept_s", [3, 60, 4000])
def test_sleep_is_a_gap_of_its_length_and_moves_no_time(leap, protocol, told, slept_s):
    host, before = Host(protocol), schedule(protocol, 6)
    host.play(before)
    began = host.clock.unix_time(0)
    leap(slept_s, slept=told)
    [(start, end)] = gaps(host.play(awake_again(protocol, before, slept_s)))
    assert (end - start) / host.fs == pytest.approx(slept_s, abs=0.3)
    assert host.link.lost_samples == end - start
    assert host.clock.unix_time(len(host.taken)) - began == pytest.approx(slept_s + 14, abs=0.6)
    assert host.time_error_s < 0.1


@pytest.mark.parametrize("told", [True, False])
@pytest.mark.parametrize("slept_s", [60, 4000])
def test_packets_from_before_the_sleep_may_come_first(leap, told, slept_s):
    host, before = Host("nrf51"), schedule("nrf51", 6)
    host.play(before[:-3])
    leap(slept_s, slept=told)
    got = host.play([(6, data) for _, data in before[-3:]] + awake_again("nrf51", before, slept_s))
    assert np.isnan(got).sum() / 250 == pytest.approx(slept_s, abs=0.3)
    assert np.isfinite(got).sum() == 14 * 250


@pytest.mark.parametrize("told", [True, False])
def test_a_device_that_is_gone_after_the_sleep_is_missing_for_all_of_it(leap, told):
    host = Host("nrf51")
    host.play(schedule("nrf51", 6))
    leap(60, slept=told)
    host.idle_until(10)
    assert len(host.taken) / 250 == pytest.approx(69, abs=0.1)


@pytest.mark.parametrize("protocol", COUNTED)
@pytest.mark.parametrize("set_by_s", [60, -60, 10**9])
def test_a_clock_that_is_set_makes_no_gap(leap, protocol, set_by_s):
    host, events = Host(protocol), schedule(protocol, 16)
    host.play([event for event in events if event[0] <= 6])
    began = host.clock.unix_time(0)
    leap(set_by_s, slept=False)
    got = host.play([event for event in events if event[0] > 6])
    np.testing.assert_array_equal(got, truth(protocol, events))
    assert host.clock.unix_time(0) - began == pytest.approx(set_by_s, abs=0.1)


def test_a_host_that_is_awake_has_not_slept():
    before = clock.time_asleep()
    time.sleep(0.6)
    assert min(abs(clock.time_asleep() - before) for _ in range(3)) < clock.MIN_SLEEP_S
