"""Reads column names, units and the sampling rate from the lines above a table."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from drivers.files.channels import ecg_term, fold, sensor_term, voltage_unit
from drivers.files.table.cells import bare
from drivers.files.table.layout import Layout, listed_channels
from drivers.source import MAX_FS, MIN_FS

_MAX_LINE = 20_000
_MAX_NAME = 100
_SECONDS_PER_UNIT = {
    r"s|se[ck]s?|seconds?|sekunden?|secondes?|segundos?|с|сек|秒": 1.0,
    r"ms|mse[ck]s?|millis?|millise[ck]\w*|мс": 1e-3,
    r"[uμ]s|[uμ]se[ck]s?|micros?|mi[ck]rose[ck]\w*|мкс": 1e-6,
    r"ns|nse[ck]s?|nanos?|nanose[ck]\w*": 1e-9,
    r"mins?|minute[ns]?": 60.0,
    r"hours?": 3600.0,
    r"days?": 86400.0,
}
_TIME_NAME = re.compile(
    r"time|stamp|elapsed|clock|epoch|date|zeit|temps|tiempo|tempo|tijd|czas|время|[時时][間间刻]"
    r"|^(t|ts|tid)\b"
)
_OTHER_UNIT = re.compile(r"[hms:.]{5,}.*|[-#%g1]|a\.?u\.?|adc|adu|lsb|raw|counts?|bpm|no.?units?")

_VALUE = r"(?P<value>\d{1,9}(?:[.,' ]\d{1,15})?(?:[.,]0+)?(?:e[-+]?\d\d?)?)"
_GAP = r"(?P<gap>[^\d\n]{0,24}?)(?<![a-z_])"
_RATE = re.compile(
    r"(?:sampl\w*[ _.-]*(?:rate|freq|hz)|samples[ _]*(?:per|/)[ _]*s|sampled at|data[ _]?rate"
    r"|(?<![a-z])(?:fs|sr|srate|sfreq|sps)(?![a-z])|(?:^|[#{,;] ?)(?:rate|freq(?:uency)?)\b"
    r"|abtast(?:rate|freq)|messrate|chantillonnage|muestreo|campionamento|amostragem|дискретизации"
    rf"|采样[率频]|サンプ[ルリ]){_GAP}{_VALUE}[\s,;]*(?P<unit>khz)?"
)
_INTERVAL = re.compile(
    r"(?:(?:sampl\w*[ _]*|^\W*)(?:interval|period)|delta[ _]?[xt]\b|^\W*dt\b|abtastintervall)"
    rf"{_GAP}{_VALUE}[\s,;]*(?P<unit>[^\W\d]*)"
)
_PER_SAMPLE = re.compile(rf"(?P<gap>){_VALUE} ?(?P<unit>[^\W\d]+)/sample")
_ANY_HERTZ = re.compile(
    rf"(?<![\d.-]){_VALUE}[ ,;\t]?(?:hz|her[tc]\w*|гц|герц|赫|ヘルツ|sps|samples/s)"
)
_NOT_SAMPLING = re.compile(
    r"filt|pass|band|notch|mains|cut|range|[lh]pf|\b[lh]p\b|\d ?(-|to) ?\d+ ?hz"
)
_SENSOR_FIELD = re.compile(
    r"(?i)(?:^|[#{,] ?)\W*(?:(?:sensor|signal|data)[ _]?type|sensor|signal|modality)\b\W+(\w+)"
)
_REMARK = re.compile(r"(#|%|//) ")
_CHANNEL_NUMBER = r"(?i)\W*(?:ch(?:an(?:nel)?)?|kanal)[ _]?(\d{1,3})"


@dataclass(frozen=True, slots=True)
class Heading:
    """What is written over one column."""

    name: str = ""
    unit: str = ""

    @property
    def voltage(self) -> str | None:
        # A lone V names a chest lead, and a number in brackets is a scale of unknown meaning.
        if re.search(r"(^|lead )v$|[(\[][^)\]]*\d[^)\]]*v[)\]]|v/", fold(self.name)):
            return voltage_unit(self.unit)
        words = [self.unit, *reversed(_words(self.name))]
        return next(filter(None, map(voltage_unit, words)), None)

    @property
    def seconds(self) -> float | None:
        words = [self.unit, *reversed(_words(self.name))]
        return next(filter(None, map(_seconds_per, words)), None)

    @property
    def names_time(self) -> bool:
        return bool(self.seconds or _TIME_NAME.search(fold(self.name)))


def read_headings(layout: Layout) -> dict[int, Heading]:
    rows = [row for line in _telling_lines(layout.header)[:-6:-1] if (row := _as_row(layout, line))]
    unit_rows = [row for row in rows if _is_unit_row(row)]
    name_rows = [*_json_names(layout), *(row for row in rows if row not in unit_rows)]
    blank = [""] * layout.width
    names = next(filter(_has_known_name, name_rows), name_rows[0] if name_rows else blank)
    units = unit_rows[0] if unit_rows else blank
    if listed := listed_channels(layout.header):
        # Any column before those of the channels is the time, headed by its unit.
        names, units = list(rows[0] if rows else blank), list(blank)
        for k, (name, unit) in zip(reversed(layout.columns), reversed(listed), strict=False):
            names[k], units[k] = name[:_MAX_NAME], unit
    elif described := _described_channels(layout.header):
        names = [f"{name} {described.get(_channel_number(name), '')}".strip() for name in names]
    return {k: Heading(names[k]) for k in range(layout.width)} | {
        k: Heading(cells.label.strip(">{[( :=") or names[k], cells.unit or units[k])
        for k, cells in layout.columns.items()
    }


def ends_in_damaged_row(layout: Layout) -> bool:
    """Whether the last lines above the data look like rows of it.

    The data starts with three sound rows, so a damaged one takes up to two more into the header.
    """
    if layout.has_numeric_heading:
        return False
    labels = tuple(cells.label for cells in layout.columns.values() if cells.label)
    lines = [line for line in _telling_lines(layout.header) if not _REMARK.match(line)]
    wordless = False
    for line in lines[:-4:-1]:
        if line.startswith(labels):
            return True
        if stated_rates([line]):
            return False
        has_word = re.search(r"[^\W\d]{3}", line)
        if re.match(r"\W*\d", line) and not has_word:
            return True
        if (row := _as_row(layout, line)) and (_has_known_name(row) or _is_unit_row(row)):
            return wordless
        # This could be a name, unless the names are found above it.
        wordless = wordless or not has_word
    return False


def stated_sensor(notes: Sequence[str]) -> str | None:
    """The sensor in a line such as `Signal type: PPG`, if the header speaks of no ECG."""
    lines = _telling_lines(notes)
    if any(re.search("e[ck]g", line, re.IGNORECASE) for line in lines):
        return None
    values = (match[1] for line in lines for match in _SENSOR_FIELD.finditer(line))
    return next(filter(None, map(sensor_term, values)), None)


def stated_unit(notes: Sequence[str]) -> str:
    """The unit in a line such as `Einheit,µV`, if the header gives just one."""
    units = set()
    for line in _telling_lines(notes):
        cells = [cell for cell in re.split(r"[,;:=\t|]", line) if fold(cell)]
        units |= {voltage_unit(cell) for cell in cells[1:] if len(cells) == 2}
        named = re.findall(r"(?:\bunits?|\bin)\b\W+(\w+)(?![\w/])", fold(line))
        units |= set(map(voltage_unit, named))
    found = list(filter(None, units))
    return found[0] if len(found) == 1 else ""


def stated_rates(notes: Sequence[str]) -> list[float]:
    """Every different sampling rate that the header gives."""
    lines = [fold(line).replace('"', "") for line in _telling_lines(notes)]
    of_ecg = [line for line in lines if ecg_term(line.replace("rate", ""))]
    if len(rates := {rate for line in of_ecg for rate in _named_rates(line)}) == 1:
        return list(rates)
    rates = {rate for line in lines for rate in _named_rates(line)}
    # In any other language, a frequency that can be nothing else. Filters end at 100 or 150 Hz.
    return sorted(rates) or sorted(
        {
            rate
            for line in lines
            if not _NOT_SAMPLING.search(line)
            for match in _ANY_HERTZ.finditer(line)
            if MIN_FS < (rate := _hertz(match["value"])) <= MAX_FS and rate != 150
        }
    )


def _named_rates(line: str) -> Iterator[float]:
    for match in () if re.search(r"bpm|/min|baud", line) else _RATE.finditer(line):
        if match["unit"] or "khz" in match["gap"]:
            yield 1000 * _decimal(match["value"])
        elif rate := _hertz(match["value"]):
            yield rate
    for match in (*_INTERVAL.finditer(line), *_PER_SAMPLE.finditer(line)):
        unit = _seconds_per(match["unit"]) or Heading(match["gap"]).seconds or 1.0
        if 0 < (interval := _decimal(match["value"]) * unit) < 0.1:
            yield round(1 / interval, 6)


def _decimal(text: str) -> float:
    try:
        return float(re.sub("[' ]", "", text).replace(",", "."))
    except ValueError:
        return 0.0


def _hertz(text: str) -> float:
    first, _, second = text.partition(",")
    if first == second:  # one rate for each channel
        return float(first)
    # No ECG is sampled at one or two hertz, so 1,000 is a thousand.
    grouped = re.fullmatch(r"([12])[.,' ](\d{3})([.,]0+)?", text)
    return float(grouped[1] + grouped[2]) if grouped else _decimal(text.partition(" ")[0])


def _seconds_per(word: str) -> float | None:
    word = fold(word).strip("()[] ")
    return next((s for rule, s in _SECONDS_PER_UNIT.items() if re.fullmatch(rule, word)), None)


def _words(name: str) -> list[str]:
    name = re.sub(r"(?i)(?<![^\W_])([mnuµμ])[ _-]v(?![^\W_])", r"\1V", name)  # u_V is no volt
    # Splits timeMs, but not mV.
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name))


def _telling_lines(notes: Sequence[str]) -> list[str]:
    return [line[:_MAX_LINE] for line in notes[-1000:] if re.search(r"[^\W_]", line)]


def _described_channels(notes: Sequence[str]) -> dict[str, str]:
    """From lines such as `Channel 2: ECG (mV)`, which explain a heading such as `CH2`."""
    found = (
        re.fullmatch(_CHANNEL_NUMBER + r" ?[:=] *(.+)", line) for line in _telling_lines(notes)
    )
    return {match[1]: match[2].strip(' \t,;"')[:_MAX_NAME] for match in found if match}


def _channel_number(name: str) -> str:
    match = re.fullmatch(_CHANNEL_NUMBER, name)
    return match[1] if match else ""


def _as_row(layout: Layout, line: str) -> list[str] | None:
    """A header line as one cell for each column, if it fits."""
    line = re.sub(r"(?i)^[#%/ ]+(?![,;\t])|^[#% ]*(columns|fields) ?[:=]", "", line)
    last = max(layout.columns)
    if any(_named_rates(fold(line))) and layout.width <= 2 and not ecg_term(line):
        return None
    for cells in (
        layout.dialect.split(line),
        *(re.split(mark, line.replace('"', "").strip()) for mark in (r"\t| {2,}", "[,;]")),
        re.split(r"\s+(?![(\[])", line.strip()),
    ):
        cells = [bare(cell)[:_MAX_NAME] for cell in cells]
        if len(cells) > layout.width and cells[0].endswith(("=", ":")) and cells[layout.width]:
            del cells[0]  # the name of the line, as in LabChart's `ChannelTitle=`
        if 0 not in layout.columns and len(cells) == last:
            cells.insert(0, "")  # one name stands over a date and a time
        spare = cells[layout.width :] if layout.dialect.separator in ("", " ") else []
        if len(cells) > last and cells[last] and not any(spare):
            return (cells + [""] * layout.width)[: layout.width]
    return None


def _has_known_name(row: list[str]) -> bool:
    return any(ecg_term(name) or Heading(name).names_time for name in row)


def _is_unit_row(row: list[str]) -> bool:
    cells = [fold(cell).strip("()[]") for cell in row if cell]
    units = sum(bool(voltage_unit(c) or _seconds_per(c) or _OTHER_UNIT.fullmatch(c)) for c in cells)
    named = any(ecg_term(cell) or _TIME_NAME.search(cell) for cell in cells)
    return 2 * units >= len(cells) and not named


def _json_names(layout: Layout) -> list[list[str]]:
    """Names from a header in JSON. OpenSignals lists, for each device, which sensor is where."""
    text = "\n".join(line.lstrip("#%/ ") for line in layout.header)
    try:
        found, _ = json.JSONDecoder().raw_decode(text[text.index("{") :])
    except (ValueError, RecursionError):
        return []
    names: list[str] = []
    for device in (found, *(value for value in found.values() if isinstance(value, dict))):
        sensors = dict(zip(_listed(device, "label"), _listed(device, "sensor"), strict=False))
        columns = _listed(device, "column") or _listed(device, "columns")
        if not columns and (unlabelled := _listed(device, "sensor")):
            # The analogue inputs come last.
            columns = [""] * (max(layout.columns) + 1 - len(unlabelled)) + unlabelled
        columns = columns or _listed(device, "channels")
        names += [f"{column} {sensors.get(column, '')}".strip()[:_MAX_NAME] for column in columns]
    return [names + [""] * layout.width] if max(layout.columns) < len(names) <= layout.width else []


def _listed(device: dict[str, Any], key: str) -> list[str]:
    value = device.get(key)
    return [str(item) for item in value] if isinstance(value, list) else []
