"""Text in which a line holds a whole list of samples, beside a name, a time or other facts.

    ECG: [338, 420, 388, ...]
    "2024-01-02 10:00:00",300,"184,205,198,..."
    {"t": 1704189600554, "ecg": [136, 215, 193, ...]}

It is offered as a table with one sample on each row.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from drivers.files.channels import ecg_term, fold, names_other_data
from drivers.files.table import header, roles
from drivers.files.table.cells import (
    QUOTED_COMMA,
    ClockCells,
    NumberCells,
    Parsed,
    bare,
    is_missing,
)
from drivers.files.table.columns import Column, Table
from drivers.files.table.header import Heading
from drivers.files.table.long_form import choose_rows
from drivers.files.table.text import MAX_LONG_ROWS, Text
from drivers.source import Samples

_TIME, _SIGNAL = 0, 1
_LIST = "\0"  # stands for a list while the rest of its line is taken apart
_FEWEST_VALUES = 3
# No device has this many channels, so the list runs along time.
_LONG_LIST = 1000
_MAX_CHANNELS = 64
_LINES_TRIED = 400
_CLOSING = {"[": "]", "(": ")", "{": "}", '"': '"'}
_NAMED = re.compile(
    r"(?P<before>.*?)(?P<name>[^\W\d][\w ()\[\]/-]{0,40}?) *(?<!\d\d)[:=] *(?P<value>.*)"
)
_CLOCK = ClockCells()


@dataclass(slots=True)
class _Packet:
    channel: str
    text: str  # the list
    fields: list[tuple[str, str]]  # the names and values of all else on its line
    is_enclosed: bool


class _Lists:
    """Finds lists with one separator."""

    def __init__(self, separator: str) -> None:
        self._separator = separator
        decimal = "." if separator == "," else ".,"
        digits = rf"(?:\d++(?:[{decimal}]\d*+)?|\.\d++)(?:[eE][-+]?\d++)?"
        number = rf"(?:[-+]?{digits}|(?i:nan|null|none))(?![\w:/-])"
        between = " +" if separator == " " else f" *{re.escape(separator)} *"
        more = rf"(?:{between}{number}){{{_FEWEST_VALUES - 1},}}+"
        self._run = re.compile(rf"(?<![\w.:+-]){number}{more}")
        self.names: list[str] = []  # of the cells of a line, from a heading above
        self._numbers = NumberCells(grouping="")

    def packets(self, line: str) -> list[_Packet]:
        runs = list(self._run.finditer(line))
        enclosed = [run for run in runs if self._is_enclosed(line, run)]
        # Beside a list in brackets or quotes, other numbers are cells of their own.
        runs = enclosed or sorted(runs, key=lambda run: len(run[0]))[-1:]
        for run in reversed(runs):
            line = line[: run.start()] + _LIST + line[run.end() :]
        if not runs:
            return []
        cells = _cells(line)
        names = self.names if len(self.names) == len(cells) else [""] * len(cells)
        fields = [field for pair in zip(names, cells, strict=True) for field in _fields(*pair)]
        others = [(name, value) for name, value in fields if _LIST not in value]
        tag = " ".join(value for _, value in others if ecg_term(value) or names_other_data(value))
        own = [name for name, value in fields for _ in range(value.count(_LIST))]
        if not tag and not any(own):
            tag = next((value for _, value in others if re.fullmatch(r"[^\W\d]\w*", value)), "")
        apart = bool(enclosed) or any(mark in line for mark in ";\t|".replace(self._separator, ""))
        return [
            _Packet(
                f"{tag} {name}".strip()[:100],
                run[0],
                others,
                (apart and len(cells) > 1) or bool(enclosed),
            )
            for name, run in zip(own, runs, strict=False)
        ]

    def values(self, packet: _Packet) -> Samples:
        return self._numbers.convert(packet.text.split(self._separator.strip(" ") or None))

    def _is_enclosed(self, line: str, run: re.Match[str]) -> bool:
        before = line[max(0, run.start() - 9) : run.start()].rstrip(" ")[-1:]
        after = line[run.end() : run.end() + 9].lstrip(" " + self._separator)[:1]
        quoted_whole = before == '"' and len(line.strip()) <= len(run[0]) + 2
        return _CLOSING.get(before) == after and not quoted_whole


class PacketTable(Table):
    def __init__(self, text: Text, kind: str, lists: _Lists, notes: list[str]) -> None:
        self.path, self.kind, self._text = text.path, kind, text
        self._lists, self.notes = lists, notes
        self._channel = ""
        self._stamp_field: int | None = None
        self._starts_with_stamp = False
        # With a long list for each stamp, the stated rate gives each sample its time.
        self._period: float | None = None

    @classmethod
    def find(cls, text: Text, lead: str | None, kind: str) -> "PacketTable | None":
        """None for any other kind of table."""
        head = text.head(turned=False)
        lines = head.split("\n")
        lists = _Lists(_separator(head))
        if not _has_lists(lists, list(filter(str.strip, lines))):
            return None
        first = next(k for k, line in enumerate(lines) if lists.packets(line))
        above = [line for line in lines[:first] if line.strip()]
        # A row of units may stand below the names.
        lists.names = max(
            map(_cells, above[:-3:-1]), key=lambda row: (len(row), len("".join(row))), default=[]
        )
        by_channel = defaultdict(list)
        for line in lines[first:]:
            for packet in lists.packets(line):
                by_channel[packet.channel].append(packet)
        table = cls(text, kind, lists, above)
        if not table._settle(by_channel, lead):
            return None
        table.expected_rows = (
            len(table.columns[0].values) * max(text.expected_chars, len(head)) // len(head)
        )
        return table

    def rows(self, wanted: Sequence[int]) -> Iterator[list[Parsed]]:
        for piece in self._text.pieces(turned=False):
            found = (packet for line in piece.split("\n") for packet in self._lists.packets(line))
            columns = self._columns([p for p in found if p.channel == self._channel])
            yield [columns[k] for k in wanted]

    def _settle(self, by_channel: dict[str, list[_Packet]], lead: str | None) -> bool:
        """Choose the channel and its clock. False if the lists run across channels, not time."""
        sizes = {name: sum(len(p.text) for p in packets) for name, packets in by_channel.items()}
        names = [name for name in sizes if name and not Heading(name).names_time] or list(sizes)
        # Short lists of settings stand beside the signals.
        names = [n for n in names if ecg_term(n) or sizes[n] > max(sizes.values()) / 1000]
        if not 0 < len(names) <= _MAX_CHANNELS:
            return False
        likeliest = max(names, key=lambda name: (bool(ecg_term(name)), sizes[name]))
        if not self._runs_along_time(by_channel[likeliest]):
            return False
        self._channel = names[0]
        if len(names) > 1:
            self.channels = choose_rows(self.path, names, lead)
            self._channel = names[self.channels.chosen]
        packets = by_channel[self._channel]
        self._starts_with_stamp = _first_values_rise(list(map(self._lists.values, packets)))
        fields = packets[0].fields
        self.notes = [
            *self.notes,
            *dict.fromkeys(f"{n}: {bare(v)}" for p in packets[:100] for n, v in p.fields if n),
        ]
        self._stamp_field = next((k for k, field in enumerate(fields) if _is_stamp(*field)), None)
        name, stamp = ("", "") if self._stamp_field is None else fields[self._stamp_field]
        is_clock_text = _CLOCK.accepts(stamp) and not self._starts_with_stamp
        rates = header.stated_rates(self.notes)
        if len(rates) == 1 and stamp and len(self._lists.values(packets[0])) >= _LONG_LIST:
            unit = (
                1.0
                if is_clock_text
                else Heading(name).seconds or roles.unix_unit(_stamps([stamp])[0])
            )
            self._period = unit and 1 / rates[0] / unit
        columns = self._columns(packets)
        self.columns = [
            Column(_SIGNAL, Heading(self._channel), columns[_SIGNAL], place="lists of samples")
        ]
        time = Column(
            _TIME, Heading(name or "time"), columns[_TIME], is_clock_text, place="their rows"
        )
        self.times_follow_notes = bool(self._period)
        if time.runs_one_way > 0:
            self.columns.insert(0, time)
        return True

    def _runs_along_time(self, packets: list[_Packet]) -> bool:
        lists = [self._lists.values(packet) for packet in packets[:2000]]
        if _first_values_rise(lists):
            lists = [values[1:] for values in lists]
        size = int(np.median([len(values) for values in lists]))
        if size >= _LONG_LIST or len(lists) < 3:
            return size >= 100
        if len({len(values) for values in lists}) == 1:
            table = np.array(lists)
            stamped = any(_is_stamp(*field) for field in packets[0].fields)
            return roles.rows_are_packets(self.path, table, stamped)
        along = np.nanmean(np.abs(np.diff(np.concatenate(lists))))
        shortest = min(map(len, lists))
        down = np.nanmean(np.abs(np.diff([values[:shortest] for values in lists], axis=0)))
        return bool(along < 0.8 * down)

    def _columns(self, packets: list[_Packet]) -> dict[int, Parsed]:
        lists = [self._lists.values(packet) for packet in packets]
        if self._starts_with_stamp:
            stamps, lists = np.array([v[0] for v in lists]), [v[1:] for v in lists]
        else:
            at = self._stamp_field
            stamps = _stamps(
                [p.fields[at][1] if at is not None and at < len(p.fields) else "" for p in packets]
            )
        sizes = np.array([len(values) for values in lists], int)
        ends = np.cumsum(sizes)
        times = np.full(sizes.sum(), np.nan)
        if self._period:
            within = np.arange(len(times)) - np.repeat(ends - sizes, sizes)
            times = np.repeat(stamps, sizes) + within * self._period
        else:
            times[ends - 1] = stamps  # a packet is stamped once it is complete
        return {_TIME: Parsed.of(times), _SIGNAL: Parsed.of(np.concatenate([np.zeros(0), *lists]))}


def _separator(head: str) -> str:
    """What stands between numbers most often. A comma may be a decimal mark."""
    counts = Counter(re.findall(r"\d *([,;\t| ]) *(?=[-+]?\d)", head[:100_000]))
    counts[","] = counts[","] * 4 // 5
    return counts.most_common(1)[0][0]


def _has_lists(lists: _Lists, lines: list[str]) -> bool:
    """Whether lines hold lists that are set apart, or that differ in length."""
    tried = lines[:: len(lines) // _LINES_TRIED | 1]
    found = [packets for line in tried if (packets := lists.packets(line))]
    packets = [packet for on_line in found for packet in on_line]
    if sum(len(packet.text) for packet in packets) < sum(map(len, tried)) / 5:
        return False
    if len(found) <= MAX_LONG_ROWS and not any(
        p.is_enclosed and (p.channel or p.fields) for p in packets
    ):
        return False  # each signal on one long line, which `Text` turns
    sizes = Counter(len(lists.values(packet)) for packet in packets)
    ragged = sizes.most_common(1)[0][1] < 0.9 * len(packets)
    return ragged or sum(packet.is_enclosed for packet in packets) > len(packets) / 2


def _cells(line: str) -> list[str]:
    line = re.sub(r'"[^"\0]*"', lambda quoted: quoted[0].replace(",", QUOTED_COMMA), line)
    return [cell.strip(" #'[]{}") for cell in re.split(r"[,;\t|]| -> ", line.replace('"', ""))]


def _fields(heading: str, cell: str) -> Iterable[tuple[str, str]]:
    """The names and values in a cell such as `300`, `fs: 300` or `10:00:00 ECG: [...]`."""
    if named := len(cell) < 200 and _NAMED.fullmatch(cell):
        before = named["before"].strip(" []")
        yield from [(heading, before)] if before else []
        yield from _fields(named["name"].strip(), named["value"].strip(" '[{"))
    elif _LIST in cell and (before := cell.partition(_LIST)[0].strip(" '[({")):
        stamp, _, name = before.rpartition(" ")
        yield from (
            [(heading, stamp), (name, _LIST)] if name[:1].isalpha() else [("", before), ("", _LIST)]
        )
    elif cell:
        yield heading, cell


def _is_stamp(name: str, value: str) -> bool:
    if _CLOCK.accepts(value):
        return True
    number = NumberCells().accepts(value) and "duration" not in fold(name)
    return number and (Heading(name).names_time or not name)


def _stamps(cells: list[str]) -> Samples:
    first = next((cell for cell in cells if not is_missing(cell)), "")
    return (_CLOCK if _CLOCK.accepts(first) else NumberCells(grouping="")).convert(cells)


def _first_values_rise(lists: list[Samples]) -> bool:
    """Whether a time or a number leads each list."""
    steps = np.diff([values[0] for values in lists])
    return len(steps) > 8 and bool(np.mean(steps > 0) > 0.9)
