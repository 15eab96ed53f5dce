"""Rates and gaps from time columns that are rounded, late, shared, wrapped or broken."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from drivers.files import open_recording
from drivers.synthetic import synthesize

COUNTS = np.rint(200 * synthesize(40, 500, seed=2).samples + 512)
ROWS = np.arange(len(COUNTS))
LATE_EVENING = datetime(2024, 12, 31, 23, 59, 50)


def random():
    return np.random.default_rng(3)


def dated(pattern):
    return lambda t: [f"{LATE_EVENING + timedelta(seconds=s):{pattern}}" for s in t]


def in_packets(t, size):
    """Each packet is stamped when it arrives, a little late."""
    late = random().exponential(0.008, len(t))
    last = np.minimum(ROWS // size * size + size - 1, ROWS[-1])
    return np.maximum.accumulate((t + late)[last])


def stalled(t):
    return np.where((t > 7) & (t < 7.6), 7.6, t)


# name: (the stamps for true times, how many samples the length of a gap may be out)
CLOCKS = {
    "seconds": (lambda t: t.round(6), 0),
    "negative seconds": (lambda t: (t - 5).round(6), 0),
    "rounded ms": (lambda t: np.rint(1000 * t).astype(int), 1),
    "unix seconds": (lambda t: 1.7e9 + t, 0),
    "unix ns": (lambda t: (1e9 * t).astype(int) + 17 * 10**17, 0),
    "spreadsheet days": (lambda t: 45356.4 + t / 86400, 0),
    "jittered µs": (lambda t: (1e6 * t + random().normal(0, 60, len(t))).astype(int), 0),
    "badly jittered": (lambda t: 1.7e9 + t + random().normal(0, 0.003, len(t)), 6),
    "16-bit ms": (lambda t: (60_000 + 1000 * t).astype(int) % 2**16, 1),
    "32-bit µs": (lambda t: (1e6 * (t - 3)).astype(int) % 2**32, 0),
    "coarse ticks": (lambda t: (t // 0.015625 * 0.015625).round(3), 2),
    "packets": (lambda t: (1.7e12 + 1000 * in_packets(t, 20)).astype(int), 12),
    "bursts": (lambda t: 1.7e9 + in_packets(t, 20) + ROWS % 20 * 2e-5, 12),
    "a stall": (lambda t: stalled(t).round(6), 0),
    "first of each packet": (lambda t: np.where(ROWS % 10, "", t.round(6).astype(str)), 0),
    "iso": (dated("%Y-%m-%dT%H:%M:%S.%fZ"), 0),
    "past midnight": (dated("%H:%M:%S.%f"), 0),
    "day first": (dated("%d.%m.%Y %H:%M:%S,%f"), 0),
    "twelve hours": (dated("%m/%d/%y %I:%M:%S.%f %p"), 0),
    "date in a column": (dated("%d.%m.%Y;%H:%M:%S.%f"), 0),
    "minutes and seconds": (dated("%M:%S.%f"), 0),
}


@pytest.fixture
def opened(tmp_path):
    def open_columns(*columns, header="", **options):
        rows = (";".join(map(str, row)) for row in zip(*columns, strict=True))
        (tmp_path / "a.csv").write_text(header + "\n".join(rows))
        return open_recording(tmp_path / "a.csv", **options)

    return open_columns


@pytest.mark.parametrize("fs", [129.4, 800])
@pytest.mark.parametrize("clock", CLOCKS)
def test_the_rate_and_the_one_gap_are_found(opened, caplog, clock, fs):
    stamps, slack = CLOCKS[clock]
    kept = (ROWS < 9000) | (ROWS >= 9400)
    recording = opened(np.asarray(stamps(ROWS / fs))[kept], COUNTS[kept])
    samples = recording.read()
    assert recording.info.fs == pytest.approx(fs, rel=2e-4)
    gap = np.flatnonzero(np.isnan(samples))
    assert len(gap) == pytest.approx(400, abs=slack)
    np.testing.assert_array_equal(gap, 9000 + np.arange(len(gap)))
    np.testing.assert_array_equal(np.delete(samples, gap), COUNTS[kept])
    assert not caplog.text


@pytest.mark.parametrize("fs", [100, 512, 950, 1000, 2000])
def test_whole_milliseconds_give_the_exact_rate_and_no_gap(opened, fs):
    recording = opened(ROWS * 1000 // fs, COUNTS, header="ms;ecg\n")
    assert recording.info.fs == fs
    np.testing.assert_array_equal(recording.read(), COUNTS)


def test_whole_seconds_are_enough(opened):
    recording = opened(dated("%Y-%m-%d %H:%M:%S")(0.3 + ROWS / 500), COUNTS)
    assert recording.info.fs == 500
    assert recording.info.recorded_at == LATE_EVENING.replace(tzinfo=UTC)
    np.testing.assert_array_equal(recording.read(), COUNTS)


@pytest.mark.parametrize("stamps", [ROWS * 4, ROWS, ROWS % 16, ROWS % 256])
def test_single_lost_rows_become_missing_samples(opened, stamps):
    lost = random().random(len(ROWS)) < 0.03
    lost[[0, -1]] = False
    samples = opened(stamps[~lost], COUNTS[~lost], header="fs=250\n").read()
    np.testing.assert_array_equal(samples, np.where(lost, np.nan, COUNTS))


@pytest.mark.parametrize("cell", ["", "NaN", "!", "#N/A", '""', "Leads off"])
@pytest.mark.parametrize("others", [[], [ROWS * 4], [ROWS * 0]], ids=["alone", "timed", "flagged"])
def test_cells_without_a_value_are_gaps(opened, others, cell):
    lost = (ROWS >= 700) & (ROWS < 1000)
    samples = opened(*others, np.where(lost, cell, COUNTS.astype(str)), fs=250).read()
    np.testing.assert_array_equal(samples, np.where(lost, np.nan, COUNTS))


@pytest.mark.parametrize("row", [1, 2])
def test_a_bad_cell_among_the_first_rows_moves_nothing(opened, row):
    cells = np.where(row == ROWS, "about 5", COUNTS.astype(str))
    samples = opened(ROWS * 4, cells, header="rate;250\n").read()
    np.testing.assert_array_equal(samples, np.where(row == ROWS, np.nan, COUNTS))


def test_a_few_empty_lines_are_spacing(opened, caplog):
    cells = [f"{n}\n" if row % 1000 == 0 else n for row, n in enumerate(COUNTS)]
    np.testing.assert_array_equal(opened(cells, fs=250).read(), COUNTS)
    assert "skipped" in caplog.text


def test_rows_of_another_sensor_are_not_gaps(opened):
    twice = np.arange(2 * len(ROWS))
    ecg = np.where(twice % 2, "", np.repeat(COUNTS, 2).astype(str))
    recording = opened(twice * 2, ecg, np.where(twice % 2, "9.8", ""), header="ms;ecg;acc\n")
    assert recording.info.fs == 250
    np.testing.assert_array_equal(recording.read(), COUNTS)


def test_garbled_stamps_change_nothing(opened):
    stamps = 50_000 + ROWS * 4
    stamps[[500, 900, 1500]] = 52, 5_360_053_604, 7
    np.testing.assert_array_equal(opened(stamps, COUNTS).read(), COUNTS)


@pytest.mark.parametrize("jump_ms", [-20_000, 10**12])
def test_a_clock_that_is_set_costs_one_missing_sample(opened, caplog, jump_ms):
    recording = opened(ROWS * 4 + (ROWS >= 5000) * jump_ms, COUNTS)
    assert recording.info.fs == 250
    np.testing.assert_array_equal(recording.read(), np.insert(COUNTS, 5000, np.nan))
    assert "the clock goes back, or on" in caplog.text


def test_summer_time_is_no_gap(opened):
    stamps = [
        f"2024-03-31 0{1 if t < 60 else 3}:{59 if t < 60 else 0:02}:{t % 60:06.3f}"
        f"+0{1 if t < 60 else 2}:00"
        for t in ROWS / 250
    ]
    np.testing.assert_array_equal(opened(stamps, COUNTS).read(), COUNTS)


def test_a_change_of_rate_is_reported(opened, caplog):
    opened(np.cumsum(np.where(ROWS < 14_000, 4000, 3000)), COUNTS).read()
    assert "changes pace" in caplog.text


def test_gaps_are_found_in_every_piece_of_a_long_file(opened):
    values = np.tile(COUNTS, 10)
    rows = np.arange(len(values))
    lost = rows % 1999 > 1990
    samples = opened((rows / 250)[~lost], values[~lost]).read()
    np.testing.assert_array_equal(samples, np.where(lost, np.nan, values))


def test_a_clock_just_under_the_lowest_rate_is_followed(opened):
    recording = opened((ROWS / 99.2).round(5), COUNTS)
    assert (recording.info.fs, recording.true_fs) == (100, 99.2)
