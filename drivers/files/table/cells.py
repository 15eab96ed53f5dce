"""Turns the cells of one column into numbers, whichever way they are spelled."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from drivers.source import Samples

# Stands for a separator that was inside quotes.
QUOTED_COMMA = "\x01"

_MISSING = re.compile(r"[!?.]?|--?|n/?a|[-+]?(nan|inf(inity)?)|null|none|ovf|#n/?[av]|#[\w/]+[!?]")
_DIGITS = r"(?:\d+(?:[.,' ]\d+){0,8}[.,]?|[.,]\d+)(?:[eE][-+]?\d+)?"
_NUMBER = re.compile(
    r"(?P<label>(?:[>{ ]*[^\W\d][\w ()\[\]/-]{0,40})?[:=] *|[\[(](?!.*\)))?"
    rf"(?:[-+]? ?{_DIGITS}|\({_DIGITS}\)|{_DIGITS}-)"
    r"(?P<unit> ?[^\d\s.,:+-]{1,5})?",
    re.ASCII,
)
_ZONE = r"(?: ?(?P<sign>[-+])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?"
_CLOCK = re.compile(
    r"(?:(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)[T _]+)?"
    r"(?<![\d:])(?:(?P<hour>\d{1,4}):)?(?P<minute>\d{1,6}):(?P<second>\d\d?)(?!\d)"
    r"(?:[.,:](?P<fraction>\d{1,12}))?" + _ZONE,
    re.ASCII,
)
_COMPACT_CLOCK = re.compile(
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)[T_ -]?"
    r"(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)(?:[.,]?(?P<fraction>\d{1,9}))?" + _ZONE,
    re.ASCII,
)
_COMPACT_START = re.compile(r"20\d\d(0[1-9]|1[0-2])[0-3]\d[T_ -]?[0-2]\d[0-5]\d[0-5]\d")
_TO_SHAPE = bytes.maketrans(b"123456789\x01", b"000000000,")
_MAX_CELL = 80
# No ECG or clock comes near this, and sums of squares of it stay finite.
_MAX_VALUE = 1e30

# What a cell that gives no number holds: nothing, or a sign for nothing such as NaN; something in
# place of a sample, be it such a sign or a garbled number; words.
ABSENT, PLACEHOLDER, WORDS = 1, 2, 4


class Parsed(NamedTuple):
    """Part of a column."""

    values: Samples
    marks: NDArray[np.uint8]  # 0 wherever there is a value

    @classmethod
    def of(
        cls,
        values: Samples,
        texts: Callable[[np.ndarray], tuple[list[str], np.ndarray]] | None = None,
    ) -> "Parsed":
        """`texts` gives the different texts in some rows, and which of them each row has."""
        marks = np.zeros(len(values), np.uint8)
        if len(rows := np.flatnonzero(np.isnan(values))):
            spellings, which = texts(rows) if texts else (["nan"], np.zeros(len(rows), int))
            marks[rows] = np.array(list(map(_mark, spellings)))[which]
        return cls(values, marks)

    def without_zeros(self) -> "Parsed":
        zero = self.values == 0
        return Parsed(np.where(zero, np.nan, self.values), np.where(zero, ABSENT, self.marks))


def parse(kind: "Cells", cells: list[str]) -> Parsed:
    def texts(rows: np.ndarray) -> tuple[list[str], np.ndarray]:
        numbers: dict[str, int] = {}
        which = [numbers.setdefault(cells[row], len(numbers)) for row in rows.tolist()]
        return list(numbers), np.array(which)

    return Parsed.of(kind.convert(cells), texts)


def _mark(cell: str) -> int:
    cell = cell.strip()
    if is_missing(cell):
        return ABSENT | PLACEHOLDER * bool(cell)
    return PLACEHOLDER * cell.lstrip("-")[:1].isdigit() | WORDS * any(map(str.isalpha, cell))


def within_bounds(values: Samples) -> Samples:
    values[np.abs(values) > _MAX_VALUE] = np.nan
    return values


def bare(cell: str) -> str:
    return cell.replace(QUOTED_COMMA, ",").strip(" \t'")


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(bare(cell).lower()) is not None


def _match_number(cell: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(cell) if len(cell) <= _MAX_CELL else None


@dataclass(slots=True)
class NumberCells:
    """Numbers, perhaps with the same words around each, as in `ecg:512` or `0.12 mV`."""

    label: str = ""
    unit: str = ""
    # The mark between thousands, or "" for none. Settled by the first cells that hold a mark.
    grouping: str | None = None

    def accepts(self, cell: str) -> bool:
        match = _match_number(bare(cell))
        return match is not None and _words(match) == (self.label, self.unit)

    def convert(self, cells: list[str]) -> Samples:
        if not cells:
            return np.zeros(0)
        text = "\n".join(cells)
        *wording, _ = replace(self, grouping="").replacements()
        for old, new in wording:
            text = text.replace(old, new)
        if self.grouping is None and ("," in text or "." in text):
            self.grouping = _find_grouping(text)
        if self.grouping:
            text = text.replace(self.grouping, "")
        cells = text.replace(",", ".").split("\n")
        try:
            values = np.array(cells, np.float64)
        except ValueError:
            values = np.array([_unusual_number(cell) for cell in cells])
        return within_bounds(values)

    def replacements(self) -> list[tuple[str, str]]:
        """The steps from a cell to a plain number."""
        dropped = filter(None, (self.label, self.unit, "'", self.grouping))
        return [(QUOTED_COMMA, ","), *((words, "") for words in dropped), (",", ".")]


@dataclass(frozen=True, slots=True)
class ClockCells:
    """Times such as `0:01.250` or `2024-03-05T09:30:00.004+01:00`, as seconds.

    Only a date that starts with the year counts. Any other could be read two ways, and the time of
    day is enough to find the rate and the gaps.
    """

    pattern: re.Pattern[str] = _CLOCK
    label = unit = ""

    def accepts(self, cell: str) -> bool:
        return len(cell) <= _MAX_CELL and self.pattern.search(bare(cell)) is not None

    def convert(self, cells: list[str]) -> Samples:
        data = np.frombuffer("\n".join([*cells, ""]).encode(), np.uint8)
        ends = np.flatnonzero(data == ord("\n"))
        lengths = np.diff(ends, prepend=-1) - 1
        return self.convert_bytes(data, ends - lengths, lengths)

    def convert_bytes(self, data: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> Samples:
        """The same for cells that lie in one array of UTF-8."""
        seconds = np.full(len(starts), np.nan)
        for length in np.flatnonzero(np.bincount(lengths)[1 : _MAX_CELL + 1]) + 1:
            rows = np.flatnonzero(lengths == length)
            if len(rows) * length == len(data):
                cells = data.reshape(-1, length)
            else:
                cells = sliding_window_view(data, int(length))[starts[rows]]
            # Cells of one shape have their digits in the same places, so one match serves them all.
            for shape, alike in _by_shape(cells):
                if match := self.pattern.search(shape.decode("latin-1")):
                    seconds[rows[alike]] = _clock_seconds(match, cells[alike])
        return seconds


Cells = NumberCells | ClockCells


def recognise(cells: list[str]) -> Cells | None:
    """How to read a column, judged by some of its cells. None for text or an empty column."""
    filled = [bare(cell) for cell in cells if not is_missing(cell)]
    # As a number, 20240305093000.004 would leap at every minute.
    if sum(bool(_COMPACT_START.match(cell)) for cell in filled) > 0.9 * len(filled):
        return ClockCells(_COMPACT_CLOCK)
    spellings = Counter(_words(match) for cell in filled if (match := _match_number(cell)))
    for (label, unit), count in spellings.most_common(1):
        # A date such as 05.03.2024 has the shape of a grouped number.
        if count >= 0.4 * len(filled) and not re.fullmatch(r"\d+\.\d\d?\.\d+", filled[-1]):
            return NumberCells(label, unit)
    clock = ClockCells()
    return clock if sum(map(clock.accepts, filled)) > 0.6 * len(filled) else None


def _words(match: re.Match[str]) -> tuple[str, str]:
    return match["label"] or "", (match["unit"] or "").strip()


def _find_grouping(text: str) -> str:
    """Tell 1,024 among whole numbers from 1,024 among decimals."""
    if both := re.search(r"([.,])(?<=\d.)\d{3}(?:(?!\1)[.,]\d|\1\d{3})", text):
        return both[1]
    mark = max(",.", key=text.count)
    if re.search(rf"(?<!\d)0\{mark}|\{mark}(?!\d{{3}}(?!\d))", text):
        return ""  # as most columns of decimals show at once
    cells = [cell.strip(" -+()") for cell in text.split("\n")]
    marked = [cell for cell in cells if mark in cell]
    grouped = re.compile(rf"[1-9]\d{{0,2}}\{mark}\d{{3}}")
    whole = [int(cell) for cell in cells if len(cell) < 4 and cell.isdecimal()]
    if not whole or not all(map(grouped.fullmatch, marked)):
        return ""
    # A signal that crosses 1000 comes from the high hundreds, and goes on with a 1.
    lowest_lead = min(int(cell.partition(mark)[0]) for cell in marked)
    return mark if max(whole) >= 300 and lowest_lead <= 3 else ""


def _unusual_number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        pass
    cell = re.sub(r"(?<=\d) (?=\d{3})|(?<=[-+]) ", "", cell.strip())
    if accounting := re.fullmatch(r"\((.+)\)|(.+)-", cell):
        cell = "-" + (accounting[1] or accounting[2])
    try:
        return float(cell)
    except ValueError:
        return np.nan


def _by_shape(cells: np.ndarray) -> list[tuple[bytes, slice | np.ndarray]]:
    """Each arrangement of digits and other characters, and the rows that have it."""
    shapes, width = cells.tobytes().translate(_TO_SHAPE), cells.shape[1]
    if shapes == shapes[:width] * len(cells):
        return [(shapes[:width], slice(None))]
    kinds, which = np.unique(np.frombuffer(shapes, f"S{width}"), return_inverse=True)
    groups = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
    return list(zip(kinds.tolist(), groups, strict=True))


def _varying_places(cells: np.ndarray) -> np.ndarray:
    # NumPy is slow along a short axis, so many rows are laid side by side first.
    count, width = cells.shape
    long_rows = cells[: count // 64 * 64].reshape(-1, 64 * width)
    ends = [long_rows.min(axis=0, initial=255), long_rows.max(axis=0, initial=0)] * (count >= 64)
    extremes = np.concatenate([*ends, cells[-64:].ravel()]).reshape(-1, width)
    return np.ptp(extremes, axis=0) > 0


def _clock_seconds(match: re.Match[str], cells: np.ndarray) -> Samples:
    def field(name: str) -> Samples:
        places = range(*match.span(name))
        # A date, and often an hour, is the same in all the rows of a piece.
        rows = cells if varies[places.start : places.stop].any() else cells[:1]
        value = np.zeros(len(rows))
        for place in places:
            value *= 10
            value += rows[:, place] - ord("0")
        return value

    varies = _varying_places(cells)
    zone = 3600 * field("zone_hour") + 60 * field("zone_minute")
    seconds = 3600 * field("hour") + 60 * field("minute") + field("second")
    seconds = seconds + (zone if match["sign"] == "-" else -zone)
    if match["year"]:
        months = (12 * (field("year") - 1970) + field("month") - 1).astype(np.int64)
        days = months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
        seconds = seconds + 86400 * (days + field("day") - 1)
    return seconds + field("fraction") / 10 ** len(match["fraction"] or "")
