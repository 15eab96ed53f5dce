"""Decoder, timeline and clock together, in simulated time."""

import math
import random

import numpy as np
import pytest

from drivers.device.clock import DeviceClock
from drivers.device.packets import PLAUSIBLE_FOR_GIVEN, PLAUSIBLE_FOR_PROTOCOL
from drivers.device.rate import Delivery, measure_rate
from drivers.device.timeline import MAX_QUEUED_S, TICK_S, Timeline
from drivers.errors import EcgError
from drivers.protocols import DEVICES
from drivers.protocols.base import Run
from drivers.source import Link
from tests.drivers.device.helpers import counts_of, decode, packets

ALL = list(DEVICES)
COUNTED = ["nrf51", "olimex", "cyton", "chords", "polar", "ad8232", "movesense"]


def schedule(protocol, seconds, *, rate=None, first=0, begin=0.0):
    """(when it is sent, packet) for a device in real time."""
    firmware = DEVICES[protocol].firmware(rate)
    period = firmware.packet_samples / firmware.true_fs
    sent = packets(protocol, round(seconds / period), first=first, rate=rate)
    return [(begin + (n + 1) * period, packet) for n, packet in enumerate(sent)]


def truth(protocol, events):
    return np.array(counts_of(decode(protocol, [b"\n", *(data for _, data in events)])[1]))


def without(events, start, end):
    return [event for event in events if not start < event[0] <= end]


def held_up(events, start, end, drain=1000):
    """What was sent from `start` to `end` comes afterwards, `drain` times as fast."""
    return [(max(t, end + (t - start) / drain) if t > start else t, data) for t, data in events]


class Host:
    def __init__(self, protocol, fs=None):
        self.decoder = DEVICES[protocol].decoder(None)
        self.decoder.feed(b"\n")
        self.fs = fs or DEVICES[protocol].firmware.fs
        self.wrap = decode(protocol, packets(protocol, 300))[0].format.wrap
        self.link = Link()
        self.clock = DeviceClock(
            self.fs, 0, plausible=PLAUSIBLE_FOR_PROTOCOL, on_far_off=lambda *_: None
        )
        self.timeline = Timeline(self.clock, self.link, 0, scale=1, wrap=self.wrap)
        self.taken = []
        self.next_tick = TICK_S
        self.jitter = random.Random(0)

    def idle_until(self, now):
        while self.next_tick <= now:
            self.timeline.tick(self.next_tick)
            self.next_tick += TICK_S
            self.take()

    def take(self):
        while block := self.timeline.take():
            self.taken += block.samples.tolist()

    def play(self, events, jitter_s=0.005):
        now = 0
        for sent, data in events:
            now = max(now, sent + self.jitter.uniform(0, jitter_s))
            self.idle_until(now)
            if runs := self.decoder.feed(data):
                if self.decoder.stamped_fs:
                    self.timeline.expect_rate(self.decoder.stamped_fs)
                self.timeline.add(runs, now)
            self.take()
        self.now = now
        return np.array(self.taken)

    @property
    def time_error_s(self):
        """Of the newest sample, which has only just been taken."""
        return abs(self.clock.unix_time(len(self.taken)) - self.clock._unix_offset - self.now)


def gaps(samples):
    edges = np.flatnonzero(np.diff(np.isnan(samples), prepend=False, append=False))
    return edges.reshape(-1, 2).tolist()


@pytest.mark.parametrize("protocol", COUNTED)
@pytest.mark.parametrize("lost_s", [0.6, 1.024, 3.072, 7.3])
def test_lost_packets_become_exactly_that_many_missing_samples(protocol, lost_s):
    events = schedule(protocol, 14)
    host = Host(protocol)
    got, sent = host.play(without(events, 4.001, 4.001 + lost_s)), truth(protocol, events)
    [(start, end)] = gaps(got)
    sent = sent.astype(float)
    sent[start:end] = np.nan
    np.testing.assert_array_equal(got, sent)
    assert host.link.lost_samples == end - start


@pytest.mark.parametrize("protocol", ["text", "protocentral", "bitalino"])
@pytest.mark.parametrize("lost_s", [0.4, 5])
def test_without_a_counter_the_clock_measures_the_loss(protocol, lost_s):
    host = Host(protocol)
    [(start, end)] = gaps(host.play(without(schedule(protocol, 12), 4, 4 + lost_s)))
    assert (end - start) / host.fs == pytest.approx(lost_s, abs=0.02)


def test_the_nrf51_counter_wraps_and_a_whole_wrap_can_be_lost():
    events = schedule("nrf51", 4, first=65500)
    later = schedule("nrf51", 2, first=65600 + 5, begin=4 + (65536 + 5) * 0.04)
    assert gaps(Host("nrf51").play(events + later)) == [[1000, 1000 + 655410]]


