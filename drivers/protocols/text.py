"""Lines of text, as Arduino sketches print them: `512`, `1040,512`, `ecg:512`, `!` for leads off.

The first lines decide which kind of line carries the signal, and in which column. Other readable
lines, such as a boot banner or a heart rate, are passed over.
"""

import math
import re
from collections import Counter
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from drivers.protocols.base import (
    TEN_BIT_MV,
    TEN_BITS,
    Decoder,
    DeviceProtocol,
    Firmware,
    Format,
    Run,
    append_run,
    to_count,
)

MAX_LINE = 200
LINES_TO_LEARN = 64
# A time column that advances by more than this many usual steps marks lost lines.
GAP_STEPS = 5
MAX_STEPS = 1e9

_LINE_END = re.compile(rb"[\r\n]")
_FIELD = re.compile(
    r"(?:>?([A-Za-z_][\w ]*+)[:=]\s*)?([-+]?(?:\d{1,18}(?:\.\d*)?|\.\d+)(?:[eE](?:-\d+|\+?0?\d))?)"
    # A unit. Without a label only an ECG's will do, since `72 bpm` and `3.3 V` are remarks.
    r"(?(1)(?: ?(?:[mun]?V|[mu]?s|bpm|BPM))?|(?: ?[mu]V)?)"
    r"(?:[\s,;]+|$)"
)
_LEADS_OFF = re.compile(r"(?:\w+[:=])?[\d\s,;.]*!|leads? off\W*", re.IGNORECASE)
_WORD = re.compile(r"[A-Za-z]{2}")
_NOT_A_NUMBER = ("nan", "inf", "ovf")
_TIME_LABELS = ("t", "time", "timestamp", "ms", "us", "millis", "micros", "index")


class Row(NamedTuple):
    # One for each value, in lower case; empty where the value has none.
    labels: tuple[str, ...]
    values: list[float]


LEADS_OFF = Row((), [])


def parse_row(line: str) -> Row | None:
    labels, values, at = [], [], 0
    while field := _FIELD.match(line, at):
        labels.append((field[1] or "").strip().lower())
        values.append(float(field[2]))
        at = field.end()
    if values and at == len(line):
        return Row(tuple(labels), values)
    return LEADS_OFF if _LEADS_OFF.fullmatch(line) else None


class TimeColumn:
    """Turns timestamps or line numbers, in any unit, into sample positions."""

    def __init__(self, index: int, step: float) -> None:
        self.index = index
        self._step = step
        self._last: float | None = None
        self._highest = -math.inf
        self._position = 0

    def position(self, stamp: float | None) -> int | None:
        """None where the stamps cannot tell: at a line without one, or after a step back."""
        last, self._last = self._last, stamp
        self._position += 1
        if last is None or stamp is None or stamp < last:
            return None
        if stamp > self._highest:
            # Coming back after a step back is no loss.
            last, self._highest = max(last, self._highest), stamp
        steps = min((stamp - last) / self._step, MAX_STEPS)
        if steps > GAP_STEPS:
            self._position += round(steps) - 1
        elif steps:
            self._step += (stamp - last - self._step) / 1000
        return self._position


def find_time_column(rows: list[Row]) -> TimeColumn | None:
    labels = rows[0].labels
    if len(labels) == 1:
        return None
    for index, label in enumerate(labels):
        stamps = [row.values[index] for row in rows]
        steps = [after - before for before, after in pairwise(stamps)]
        # One step back is a restart or a wrap. A signal turns more often, or rests.
        rising = sum(step < 0 for step in steps) <= 1 and steps.count(0) < 0.6 * len(steps)
        if rising and (label in _TIME_LABELS or not (index or label)):
            return TimeColumn(index, median(step for step in steps if step > 0))
    return None


