"""Reads a table as a recording."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from drivers.errors import EcgError
from drivers.files.channels import names_heart_rate, not_an_ecg
from drivers.files.recording import Choices, Recording, skip_samples, supported_rate
from drivers.files.stored import Stored
from drivers.files.table import header, heart_rate, roles
from drivers.files.table.cells import ABSENT, PLACEHOLDER, WORDS, Parsed
from drivers.files.table.columns import Column, Table
from drivers.files.table.delimited import DelimitedTable
from drivers.files.table.packets import PacketTable
from drivers.files.table.text import Text
from drivers.files.table.timing import HORIZON_ROWS, Timing
from drivers.source import MAX_FS, MIN_FS, Block, Samples, SignalInfo

# Without a clock, this many rows in a row without a value are a gap. Fewer are just spacing.
_MIN_GAP_ROWS = 10
# A longer jump is a clock being set.
_MAX_GAP_S = 86400
# Shorter gaps stay among the samples, since each block has its cost.
_OWN_BLOCK_SAMPLES = 1000


def open_text(file: Stored, choices: Choices, kind: str = "text") -> Recording:
    text = Text(file)
    table = PacketTable.find(text, choices.lead, kind) or DelimitedTable(text, choices.lead, kind)
    return TableRecording(table, choices)


class TableRecording(Recording):
    def __init__(self, table: Table, choices: Choices) -> None:
        super().__init__(table.path, choices)
        self._table = table
        self._zero_filled = {c.index for c in table.columns if roles.zero_means_no_stamp(c)}
        self._columns = [
            replace(c, cells=c.cells.without_zeros()) if c.index in self._zero_filled else c
            for c in table.columns
        ]
        chosen, channel_words = self._choose_signal()
        self._signal = [column.index for column in chosen]
        values = np.column_stack([column.values for column in chosen]).ravel()
        self._expected = table.expected_rows * len(chosen)

        ecg = chosen[0]
        # Rows of other sensors may lie between those of the ECG.
        self._interleaved = np.diff(np.isnan(ecg.values)).mean() > 0.2
        others = [
            column.where(self._sample_rows(ecg.cells, column.cells))
            for column in self._columns
            if column.runs_one_way and column.index not in self._signal
        ]
        times = roles.find_time_columns(self.path, others, len(chosen), table.columns[0].index)
        self._time = times[0] if times else None
        fs, rate_words = self._choose_rate(choices.fs)
        unit = ecg.heading.voltage or header.stated_unit(table.notes)
        scale, unit_words = self._calibrate(unit, values, fs)
        self._scale = scale or 1.0
        self.info = SignalInfo(
            fs,
            calibrated=scale is not None,
            description=f"{table.kind}, {channel_words}, {fs:g} Hz {rate_words}, {unit_words}",
            recorded_at=next(filter(None, (time.start for time in times)), None),
        )
        if self._time:
            timing, stamps = self._time.timing, np.repeat(self._time.column.values, len(chosen))
            self._check_gaps(sum(count for _, count in self._gaps(timing, stamps, quiet=True)))
        if len(chosen) == 1:
            self._compare_heart_rates(ecg)
        # The clock shows a garbled value as a gap, except before the first sample.
        unshown = self._time and _is_garbled(ecg.cells)[0]
        if table.has_damaged_start or unshown:
            self._warn("a row at the start looks damaged, so the samples are read from below it")

    @property
    def expected_length(self) -> int:
        return self._expected

    def _choose_signal(self) -> tuple[list[Column], str]:
        table, lead = self._table, self.choices.lead
        signals = roles.signal_columns(self._columns)
        stamped = any(c.is_clock_text or c.heading.names_time for c in table.columns)
        chosen, words = roles.choose_signal(
            self.path, signals, None if table.channels else lead, stamped
        )
        if table.channels:
            self._note_channel(table.channels.names, table.channels.chosen)
            return chosen, f"{chosen[0].place or words} in the rows of {table.channels.shown}"
        if len(chosen) == 1:
            place = [column.index for column in signals].index(chosen[0].index)
            self._note_channel([column.heading.name for column in signals], place)
        if lead is None and len(signals) == 1 and (term := header.stated_sensor(table.notes)):
            raise not_an_ecg(self.path, term)
        return chosen, words

    def _compare_heart_rates(self, ecg: Column) -> None:
        fs, time = self.info.fs, self._time
        rows = np.flatnonzero(np.isfinite(ecg.values))[: heart_rate.judged_samples(fs)]
        if not len(rows):
            return
        stated, spans = np.zeros(0), ""
        for column in self._table.columns:
            if names_heart_rate(column.heading.name):
                stated = column.values[: rows[-1] + 1]
        if time and time.seconds and (own := self._table.heart_rate_rows(time.column.index)):
            stamps, stated = own
            since_s = (stamps - time.column.known[0]) * time.seconds
            stated = stated[(since_s > -5) & (since_s < len(rows) / fs)]
            if len(stamps) > 1 and len(rows) < heart_rate.judged_samples(fs):
                span_s = np.ptp(since_s) * len(stamps) / (len(stamps) - 1)
                spans = (
                    f". Its heart-rate rows span {span_s:.0f} s, "
                    f"and its samples {len(rows) / fs:.0f} s"
                )
        if words := heart_rate.contradiction(ecg.values[rows], fs, stated):
            self._warn(words + spans)

    def _choose_rate(self, given: float | None) -> tuple[float, str]:
        time = self._time
        measured = time.fs if time and not self._table.times_follow_notes else None
        stated = header.stated_rates(self._table.notes)
        if given:
            for fs in [measured] if measured else stated[:1]:
                if abs(fs / given - 1) > roles.RATE_MARGIN:
                    self._warn(f"--fs {given:g} is used, but the file itself gives {fs:.5g} Hz")
            return given, "as given"
        if time and measured:
            if stated and all(abs(fs / measured - 1) > 0.05 for fs in stated):
                raise EcgError(
                    f"The header of {self.path} gives {stated[0]:g} Hz, but its time column gives "
                    f"{measured:.5g} Hz. Say which is right with --fs."
                )
            guess = f" (taken as {time.guessed_unit})" if time.guessed_unit else ""
            return self._tidy_rate(
                measured, stated, time
            ), f"by the times in {time.column.shown}{guess}"
        if len(stated) == 1:
            return supported_rate(self.path, stated[0]), "by the header"
        if stated:
            cause = f"its header gives several ({', '.join(f'{fs:g}' for fs in stated)} Hz)"
        elif time and time.timing.period == 1:
            cause = f"{time.column.shown} steps by 1, which may be samples or milliseconds"
        elif time:
            cause = f"{time.column.shown} gives no rate of {MIN_FS:g} to {MAX_FS:g} Hz in any unit"
        else:
            cause = "it has no usable time column, and no rate in its header"
        raise EcgError(f"The sampling rate of {self.path} is unknown: {cause}. Give it with --fs.")

    def _tidy_rate(self, fs: float, stated: list[float], time: roles.TimeColumn) -> float:
        """The stated rate or a whole number, if the stamps cannot tell the difference."""
        slack_hz = fs * (0.05 + time.timing.jitter) / len(time.column.values)
        likely = [rate for rate in (*stated, round(fs)) if abs(rate - fs) < slack_hz]
        fs = likely[0] if likely else round(fs, 4)
        nearest = min(max(fs, MIN_FS), MAX_FS)
        if fs != nearest and abs(fs / nearest - 1) <= roles.RATE_MARGIN:
            self.measured_fs, fs = fs, nearest
        return supported_rate(self.path, fs)

    def _blocks_from(self, start: int) -> Iterator[Block]:
        blocks = self._by_clock(self._time.timing) if self._time else self._by_rows()
        return skip_samples(blocks, start)

    def _rows(self, beside: int | None) -> Iterator[tuple[Samples, Parsed, Parsed | None]]:
        """For each piece: the samples of each row, the first of them, and column `beside`."""
        count = len(self._signal)
        for columns in self._table.rows(self._signal + ([] if beside is None else [beside])):
            values, first = np.column_stack([c.values for c in columns[:count]]), columns[0]
            unread = np.count_nonzero(_is_garbled(first))
            if unread > max(10, min(len(values), 20_000) / 100):
                self._warn("many rows hold something other than a number, and give no sample")
            if self._scale != 1:
                # Rounding gives the number that the same value would have been if written in mV.
                values = np.round(values * self._scale, 11)
            yield values, first, None if beside is None else columns[-1]

    def _by_rows(self) -> Iterator[Block]:
        """Without a clock, each row is one sample."""
        others = (c.index for c in self._table.columns if c.index not in self._signal)
        idle_rows, per_row = 0, len(self._signal)
        for values, first, other in self._rows(None if self._interleaved else next(others, None)):
            counts = np.isfinite(first.values) | (first.marks & PLACEHOLDER > 0)
            if other:
                counts |= np.isfinite(other.values)
            if not idle_rows and counts.all():
                yield Block(values.ravel())
                continue
            rows = np.flatnonzero(counts)
            idle = np.diff(rows, prepend=-1 - idle_rows) - 1
            idle_rows = len(counts) - 1 - int(rows[-1]) if len(rows) else idle_rows + len(counts)
            if ((idle > 0) & (idle < _MIN_GAP_ROWS)).any():
                self._warn("rows without a value were skipped. If they are lost samples, write NaN")
            gaps = np.flatnonzero(idle >= _MIN_GAP_ROWS).tolist()
            yield from _spliced(
                values[rows].ravel(), {k * per_row: idle[k] * per_row for k in gaps}
            )

    def _by_clock(self, timing: Timing) -> Iterator[Block]:
        """Rows wait until those after them show whether a gap precedes them."""
        times, values, done = np.zeros(0), np.zeros(0), 0
        for piece in chain(self._stamped_rows(), [None]):
            if piece:
                times, values = np.append(times, piece[0]), np.append(values, piece[1])
            ready = len(times) - (HORIZON_ROWS if piece else 0)
            if ready <= done:
                continue
            gaps = {row - done: n for row, n in self._gaps(timing, times) if done <= row < ready}
            yield from _spliced(values[done:ready], gaps)
            done = min(ready, HORIZON_ROWS)
            times, values = times[ready - done :], values[ready - done :]

    def _stamped_rows(self) -> Iterator[tuple[Samples, Samples]]:
        assert self._time
        per_row = len(self._signal)
        for values, first, stamps in self._rows(self._time.column.index):
            assert stamps
            if self._time.column.index in self._zero_filled:
                stamps = stamps.without_zeros()
            times = stamps.values
            if not (counts := self._sample_rows(first, stamps)).all():
                times, values = times[counts], values[counts]
            yield np.repeat(times, per_row) if per_row > 1 else times, values.ravel()

    def _sample_rows(self, cells: Parsed, stamps: Parsed) -> NDArray[np.bool_]:
        """Which rows of a table with a clock stand for a sample, even a missing one."""
        # Words in place of a time make a remark or a total, whatever follows them.
        counts = np.isfinite(cells.values) & (stamps.marks & WORDS == 0)
        if not self._interleaved:
            counts |= np.isfinite(stamps.values) & (cells.marks & ABSENT > 0)
            counts |= (stamps.marks == ABSENT) & (cells.marks == ABSENT | PLACEHOLDER)
        return counts

    def _gaps(
        self, timing: Timing, times: Samples, quiet: bool = False
    ) -> Iterator[tuple[int, int]]:
        found = timing.inspect(times)
        if found.off_pace and not quiet:
            self._warn("the time column changes pace, so times and rates are wrong in places")
        for row, count in sorted((found.gaps | dict.fromkeys(found.steps_back, 0)).items()):
            if not 0 < count <= _MAX_GAP_S * self.info.fs:
                self._warn("the clock goes back, or on by over a day. One missing sample marks it")
                count = 1
            yield row, count


def _is_garbled(cells: Parsed) -> NDArray[np.bool_]:
    return np.isnan(cells.values) & (cells.marks & ABSENT == 0)


def _spliced(values: Samples, gaps: dict[int, int]) -> Iterator[Block]:
    """`values` with missing samples put in before some positions."""
    if not gaps:
        yield Block(values)
    elif sum(gaps.values()) <= len(values) and max(gaps.values()) < _OWN_BLOCK_SAMPLES:
        yield Block(np.insert(values, np.repeat(list(gaps), list(gaps.values())), np.nan))
    else:
        done = 0
        for position, count in gaps.items():
            yield Block(values[done:position])
            yield Block.gap(int(count)) if count > 1 else Block(np.full(1, np.nan))
            done = position
        yield Block(values[done:])