@pytest.mark.parametrize("protocol", ALL)
@pytest.mark.parametrize("down_s", [0.7, 5])
def test_a_restart_leaves_a_gap_as_long_as_it_took(protocol, down_s):
    before = schedule(protocol, 6, first=1000)
    host = Host(protocol)
    got = host.play(before + schedule(protocol, 4, begin=before[-1][0] + down_s))
    [(start, end)] = gaps(got)
    assert (end - start) / host.fs == pytest.approx(down_s, abs=0.05)
    assert host.time_error_s < 0.05


def test_a_replugged_device_whose_counter_happens_to_fit_still_leaves_a_gap():
    host = Host("nrf51")
    host.play(schedule("nrf51", 0.4))
    host.timeline.interrupt()
    [(start, end)] = gaps(host.play(schedule("nrf51", 2, first=10, begin=1.4)))
    assert end - start == pytest.approx(250, abs=3)


def test_an_instant_restart_still_breaks_the_signal():
    got = Host("nrf51").play(schedule("nrf51", 3, first=65400) + schedule("nrf51", 2, begin=3), 0)
    assert gaps(got) == [[750, 751]]


@pytest.mark.parametrize("protocol", ALL)
def test_a_device_that_stands_still_leaves_a_gap(protocol):
    events = [(t + 6 * (t > 4), data) for t, data in schedule(protocol, 8)]
    host = Host(protocol)
    [(start, end)] = gaps(host.play(events))
    assert (end - start) / host.fs == pytest.approx(6, abs=0.2)


@pytest.mark.parametrize("protocol", ALL)
@pytest.mark.parametrize("drain", [1000, 3])
def test_a_short_hold_up_changes_nothing(protocol, drain):
    events = schedule(protocol, 14)
    host = Host(protocol)
    got = host.play(held_up(events, 6, 7.5, drain))
    np.testing.assert_array_equal(got, truth(protocol, events))
    assert host.clock.true_fs == pytest.approx(host.fs, rel=1e-6)


@pytest.mark.parametrize("protocol", ALL)
def test_a_long_hold_up_shows_as_missing_but_loses_no_sample_and_no_time(protocol):
    events = schedule(protocol, 16)
    host = Host(protocol)
    got = host.play(held_up(events, 4, 12))
    assert len(gaps(got)) == 1
    np.testing.assert_array_equal(got[np.isfinite(got)], truth(protocol, events))
    assert host.time_error_s < 0.05


@pytest.mark.parametrize("protocol", ALL)
def test_a_stalled_host_is_not_a_silent_device(protocol):
    events = held_up(schedule(protocol, 16), 4, 12)
    host = Host(protocol)
    host.play([event for event in events if event[0] <= 4])
    host.next_tick = 12
    got = host.play([event for event in events if event[0] > 4])
    np.testing.assert_array_equal(got, truth(protocol, events))


@pytest.mark.parametrize("fs", [500, 1000])
@pytest.mark.parametrize("pause_s", [0.15, 0.3, 0.512, 1.5])
def test_a_counter_that_wraps_quickly_tells_a_hold_up_from_a_loss(fs, pause_s):
    events = schedule("chords", 4, rate=fs)
    got = Host("chords", fs).play(held_up(events, 1, 1 + pause_s, 5))
    np.testing.assert_array_equal(got, truth("chords", events))
    got = Host("chords", fs).play(without(events, 1.0001, 1.0001 + pause_s))
    assert gaps(got) == [[fs, fs + round(pause_s * fs)]]


def test_silence_gives_nan_in_step_with_the_clock():
    host = Host("nrf51")
    host.play(schedule("nrf51", 2))
    for now in (5, 6, 60):
        host.idle_until(now)
        assert len(host.taken) / 250 == pytest.approx(now - 1, abs=0.1)


def test_a_gateway_that_sends_every_four_seconds_is_not_silent():
    sent = [data for _, data in schedule("nrf51", 40)]
    got = Host("nrf51").play([(n / 25, b"".join(sent[n : n + 100])) for n in range(0, 1000, 100)])
    assert len(got) == 10_000
    assert not gaps(got)


@pytest.mark.parametrize("speed", [1.5, 2, 50, 5000])
@pytest.mark.parametrize("protocol", ALL)
def test_a_fast_emulator_gives_exactly_its_samples_at_the_nominal_rate(protocol, speed):
    events = [(t / speed, data) for t, data in schedule(protocol, 20)]
    host = Host(protocol)
    np.testing.assert_array_equal(host.play(events), truth(protocol, events))
    assert host.clock.true_fs == pytest.approx(host.fs, rel=1e-6)


def test_a_fast_emulator_can_lose_packets():
    events = [(t / 100, data) for t, data in without(schedule("nrf51", 60), 10.01, 40.01)]
    assert gaps(Host("nrf51").play(events)) == [[2500, 10_000]]


@pytest.mark.parametrize(("protocol", "wrap", "size"), [("nrf51", 65536, 10), ("olimex", 256, 1)])
def test_a_loss_that_ends_at_the_wrap_is_no_restart(protocol, wrap, size):
    sent = packets(protocol, 100, first=wrap - 50)
    got = Host(protocol).play([(0, data) for data in sent[:20] + sent[50:]], 0)
    assert gaps(got) == [[20 * size, 50 * size]]


