"""A reader leaves at 0 s and is back at 100 s. What was sent meanwhile arrives then, at once."""

import pytest

from drivers.device.backdate import Backdater
from drivers.protocols.base import Run

FS = 250
LONG, SHORT = 655_360, 256


def sent(start, end, *, first=None, rate=FS):
    """(when, the counter) of each message of 50 samples."""
    first = round(start * rate) + 5000 if first is None else first
    count = round((end - start) * rate / 50)
    return [(start + (n + 1) * 50 / rate, first + 50 * n) for n in range(count)]


def dated(messages, wrap=LONG, left_at=0.0):
    """The worst error in seconds, and whether the dates are said to be sure."""
    backdater = Backdater()
    for when, position in messages:
        run = Run([0.0] * 50, position % wrap if wrap else None)
        backdater.add([run], max(when, 100.0), FS, wrap or 2**62)
    dates = backdater.dates(left_at, still_sending=messages[-1][0] > 100)
    errors = [abs(date - when) for date, (when, _) in zip(dates.times, messages, strict=True)]
    return max(errors), dates.sure


@pytest.mark.parametrize(
    ("messages", "wrap", "left_at"),
    [
        pytest.param(sent(0, 101), LONG, 0.3, id="steady"),
        pytest.param(sent(0, 101), SHORT, -0.3, id="short counter"),
        pytest.param(sent(0, 101), None, 0.3, id="no counter"),
        pytest.param(sent(0, 101), LONG, None, id="no bookmark"),
        pytest.param(sent(0, 101, first=LONG - 5000), LONG, 0, id="the counter wraps"),
        pytest.param(sent(0, 101, rate=253), LONG, 0, id="fast clock"),
        pytest.param(sent(0, 101, rate=247), LONG, 0, id="slow clock"),
        pytest.param(sent(40, 101), LONG, 0, id="began late"),
        pytest.param(sent(0, 20) + sent(100, 101), LONG, 0, id="the queue overflowed"),
        pytest.param(sent(0, 20) + sent(100, 101), SHORT, 0, id="and the counter is short"),
        pytest.param(sent(0, 20) + sent(50, 101, first=0), LONG, 0, id="restarted"),
    ],
)
def test_a_device_that_still_sends_gets_its_true_times(messages, wrap, left_at):
    assert dated(messages, wrap, left_at)[0] < 0.02


def test_what_a_gateway_sent_twice_takes_no_time():
    assert dated(sent(0, 30) + sent(29.8, 101)) == (pytest.approx(0, abs=0.01), True)


def test_a_device_that_has_stopped_is_counted_from_the_bookmark():
    assert dated(sent(0, 30), left_at=0.2) == (pytest.approx(0.2), False)


@pytest.mark.parametrize(
    ("messages", "wrap", "left_at"),
    [
        pytest.param(sent(0, 20) + sent(50, 101), None, 0, id="a pause and no counter"),
        pytest.param(sent(0, 30), LONG, None, id="stopped and no bookmark"),
        pytest.param(
            sent(0, 20) + sent(30, 50, first=0) + sent(70, 101, first=0), LONG, 0, id="two restarts"
        ),
    ],
)
def test_times_that_cannot_be_known_are_not_called_sure(messages, wrap, left_at):
    error_s, sure = dated(messages, wrap, left_at)
    assert error_s > 5 and not sure
