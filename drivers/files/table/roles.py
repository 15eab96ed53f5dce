"""Decides which column is the ECG, and which one keeps time."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from drivers.errors import EcgError
from drivers.files.channels import (
    ecg_term,
    find_lead,
    fold,
    listing,
    names_other_data,
    refuse_other_sensors,
    without_unit,
)
from drivers.files.table.columns import Column
from drivers.files.table.timing import Timing
from drivers.source import MAX_FS, MIN_FS, Samples

# A clock this close to a supported rate counts as that rate.
RATE_MARGIN = 0.02

_COUNTER_NAME = re.compile(r"sample|index|seq|count|packet|frame|tick|row|^(n|i|id|idx|no|nr)\b")
_PER_BEAT_NAME = re.compile(r"(hr|r-?r|ibi|bpm|heart.?rate)([ _-]?intervals?)?([ _](m?s|bpm))?")
_GUESSED_UNITS = {1.0: "s", 1e-3: "ms", 1e-6: "µs", 1e-9: "ns"}
_YEARS_2001_TO_2100 = (0.98e9, 4.1e9)
_SPREADSHEET_DAYS = (36_500, 73_000)
# A QRS complex is at least this many times steeper than the signal around it.
_ECG_PEAKINESS = 5.0
# A row with this many values is long enough to hold a beat, and more than ECGs have leads.
_BEAT_COLUMNS = 40


@dataclass(frozen=True, slots=True)
class TimeColumn:
    column: Column
    timing: Timing
    seconds: float | None  # per unit; None for a counter, or if no unit gives a supported rate
    guessed_unit: str = ""

    @property
    def fs(self) -> float | None:
        return 1 / (self.timing.period * self.seconds) if self.seconds else None

    @property
    def start(self) -> datetime | None:
        unix_time = self.column.known[0] * (self.seconds or 0)
        return datetime.fromtimestamp(unix_time, UTC) if _is_unix_time(unix_time) else None


def zero_means_no_stamp(column: Column) -> bool:
    """Some loggers write the time on one row of a packet, and 0 on the others."""
    stamps = column.known[column.known != 0]
    return 3 < len(stamps) < len(column.known) / 2 and bool(np.mean(np.diff(stamps) > 0) > 0.95)


def signal_columns(columns: list[Column]) -> list[Column]:
    def is_signal(column: Column) -> bool:
        if column.is_clock_text or _is_split_off_decimals(column):
            return False
        if ecg_term(column.heading.name):
            return True
        stuck_clock = column.heading.names_time and len(np.unique(column.known)) <= 4
        return not (column.runs_one_way or stuck_clock)

    return list(filter(is_signal, columns))


def choose_signal(
    path: Path, signals: list[Column], lead: str | None, stamped: bool
) -> tuple[list[Column], str]:
    """The column that holds the ECG, or several if each row is a packet, and words for the user."""
    if not signals:
        raise EcgError(f"{path} holds times or counts, but no signal. Check the export.")
    shown = [column.shown for column in signals]
    named = [column for column in signals if ecg_term(column.heading.name)]
    varying = [column for column in named or signals if len(np.unique(column.known)) > 4]
    may_be_packets = len(varying) >= 3 and (lead is None or len(varying) >= _BEAT_COLUMNS)
    if lead is None and not named and _rows_are_intervals(signals):
        raise EcgError(
            f"{path} holds heart rates or RR intervals, not an ECG. Export the waveform, "
            "or name its column with --lead."
        )
    if may_be_packets and rows_are_packets(
        path, np.column_stack([c.values for c in varying]), stamped
    ):
        return varying, f"{len(varying)} samples on each row"
    if lead is not None:
        chosen = signals[find_lead(path, [c.heading.name for c in signals], lead, shown)]
        return [chosen], chosen.shown
    number = [column.index for column in signals].index((varying or signals)[0].index) + 1
    refuse_other_sensors(path, [column.heading.name for column in varying or signals], number)
    if named or len(signals) == 1:
        chosen = (varying or named or signals)[0]
        return [chosen], chosen.shown
    varying = [column for column in varying if not names_other_data(column.heading.name)]
    if len(varying) == 1:
        return varying, varying[0].shown
    scores = [_peakiness(column.known) for column in varying]
    for column, score in zip(varying, scores, strict=True):
        if score >= max(_ECG_PEAKINESS, max(scores) / 3):
            return [column], f"{column.shown} (the first that looks like an ECG; see --lead)"
    raise EcgError(f"No column of {path} is clearly an ECG. Give --lead one of: {listing(shown)}.")


def rows_are_packets(path: Path, table: np.ndarray, stamped: bool) -> bool:
    """Whether the signal runs along each row and on into the next, and not down the columns.

    Rows along which it runs without going on are refused: they are beats, cut out one by one.
    """
    # Shorter beats are filled up with nothing.
    table = table[:, : max(_BEAT_COLUMNS, int(np.isfinite(table).all(axis=0).cumprod().sum()))]
    table = table[np.isfinite(table).all(axis=1)]
    if len(table) < 3:
        return False
    steps = np.abs(np.diff(table))
    seam = np.abs(table[1:, 0] - table[:-1, -1]).mean()
    spread = np.abs(table - np.median(table, axis=1, keepdims=True)).mean()
    down = np.abs(np.diff(table, axis=0)).mean()
    # Many electrodes side by side also differ little along a row, but still less down a column.
    in_time = down < 0.4 * np.abs(table - np.median(table, axis=0)).mean()
    if table.shape[1] < _BEAT_COLUMNS or steps.mean() > 0.7 * spread or in_time:
        return bool(max(steps.mean(), seam) < 0.8 * down)
    broken_off = seam > 3 * max(steps[:, [0, -1]].mean(), steps.mean())
    aligned = len(table) > 8 and np.ptp(table.mean(axis=0)) > 0.6 * np.median(np.ptp(table, axis=1))
    if (not stamped and (broken_off or aligned)) or (broken_off and aligned):
        raise EcgError(
            f"Each row of {path} is a separate beat or strip, and not part of one recording, so "
            "rates and rhythm cannot be told. Use the recording that they were cut from."
        )
    return True


def unix_unit(stamp: float) -> float | None:
    """The seconds per unit that make this a time of our days."""
    return next((unit for unit in _GUESSED_UNITS if _is_unix_time(stamp * unit)), None)


def find_time_columns(
    path: Path, columns: list[Column], per_row: int, first: int
) -> list[TimeColumn]:
    """Best first. Each row holds `per_row` samples, and `first` is the first numeric column."""
    found = []
    for column in columns:
        named = column.is_clock_text or column.heading.names_time
        # A column of hours or minutes falls too, once, when it wraps.
        if column.runs_one_way < 0 and named and len(np.unique(column.known)) > 4:
            raise EcgError(f"Time runs backwards in {path}. Sort the rows from oldest to newest.")
        if column.runs_one_way > 0 and (time := _as_time(column, column.index == first, per_row)):
            found.append(time)
    return sorted(
        found,
        key=lambda time: (
            not time.fs,
            not _is_supported(time.fs or 0),
            round(time.timing.jitter, 1),
        ),
    )


def _as_time(column: Column, is_first: bool, per_row: int) -> TimeColumn | None:
    heading, first = column.heading, float(column.known[0])
    steps = np.diff(column.known)
    seconds = 1.0 if column.is_clock_text else heading.seconds
    dated = unix_unit(first)
    in_ones = np.median(steps[steps > 0]) == 1 and not (seconds or dated or _is_rounded(steps))
    stamps = np.repeat(column.values, per_row)
    on_each_row = per_row == 1 and len(column.known) > len(stamps) / 4
    if in_ones and np.mean(steps == 1) > 0.7 and on_each_row:
        return TimeColumn(column, Timing(stamps, counter=True), None)
    # Without a telling name, a rising column may count packets, beats or anything else.
    doubtful = in_ones or _COUNTER_NAME.search(fold(heading.name)) or not (is_first or dated)
    if doubtful and not (seconds or heading.names_time):
        return None
    units = [seconds or dated] if seconds or dated else list(_GUESSED_UNITS)
    timing = Timing(
        stamps,
        time_of_day=column.is_clock_text,
        is_possible=lambda period: any(_is_supported(1 / (period * u)) for u in units if u),
    )
    if not timing.period:
        return None
    if seconds:
        return TimeColumn(column, timing, seconds)
    if _SPREADSHEET_DAYS[0] < first < _SPREADSHEET_DAYS[1] and timing.period < 1e-6:
        return TimeColumn(column, timing, 86400.0, "days")
    # The supported rates span less than a factor of 1000, so at most one unit fits.
    for unit, name in _GUESSED_UNITS.items():
        if _is_supported(1 / (timing.period * unit)) and "tick" not in fold(heading.name):
            return TimeColumn(column, timing, unit, name)
    return TimeColumn(column, timing, None)


def _rows_are_intervals(signals: list[Column]) -> bool:
    """Beside a waveform, a heart rate stays the same for many rows."""
    rates = [c for c in signals if _PER_BEAT_NAME.fullmatch(without_unit(c.heading.name))]
    return len(rates) == len(signals) or any(
        np.count_nonzero(np.diff(rate.known)) > len(rate.values) / 2 for rate in rates
    )


def _is_split_off_decimals(column: Column) -> bool:
    """What a spreadsheet makes of `-145,098` when it takes the comma for a separator."""
    known = column.known
    return column.is_padded and bool(np.abs(np.diff(known)).mean() > 0.7 * known.std())


def _is_rounded(steps: Samples) -> bool:
    """Rounded milliseconds skip a number at even intervals; lost rows do not."""
    spacing = np.diff(np.flatnonzero(steps == 2))
    return len(spacing) > 20 and bool(np.mean(np.abs(spacing - np.median(spacing)) <= 1) > 0.9)


def _is_supported(fs: float) -> bool:
    return MIN_FS * (1 - RATE_MARGIN) <= fs <= MAX_FS * (1 + RATE_MARGIN)


def _is_unix_time(seconds: float) -> bool:
    return _YEARS_2001_TO_2100[0] < seconds < _YEARS_2001_TO_2100[1]


def _peakiness(values: Samples) -> float:
    """The steepest slope over the usual one, in a typical stretch of a few seconds."""
    smooth = np.convolve(values, np.ones(5), "valid")
    slopes = np.abs(smooth[4:] - smooth[:-4])
    if len(slopes) < 100:
        return 0.0
    parts = np.array_split(slopes, max(1, len(slopes) // 2000))
    # The second steepest of five pieces: one step or spike does not make an ECG.
    peaks = [sorted(piece.max() for piece in np.array_split(part, 5))[-2] for part in parts]
    usual = np.median(slopes)
    return float(np.median(peaks) / usual) if usual else 0.0