class TextDecoder(Decoder):
    format = Format("Text lines", None)

    def __init__(self, lead: str | None = None) -> None:
        self._lead = lead and lead.lower()
        self._first_rows: list[Row] = []
        self._labels: tuple[str, ...] | None = None
        self._column = 0
        self._time: TimeColumn | None = None
        self._damaged = 0
        self.reset()

    def reset(self) -> None:
        self._rest = b""
        self._at_first_line = True

    def feed(self, data: bytes) -> list[Run]:
        *lines, rest = _LINE_END.split(self._rest + data)
        self._rest = rest[: MAX_LINE + 1]
        if lines and self._at_first_line:
            # It may have lost its start.
            del lines[0]
            self._at_first_line = False
        runs: list[Run] = []
        for raw in lines:
            line = raw[: MAX_LINE + 1].decode("utf-8", "replace").strip()
            if not line:
                continue
            row = parse_row(line) if len(raw) <= MAX_LINE and line.isascii() else None
            if row is None:
                self._pass_over(line)
            elif self._labels is not None or (row is LEADS_OFF and not self._first_rows):
                self._take(row, runs)
            else:
                self._first_rows.append(row)
                if len(self._first_rows) == LINES_TO_LEARN:
                    self._learn(runs)
        return runs

    def _pass_over(self, line: str) -> None:
        readable = line.replace("\t", " ").isprintable() and "\ufffd" not in line
        is_remark = readable and _WORD.search(line) and line not in _NOT_A_NUMBER
        if self.packets and not is_remark:
            self._count_damage()

    def _count_damage(self) -> None:
        self.corrupt += 1
        self._damaged += 1

    def _learn(self, runs: list[Run]) -> None:
        rows, self._first_rows = self._first_rows, []
        kinds = Counter(row.labels for row in rows if row is not LEADS_OFF)
        common = [labels for labels, n in kinds.most_common() if n >= LINES_TO_LEARN // 4]
        if common:
            labels = next((kind for kind in common if self._by_label(kind) is not None), common[0])
            self._choose_column([row for row in rows if row.labels == labels])
        for row in rows:
            if row is LEADS_OFF or row.labels == self._labels:
                self._take(row, runs)

    def _by_label(self, labels: tuple[str, ...]) -> int | None:
        for index, label in enumerate(labels):
            if label == self._lead or (not self._lead and ("ecg" in label or "ekg" in label)):
                return index
        return None

    def _choose_column(self, rows: list[Row]) -> None:
        labels = rows[0].labels
        time = find_time_column(rows)
        signals = [index for index in range(len(labels)) if not time or index != time.index]
        numbered = {str(number): index for number, index in enumerate(signals, 1)}
        column = self._by_label(labels)
        if column is None:
            column = numbered.get(self._lead or "1")
        if column is None:
            choices = ", ".join(labels[index] or number for number, index in numbered.items())
            self.complaint = f"The lines have no lead {self._lead!r}. Choose from: {choices}."
            return
        self._labels, self._column, self._time = labels, column, time
        if len(labels) > 1 or labels[0]:
            self.format = Format(f"Text lines, {labels[column] or f'column {column + 1}'}", None)

    def _take(self, row: Row, runs: list[Run]) -> None:
        lead_off = row is LEADS_OFF
        if not lead_off and row.labels != self._labels:
            if not any(row.labels):
                self._count_damage()
            return
        position = None
        if self._time:
            position = self._time.position(None if lead_off else row.values[self._time.index])
        value = 0.0 if lead_off else row.values[self._column]
        append_run(runs, Run([value], position, lead_off, self._damaged))
        self._damaged = 0
        self.packets += 1


class TextFirmware(Firmware):
    """An AD8232 on an Arduino, at the rate that 9600 baud allows."""

    fs = 192.0
    banner = b"AD8232 ready\r\n"

    def packet(self, mv: list[float], lead_off: bool) -> bytes:
        return b"!\r\n" if lead_off else b"%d\r\n" % to_count(mv[0], TEN_BIT_MV, TEN_BITS)


PROTOCOL = DeviceProtocol(TextDecoder, TextFirmware, bauds=(9600, 115200, 57600))
