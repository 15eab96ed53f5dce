"""Reads a text table as a recording."""

import logging
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from drivers.errors import EcgError
from drivers.files.channels import choose_unit
from drivers.files.recording import Choices, Recording, missing, skip_samples, supported_rate
from drivers.files.table import header, roles
from drivers.files.table.cells import ClockCells, is_missing
from drivers.files.table.layout import find_layout
from drivers.files.table.long_form import one_channel
from drivers.files.table.text import Text
from drivers.files.table.timing import HORIZON_ROWS, Timing
from drivers.source import MAX_FS, MIN_FS, Block, Samples, SignalInfo

log = logging.getLogger(__name__)

_HEAD_CHARS = 2**21
# Without a clock, this many rows in a row without a value are a gap. Fewer are just spacing.
_MIN_GAP_ROWS = 10
# A longer jump is a clock being set.
_MAX_GAP_S = 86400
# Peak to peak. A signal outside this was amplified, or is not in the unit that its heading claims.
_PLAUSIBLE_MV = (0.005, 50.0)


class TableRecording(Recording):
    def __init__(self, path: Path, choices: Choices) -> None:
        self.path = path
        self._warned: set[str] = set()
        self._text = Text(path)
        head = ""
        for piece in self._text.pieces():
            if len(head := head + piece) >= _HEAD_CHARS:
                break
        self._layout = find_layout(path, head)
        body = head.split("\n", len(self._layout.header))[-1]
        lead, row_words = choices.lead, ""
        if narrowed := one_channel(path, self._layout, body, lead):
            (self._layout, row_words), lead = narrowed, None
        columns = self._first_columns(body)
        signals = roles.signal_columns(columns)
        chosen, channel_words = roles.choose_signal(path, signals, lead)
        self._signal = [column.index for column in chosen]
        values = np.column_stack([column.values for column in chosen]).ravel()
        bytes_per_char = len("00".encode(self._text.encoding)) - len(
            "0".encode(self._text.encoding)
        )
        self._expected = len(values) * self._text.size // (len(head) * bytes_per_char)

        ecg = chosen[0]
        # Rows of other sensors may lie between those of the ECG.
        self._interleaved = np.diff(np.isnan(ecg.values)).mean() > 0.2
        others = [
            column.where(self._sample_rows(ecg.values, ecg.cells, column.values, column.cells))
            for column in columns
            if column.runs_one_way and column.index not in self._signal
        ]
        times = roles.find_time_columns(path, others, len(chosen), first=columns[0].index)
        self._time = times[0] if times else None
        fs, rate_words = self._choose_rate(choices.fs)
        scale, unit_words = self._choose_unit(ecg.heading, values, fs, choices.units)
        self._scale = scale or 1.0
        self.info = SignalInfo(
            fs,
            calibrated=scale is not None,
            description=f"text, {channel_words}{row_words}, {fs:g} Hz {rate_words}, {unit_words}",
            recorded_at=next(filter(None, (time.start for time in times)), None),
        )

    @property
    def expected_length(self) -> int:
        return self._expected

    def _first_columns(self, body: str) -> list[roles.Column]:
        kinds, headings = self._layout.columns, header.read_headings(self._layout)
        cells = self._layout.cut(body, list(kinds))
        table = np.array([kinds[k].convert(column) for k, column in zip(kinds, cells, strict=True)])
        filled = np.isfinite(table).any(axis=0)
        if filled.sum() < 3:
            raise EcgError(f"{self.path} holds next to no samples. Check the export.")
        return [
            roles.Column(k, headings[k], values, text, isinstance(kinds[k], ClockCells)).where(
                filled
            )
            for k, values, text in zip(kinds, table, cells, strict=True)
        ]

    def _choose_rate(self, given: float | None) -> tuple[float, str]:
        time = self._time
        measured = time.fs if time else None
        stated = header.stated_rates(self._layout)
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

    def _choose_unit(
        self, heading: header.Heading, values: Samples, fs: float, given: str | None
    ) -> tuple[float | None, str]:
        scale, words = choose_unit(heading.voltage or header.stated_unit(self._layout), given)
        known = values[np.isfinite(values)]
        if scale and not given and len(known):
            parts = np.array_split(known, max(1, int(len(known) / fs / 2)))
            size_mv = scale * np.median([np.ptp(part) for part in parts])
            if size_mv and not _PLAUSIBLE_MV[0] <= size_mv <= _PLAUSIBLE_MV[1]:
                return None, f"uncalibrated ({words} it would span {size_mv:.3g} mV; see --units)"
        return scale, words

    def _blocks_from(self, start: int) -> Iterator[Block]:
        pieces = self._by_clock(self._time.timing) if self._time else self._by_rows()
        if self._scale != 1:
            # Rounding gives the number that the same value would have been if written in mV.
            pieces = (np.round(piece * self._scale, 11) for piece in pieces)
        return skip_samples(pieces, start)

    def _rows(self, beside: int) -> Iterator[tuple[Samples, list[str], list[str]]]:
        """For each piece: a row of samples for each line, their cells, and those of `beside`."""
        to_skip = len(self._layout.header)
        for piece in self._text.pieces():
            body = piece.split("\n", to_skip)[-1]
            to_skip = max(0, to_skip - piece.count("\n"))
            *cells, other = self._layout.cut(body, [*self._signal, beside])
            columns = zip(self._signal, cells, strict=True)
            values = np.column_stack([self._layout.columns[k].convert(c) for k, c in columns])
            unread = (cells[0][row] for row in np.flatnonzero(np.isnan(values[:, 0])))
            if sum(not is_missing(cell) for cell in unread) > max(10, len(values) / 100):
                self._warn("many rows hold something other than a number, and give no sample")
            yield values, cells[0], other

    @staticmethod
    def _marked_missing(cells: list[str], values: Samples) -> NDArray[np.bool_]:
        """Rows that stand for a sample without giving one: `NaN`, `!` or a garbled number."""
        marked = np.zeros(len(cells), bool)
        for row in np.flatnonzero(np.isnan(values)):
            cell = cells[row].strip()
            marked[row] = bool(cell) and (is_missing(cell) or cell.lstrip("-")[:1].isdigit())
        return marked

    def _by_rows(self) -> Iterator[Samples]:
        """Without a clock, each row is one sample."""
        beside = next((k for k in self._layout.columns if k not in self._signal), self._signal[0])
        idle_rows = 0
        for values, cells, other in self._rows(beside):
            counts = np.isfinite(values[:, 0]) | self._marked_missing(cells, values[:, 0])
            if beside not in self._signal and not self._interleaved and not counts.all():
                counts |= np.isfinite(self._layout.columns[beside].convert(other))
            rows = np.flatnonzero(counts)
            idle = np.diff(rows, prepend=-1 - idle_rows) - 1
            idle_rows = len(counts) - 1 - int(rows[-1]) if len(rows) else idle_rows + len(counts)
            if ((idle > 0) & (idle < _MIN_GAP_ROWS)).any():
                self._warn("rows without a value were skipped. If they are lost samples, write NaN")
            gaps = np.flatnonzero(idle >= _MIN_GAP_ROWS).tolist()
            per_row = len(self._signal)
            yield from _spliced(
                values[rows].ravel(), {k * per_row: idle[k] * per_row for k in gaps}
            )

    def _by_clock(self, timing: Timing) -> Iterator[Samples]:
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
        column = self._time.column.index
        for values, cells, stamps in self._rows(column):
            times = self._layout.columns[column].convert(stamps)
            counts = self._sample_rows(values[:, 0], cells, times, stamps)
            yield np.repeat(times[counts], len(self._signal)), values[counts].ravel()

    def _sample_rows(
        self, values: Samples, cells: list[str], times: Samples, stamps: list[str]
    ) -> NDArray[np.bool_]:
        """Which rows of a table with a clock stand for a sample, even a missing one."""
        counts = np.isfinite(values)
        # Words in place of a time make a remark or a total, whatever follows them.
        for row in np.flatnonzero(np.isnan(times) & counts):
            counts[row] = not any(map(str.isalpha, stamps[row])) or is_missing(stamps[row])
        if not self._interleaved:
            empty = np.flatnonzero(np.isfinite(times) & ~counts)
            counts[empty] = [is_missing(cells[row]) for row in empty]
        return counts

    def _gaps(self, timing: Timing, times: Samples) -> Iterator[tuple[int, int]]:
        found = timing.inspect(times)
        if found.off_pace:
            self._warn("the time column changes pace, so times and rates are wrong in places")
        for row, count in sorted((found.gaps | dict.fromkeys(found.steps_back, 0)).items()):
            if not 0 < count <= _MAX_GAP_S * self.info.fs:
                self._warn("the clock goes back, or on by over a day. One missing sample marks it")
                count = 1
            yield row, count

    def _warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            log.warning("%s: %s.", self.path, text)


def _spliced(values: Samples, gaps: dict[int, int]) -> Iterator[Samples]:
    """`values` with missing samples put in before some positions."""
    if sum(gaps.values()) <= len(values):
        positions, counts = np.array(list(gaps), int), np.array(list(gaps.values()), int)
        yield np.insert(values, np.repeat(positions, counts), np.nan)
        return
    done = 0
    for position, count in gaps.items():
        yield values[done:position]
        yield from missing(count)
        done = position
    yield values[done:]