def test_a_payload_sent_twice_counts_once():
    events = schedule("nrf51", 4)
    again = [(2.0, data) for _, data in events[45:50]]
    got = Host("nrf51").play(events[:50] + again + events[50:])
    np.testing.assert_array_equal(got, truth("nrf51", events))


@pytest.mark.parametrize("back_for", [1, 99])
def test_polar_timestamps_that_step_back_cost_nothing(back_for):
    events = schedule("polar", 20, first=100)
    for n, (t, frame) in list(enumerate(events))[10:][:back_for]:
        stamp = int.from_bytes(frame[1:9], "little") - 3 * 10**9
        events[n] = (t, frame[:1] + stamp.to_bytes(8, "little") + frame[9:])
    np.testing.assert_array_equal(Host("polar").play(events), truth("polar", events))


@pytest.mark.parametrize(
    ("protocol", "rate", "jitter_s"),
    [("polar", 128, 0.05), ("polar", 131, 0.05), ("nrf51", 254, 0.02), ("olimex", 256, 0.016)],
)
def test_the_true_rate_is_followed_within_ten_seconds(protocol, rate, jitter_s):
    host = Host(protocol)
    assert not gaps(host.play(schedule(protocol, 10, rate=rate), jitter_s))
    assert host.clock.true_fs == pytest.approx(rate, rel=0.003)


@pytest.mark.parametrize("protocol", ["text", "protocentral"])
def test_junk_in_place_of_packets_is_a_gap_of_its_length(protocol):
    junk = random.Random(3).randbytes
    events = [(t, junk(len(data)) if 3 < t <= 4 else data) for t, data in schedule(protocol, 6)]
    host = Host(protocol)
    [(start, end)] = gaps(host.play(events))
    assert (end - start) / host.fs == pytest.approx(1, abs=0.03)


def test_leads_off_lines_come_faster_but_take_their_true_time():
    off = [(4 + (n + 1) / 320, b"!\r\n") for n in range(3200)]
    host = Host("text")
    got = host.play(schedule("text", 4) + off + schedule("text", 8, begin=14))
    [(start, end)] = gaps(got)
    assert (end - start) / 192 == pytest.approx(10, abs=0.1)
    assert host.clock.true_fs == pytest.approx(192, rel=0.002)


def test_a_reader_that_never_reads_costs_bounded_memory():
    host = Host("nrf51")
    for second in range(1000):
        host.timeline.add([Run([1.0] * 250, 250 * second)], second)
    assert host.timeline.queued_s <= MAX_QUEUED_S + 1
    host.take()
    assert len(host.taken) == 250_000
    assert host.link.lost_samples == np.isnan(host.taken).sum() > 0


def test_time_does_not_drift_over_a_day():
    clock = DeviceClock(250, 0, plausible=PLAUSIBLE_FOR_PROTOCOL, on_far_off=pytest.fail)
    delay = random.Random(4).expovariate
    position, worst = 0.0, 0.0
    for second in range(1, 86_400):
        # The rate wanders with the temperature.
        position += 250 * (1 - 0.015 * math.sin(second / 20_000) ** 2)
        clock.observe(round(position), second + delay(1 / 0.02))
        if second > 60:
            worst = max(worst, abs(clock.time_of(round(position)) - second))
    assert worst < 0.04


@pytest.mark.parametrize(
    ("rate", "followed"), [(192, True), (125, True), (360, True), (500, False)]
)
def test_a_given_rate_that_is_far_off_is_reported_once(rate, followed):
    reports = []
    clock = DeviceClock(
        250, 0, plausible=PLAUSIBLE_FOR_GIVEN, on_far_off=lambda *report: reports.append(report)
    )
    for position in range(20 * rate):
        clock.observe(position, position / rate)
    assert reports == [(pytest.approx(rate), followed)]
    assert clock.true_fs == pytest.approx(rate if followed else 250)


def measured(rate, *, backlog=0, lead_off=False, batch=3):
    delay = random.Random(5).uniform
    deliveries = [Delivery(0, [Run([0] * 100, None, lead_off)]) for _ in range(backlog)]
    for n in range(0, 10 * rate, batch):
        now = n / rate + delay(0, 0.002)
        deliveries.append(Delivery(now, [Run([0] * batch, None, lead_off)]))
        if n % (20 * batch) == 0 and (fs := measure_rate(deliveries, now)):
            return fs


@pytest.mark.parametrize("rate", [98, 125, 192, 860])
@pytest.mark.parametrize("backlog", [0, 20])
def test_an_unknown_rate_is_measured(rate, backlog):
    assert measured(rate, backlog=backlog) == pytest.approx(rate, rel=0.003)


def test_the_stock_sketch_is_measured_with_its_leads_off():
    assert measured(320, lead_off=True) == pytest.approx(192, rel=0.003)


@pytest.mark.parametrize(("rate", "words"), [(50, "only 50"), (5000, "--fs")])
def test_a_measured_rate_out_of_range(rate, words):
    with pytest.raises(EcgError, match=words):
        measured(rate)
