"""Finds the separator, the columns and the first row of data."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path

import numpy as np

from drivers.errors import EcgError
from drivers.files.table.cells import QUOTED_COMMA, Cells, NumberCells, bare, is_missing, recognise

_BLANKS = " "
_ONE_COLUMN = ""
_MAX_COLUMNS = 2500
_SAMPLED_CELLS = 20_000
_QUOTED = re.compile(r'"[^"\n]*"')
_COMMA_NUMBER = re.compile(r"[-+(]?\d[\d.' ]*(,\d+)?(\.\d+)?([eE][-+]?\d+)?\)?( ?[^\d\s,]{1,3})?")
_ARROW = " -> "  # follows the time stamp in the Arduino serial monitor


@dataclass(frozen=True, slots=True)
class Dialect:
    separator: str
    # Quotes protect separators. Otherwise they are dropped, which also frees a row quoted whole.
    quoting: bool = False
    # Commas both separate columns and mark decimals, turn about.
    paired: bool = False

    def to_tabs(self, text: str) -> str:
        """The same lines, without quotes, and with one tab between cells and none elsewhere."""
        if '"' in text:
            if self.quoting:
                text = _QUOTED.sub(self._protect, text)
            # This is how a lone empty cell differs from an empty line.
            if '""' in text:
                text = re.sub(r'(?m)^""$', "nan", text)
            text = text.replace('"', "")
        if self.paired:
            text = re.sub(r"(\d),(\d+)", r"\1.\2", text)
        if self.separator == _BLANKS:
            text = text.replace(_ARROW, " ").replace("\t", " ")
            for run in (" " * 8, " " * 4, "  "):
                while run in text:
                    text = text.replace(run, " ")
            return text.replace("\n ", "\n").replace(" \n", "\n").strip(" ").replace(" ", "\t")
        if self.separator != "\t":
            text = text.replace("\t", " ")
        if ">" in text:
            text = text.replace(_ARROW, "\t")
        if self.separator == _ONE_COLUMN:
            # Spreadsheets pad each row to the width of the header.
            padded = "," in text and (",\n" in text + "\n" or "\n," in "\n" + text)
            return re.sub(r"(?m)^,+|(?<!,),+$", "", text) if padded else text
        return text.replace(self.separator, "\t")

    def delimited(self, text: str) -> tuple[str, str]:
        """As `to_tabs`, with the mark that is now between cells. Plain text stays as it is."""
        plain = self.separator in (",", ";", "|") and not self.paired
        if plain and not any(mark in text for mark in '"\t>'):
            return text, self.separator
        return self.to_tabs(text), "\t"

    def split(self, line: str) -> list[str]:
        return self.to_tabs(line).split("\t")

    def _protect(self, quoted: re.Match[str]) -> str:
        return quoted[0].replace(self.separator, QUOTED_COMMA if self.separator == "," else "_")


@dataclass(frozen=True, slots=True)
class Layout:
    dialect: Dialect
    width: int
    columns: dict[int, Cells]  # those that hold numbers or times
    header: list[str]  # the lines above the data
    only: tuple[int, str] | None = None  # a column, and its text in the rows that count
    # The header ends with a row of numbers that are known to be no samples.
    has_numeric_heading: bool = False

    def cut(self, text: str, wanted: Sequence[int]) -> list[list[str]]:
        """The cells of some columns, one for each line of `text` that counts."""
        text = self.dialect.to_tabs(text)
        rows, stride = text.count("\n"), self.width + 1
        cells = text.replace("\n", "\t\n\t").split("\t")[:-1]
        if len(cells) != rows * stride or cells[self.width :: stride].count("\n") != rows:
            cells = [cell for line in text.split("\n")[:-1] for cell in self._fitted(line)]
            stride = self.width
        columns = [cells[column::stride] for column in wanted]
        if self.only is None:
            return columns
        tag_column, tag = self.only
        counts = [bare(cell) == tag for cell in cells[tag_column::stride]]
        return [list(compress(column, counts)) for column in columns]

    def _fitted(self, line: str) -> list[str]:
        cells = line.split("\t")
        if len(cells) < self.width and self.dialect.separator == _BLANKS:
            del cells[1:]  # there is no telling which cell is the empty one
        return (cells + [""] * self.width)[: self.width]


def find_layout(path: Path, head: str) -> Layout:
    lines = head.split("\n")[:-1]
    with_digits = list(filter(re.compile(r"\d").search, lines))
    body = with_digits[min(len(with_digits) // 2, 200) :]
    if body:
        dialect = _find_dialect(path, body)
        width = min(_usual_width(dialect, body)[0], _MAX_COLUMNS)
        sample = _spread(body, min(400, _SAMPLED_CELLS // width))
        cells = Layout(dialect, width, {}, []).cut("\n".join(sample) + "\n", range(width))
        columns = {k: kind for k in range(width) if (kind := recognise(cells[k]))}
        if columns and (start := _first_data_row(dialect, columns, lines)) is not None:
            columns = dict(sorted((_sparse_clocks(dialect, width, body) | columns).items()))
            start = _with_damaged_rows(Layout(dialect, width, columns, []), lines, start)
            counts = _counts_the_samples(dialect, lines[:start], lines[start])
            numbered = start == 1 and _numbers_the_columns(dialect.split(lines[0]), lines[1:])
            header = lines[: start + counts]
            return Layout(dialect, width, columns, header, has_numeric_heading=counts or numbered)
    raise EcgError(
        f"{path} holds no table of samples. "
        "Give a recording such as WFDB or EDF, or text with one sample on each line."
    )


def listed_channels(header: list[str]) -> list[tuple[str, str]]:
    """The names and units that BIOPAC lists, each on a line of its own, after `2 channels`."""
    lines = [line.strip(' \t,;"') for line in header[-200:]]
    for number, line in enumerate(lines):
        if count := re.fullmatch(r"(\d\d?) channels?", line, re.IGNORECASE):
            listed = lines[number + 1 :][: 2 * int(count[1])]
            if len(listed) == 2 * int(count[1]):
                return list(zip(listed[::2], listed[1::2], strict=True))
    return []


def _counts_the_samples(dialect: Dialect, header: list[str], line: str) -> bool:
    """Whether this is the row in which BIOPAC gives the length of each channel."""
    counts = [cell.strip() for cell in dialect.split(line) if cell.strip()]
    lengths = all(re.fullmatch(r"[1-9]\d{0,2}([,.' \x01]?\d{3})+|[1-9]\d\d", n) for n in counts)
    return lengths and len(counts) == len(listed_channels(header))


def _sparse_clocks(dialect: Dialect, width: int, body: list[str]) -> dict[int, Cells]:
    """Columns with a time on only one row of each packet, which a sample of the rows can miss."""
    rows = body[: 5 * _SAMPLED_CELLS // width]
    cut = Layout(dialect, width, {}, []).cut("\n".join(rows) + "\n", range(width))
    clocks = {}
    for k, column in enumerate(cut):
        filled = list(filter(str.strip, column))
        if len(filled) < len(rows) / 2 and (kind := recognise(filled[:400])):
            steps = np.diff(kind.convert(filled))
            if len(steps) >= 3 and np.mean(steps > 0) > 0.9:
                clocks[k] = kind
    return clocks


def _spread(lines: list[str], count: int) -> list[str]:
    # An odd stride, so that it cannot keep in step with alternating lines.
    return lines[:: len(lines) // count | 1]


def _usual_width(dialect: Dialect, body: list[str]) -> tuple[int, float]:
    """The commonest number of cells, and the share of rows that have it."""
    widths = Counter(len(dialect.split(line)) for line in _spread(body, 200))
    width, count = widths.most_common(1)[0]
    return width, count / widths.total()


def _find_dialect(path: Path, body: list[str]) -> Dialect:
    sample = [line.rpartition(_ARROW)[2] for line in _spread(body, 200)]
    outside_quotes = [_QUOTED.sub("q", line) for line in sample]
    quoted_whole = outside_quotes.count("q") > len(sample) / 2
    visible = sample if quoted_whole else outside_quotes

    def dialect(separator: str) -> Dialect:
        protected = any(separator in cell for line in sample for cell in _QUOTED.findall(line))
        return Dialect(separator, quoting=protected and not quoted_whole)

    def common(pattern: str) -> bool:
        return sum(bool(re.search(pattern, line)) for line in visible) > len(visible) / 2

    for separator in ";|":
        if common(re.escape(separator)):
            return dialect(separator)
    for separator in ",\t":
        if common(f"^q?{separator}|{separator}q?$") and _sparse_clocks(dialect(separator), 2, body):
            return dialect(separator)
    if common(r"[^,]\t") and not common(r",\s"):
        # Tabs that only line the columns up come in varying numbers.
        aligned = _usual_width(Dialect("\t"), body)[1] < 0.9 <= _usual_width(Dialect(" "), body)[1]
        return dialect(_BLANKS if aligned else "\t")
    if not any("," in line for line in visible):
        grouped = all(re.fullmatch(r"\s*-?\d{1,3}( \d{3})?(\.\d+)?\s*", line) for line in sample)
        if not common(r"[\d\]]\s+[-+.\w]") or (grouped and not common(r"\d \d")):
            return Dialect(_ONE_COLUMN)
        return dialect(_BLANKS)
    rows = [line.rpartition(_ARROW)[2].strip(' \t",') for line in body[:3000]]
    if not common(r",\s") and common(r"\d\s+[-+]?\d+(,\d+)?([eE][-+]?\d+)?\s*$"):
        return dialect(_BLANKS)
    if not dialect(",").quoting and _is_one_column(rows):
        return Dialect(_ONE_COLUMN)
    if _has_split_decimals(rows):
        if _usual_width(Dialect(","), rows) not in ((4, 1), (6, 1), (8, 1)):
            raise EcgError(
                f"{path} uses commas both between columns and as decimal marks. "
                "Save it again with semicolons or tabs between the columns."
            )
        return Dialect(",", paired=True)
    return dialect(",")


def _is_one_column(rows: list[str]) -> bool:
    """Tell `-145,098`, a decimal, from `40,380`, two columns."""
    numbers = [row for row in rows if _COMMA_NUMBER.fullmatch(row)]
    if len(numbers) < 0.9 * len(rows):
        return False
    if sum("," not in row for row in numbers) > 0.3 * len(numbers):
        return True
    pairs = [
        pair.groups() for row in numbers if (pair := re.match(r"(-?\d{1,18}),(\d{1,18})$", row))
    ]
    if len(pairs) < len(numbers) / 2:
        # With a point before the comma, it is 1.024,5 or else a decimal and a whole number.
        firsts = NumberCells().convert([row.partition(",")[0] for row in numbers])
        if _keeps_rising(firsts):
            return False
        return not any(
            re.search(r"\.(?!\d{3}[.,])\d*,|^-?0\.|,(?!\d{3}\.)\d*\.", r) for r in numbers
        )
    before, after = zip(*pairs, strict=True)
    if "-0" in before:
        return True
    left, right = np.array(before, float), np.array(after, float)
    if _keeps_rising(left) or _keeps_rising(right):
        return False
    if any(len(digits) > 1 and digits[0] == "0" for digits in after):
        return True
    # Decimals have a fixed length, or have lost their trailing zeros.
    if len(set(map(len, after))) > 1 and any(digits[1:].endswith("0") for digits in after):
        return False
    # The decimals of a signal that spans many units jump about; a second channel does not.
    return len(set(before)) < 8 or np.abs(np.diff(right)).mean() > 0.7 * right.std()


def _keeps_rising(values: np.ndarray) -> bool:
    """As a clock or a counter does, and no signal."""
    steps = np.diff(values)
    return bool((steps > 0).sum() > 4 * (steps < 0).sum() + 4)


def _has_split_decimals(rows: list[str]) -> bool:
    """Whether rows like `0,004,-0,145` hold two numbers, and not four."""
    whole = [row for row in rows if re.fullmatch(r"-?\d+(,-?\d+){2,}", row)]
    if len(whole) < 0.9 * len(rows):
        return False
    padded = sum(bool(re.search(r",0\d", row)) for row in whole)
    return any(re.search(r"(^|,)-0,", row) for row in whole) or 0.03 < padded / len(whole) < 0.4


def _first_data_row(dialect: Dialect, columns: dict[int, Cells], lines: list[str]) -> int | None:
    """The first of three rows in a row that look like the body."""
    run: list[int] = []
    for number, line in enumerate(lines):
        cells = dialect.split(line)
        # Above the samples, a dash is a unit that was left out, or a rule.
        is_blank = not "".join(cells).strip(" " if run else " -")
        if is_blank or (number == 0 and _numbers_the_columns(cells, lines[1:])):
            continue
        filled = [
            (k, kind) for k, kind in columns.items() if not is_missing("".join(cells[k : k + 1]))
        ]
        lone = not filled or len(cells) == 1 < len(columns)
        worded = lone and not all(map(is_missing, cells))
        if worded or not all(kind.accepts(cells[k]) for k, kind in filled):
            run = []
        elif len(run := [*run, number]) == 3:
            return run[0]
    return None


def _with_damaged_rows(layout: Layout, lines: list[str], start: int) -> int:
    """Move the start up over rows that a bad cell hid, but whose times lead on to the others."""
    first = max(0, start - 10)
    cut = layout.cut("\n".join(lines[first : start + 20]) + "\n", list(layout.columns))
    for kind, cells in zip(layout.columns.values(), cut, strict=True):
        # A copy, so that these few cells do not settle how the column is spelled.
        steps = np.diff(replace(kind).convert(cells))
        above, below = steps[: start - first], steps[start - first :]
        if len(below) > 10 and (below > 0).all():
            fitting = (above > 0) & (above < 1.5 * below.max())
            return start - int(fitting[::-1].cumprod().sum())
    return start


def _numbers_the_columns(cells: list[str], below: list[str]) -> bool:
    """The header that pandas writes for columns without names: `0`, `0,1,2` or `,0,1`."""
    if cells == ["0"]:
        # It is a sample, unless the signal is far from zero.
        values = NumberCells().convert(below[:20])
        return len(values) > 1 and bool(abs(values[0]) > 5 * np.abs(np.diff(values)).max())
    names = cells[1:] if cells[0] == "" else cells
    return len(cells) > 1 and names == [str(k) for k in range(len(names))]
