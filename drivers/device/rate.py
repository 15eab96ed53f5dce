"""Measures the sampling rate of a device that does not state one."""

from itertools import accumulate, takewhile
from typing import NamedTuple

from drivers.device.clock import MAX_SPREAD, Arrivals
from drivers.errors import EcgError
from drivers.protocols.base import Run
from drivers.source import MAX_FS, MIN_FS

MEASURE_S = 2.5
MAX_MEASURE_S = 6.0
PERIOD_S = 0.15
# At 9600 baud the wire paces the stock sketch: `!` takes three bytes, and a value five.
STOCK_LEADS_OFF_FS = 320.0
STOCK_FS = 192.0


class Delivery(NamedTuple):
    time: float
    runs: list[Run]


def measure_rate(deliveries: list[Delivery], now: float) -> float | None:
    """The rate at which samples came, or None if it is too early to say."""
    overdue = now - deliveries[0].time > MAX_MEASURE_S
    lead_off = deliveries[-1].runs[-1].lead_off
    if not overdue:
        alike = takewhile(lambda one: one.runs[0].lead_off == lead_off, reversed(deliveries))
        deliveries = list(alike)[::-1]
    if not overdue and (not deliveries or now - deliveries[0].time < MEASURE_S):
        return None
    totals = list(accumulate(sum(len(run.counts) for run in one.runs) for one in deliveries))
    span_s = deliveries[-1].time - deliveries[0].time
    if span_s <= 0:
        return _supported(float("inf")) if overdue else None
    fs = (totals[-1] - totals[0]) / span_s
    arrivals = Arrivals()
    for total, delivery in zip(totals, deliveries, strict=True):
        arrivals.add(total, delivery.time, fs, PERIOD_S)
    pace = arrivals.pace()
    if pace and pace.spread <= MAX_SPREAD:
        fs = pace.fs
    elif not overdue:
        return None
    if lead_off and abs(fs / STOCK_LEADS_OFF_FS - 1) < 0.05:
        fs *= STOCK_FS / STOCK_LEADS_OFF_FS
    return _supported(fs)


def _supported(fs: float) -> float:
    # A sketch that pauses for 10 ms falls just short of 100 Hz.
    if fs < 0.9 * MIN_FS:
        raise EcgError(
            f"The device sends only {fs:.0f} samples a second, and ECG needs {MIN_FS:g}. "
            "Shorten the pause in its sketch, or raise its baud rate."
        )
    if fs > 1.02 * MAX_FS:
        raise EcgError(
            f"Samples arrive faster than {MAX_FS:g} a second. Pace the device with a timer, "
            "or give --fs if this is a recording played at speed."
        )
    return fs
