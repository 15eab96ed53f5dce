"""Parses WFDB headers as they are published, which is more loosely than the wfdb package allows."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime, time
from pathlib import Path

from drivers.errors import EcgError
from drivers.files.recording import header_number
from drivers.files.stored import Stored

NOTHING = "~"  # in place of a segment or a signal file

_MAX_BYTES = 2**24
_DEFAULT_FS = 250.0
_WHOLE = re.compile(r"[-+]?\d{1,18}(\.0*)?", re.ASCII)
_FORMAT = re.compile(r"(\d{1,3})(?:x(\d{1,6}))?(?::(\d{1,9}))?(?:\+(\d{1,15}))?", re.ASCII)
_GAIN = re.compile(r"([^(/]*)(?:\(([^)]*)\))?(?:/(.*))?")
_TIME = re.compile(
    r"(?<![\d:])(?:(\d\d?):)?(\d\d?):(\d\d?)(?:[.,](\d+))?(?: ?([ap])m\b)?(?:z\b)?", re.IGNORECASE
)
# The format puts the day first. The month may lead only where the day cannot.
_DATES = (
    *("%d %m %Y", "%m %d %Y", "%Y %m %d", "%Y%m%d", "%d %m %y"),
    *("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%Y %b %d", "%d %b %y"),
)


@dataclass(frozen=True, slots=True)
class Signal:
    file: str
    format: int
    per_frame: int  # a fast channel may hold several samples for each tick of the header's rate
    skew: int
    offset: int
    gain: float  # 0 for an uncalibrated signal
    baseline: int
    unit: str
    bits: int
    zero: int
    first: int
    checksum: int
    name: str


@dataclass(slots=True)
class Header:
    fs: float
    frames: int  # 0 if it is not stated
    start: datetime | None
    comments: list[str]
    signals: list[Signal] = field(default_factory=list)
    segments: list[tuple[str, int]] = field(default_factory=list)  # names, and frames in each


def read_header(file: Stored) -> Header:
    path = file.path
    lines, comments = _lines(file)
    if not lines:
        raise EcgError(f"{path} has no record line, so it is no WFDB header. Download it again.")
    name, count, rate, frames, *when = [*lines[0].split(), "", "", ""]
    if re.search(r"\d:\d", frames):  # a time, after no count
        frames, when = "", [frames, *when]
    fs = _real(path, "sampling rate", re.split(r"[/(]", rate)[0]) if rate else _DEFAULT_FS
    header = Header(fs, _count(path, "sample count", frames or "0"), _start(when), comments)
    wanted, what = _count(path, "number of signals", count), "signals"
    if "/" in name:
        wanted, what = _count(path, "number of segments", name.rpartition("/")[2]), "segments"
    if len(lines) - 1 < wanted:
        raise EcgError(
            f"The number of {what} in {path} is {wanted}, but it describes {len(lines) - 1}. "
            "Correct the number, or download the header again."
        )
    for line in lines[1 : wanted + 1]:
        if what == "signals":
            header.signals.append(_signal(path, line))
        else:
            segment, frames, *_ = [*line.split(), ""]
            header.segments.append((segment, _count(path, "length of a segment", frames)))
    return header


def segment_names(file: Stored) -> list[str]:
    """Empty for a plain record, or for a header that cannot be read."""
    with suppress(EcgError):
        return [name for name, _ in read_header(file).segments]
    return []


def _lines(file: Stored) -> tuple[list[str], list[str]]:
    data = file.head(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise EcgError(f"{file.path} is over {_MAX_BYTES >> 20} MB, too large for a WFDB header.")
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    lines = [line.strip(" \t\0\x1a") for line in re.split(r"[\r\n]+", text)]
    comments = [line.strip(" \t#") for line in lines if line.startswith("#")]
    return [line for line in lines if line.strip() and not line.startswith("#")], comments


def _signal(path: Path, line: str) -> Signal:
    file, storage, scale, *rest = [*line.split(), "", ""]
    if not (stored := _FORMAT.fullmatch(storage)) or int(stored[2] or 1) < 1:
        raise _wrong(path, "storage format", storage)
    if not (scaled := _GAIN.fullmatch(scale)):
        raise _wrong(path, "gain", scale)
    # Any of the five numbers may be left out, from the last on.
    numbers: list[int] = []
    while rest and len(numbers) < 5 and _WHOLE.fullmatch(rest[0]):
        numbers.append(_whole(path, "", rest.pop(0)))
    bits, zero, first, checksum = [*numbers, 0, 0, 0, 0][:4]
    return Signal(
        file=re.split(r"[/\\]", file)[-1],
        format=int(stored[1]),
        per_frame=int(stored[2] or 1),
        skew=int(stored[3] or 0),
        offset=int(stored[4] or 0),
        gain=_real(path, "gain", scaled[1] or "0"),
        baseline=_whole(path, "baseline", scaled[2]) if scaled[2] else zero,
        unit=scaled[3] or "mV",
        bits=bits,
        zero=zero,
        first=first if len(numbers) > 2 else zero,
        checksum=checksum,
        name="".join(filter(str.isprintable, " ".join(rest).strip()))[:100],
    )


def _start(words: list[str]) -> datetime | None:
    """None unless there is both a time and a date. The samples do not depend on either."""
    text = " ".join(words)[:100]
    if not (clock := _TIME.search(text)):
        return None
    hour, minute, second = (int(part or 0) for part in clock.groups()[:3])
    if clock[5]:
        hour = hour % 12 + 12 * (clock[5].lower() == "p")
    around = text[: clock.start()].removesuffix("T") + " " + text[clock.end() :]
    day = _date(" ".join(re.findall(r"\d+|[A-Za-z]+", around)[:3]))
    with suppress(ValueError):
        moment = time(hour, minute, second, int((clock[4] or "").ljust(6, "0")[:6]))
        return datetime.combine(day, moment) if day else None
    return None


def _date(text: str) -> date | None:
    for pattern in _DATES:
        with suppress(ValueError):
            if (day := datetime.strptime(text, pattern).date()).year > 1:
                return day
    return None


def _whole(path: Path, name: str, text: str) -> int:
    if not _WHOLE.fullmatch(text):
        raise _wrong(path, name, text)
    return int(text.partition(".")[0])


def _count(path: Path, name: str, text: str) -> int:
    if (number := _whole(path, name, text)) < 0:
        raise _wrong(path, name, text)
    return number


def _real(path: Path, name: str, text: str) -> float:
    if (number := header_number(text)) is None:
        raise _wrong(path, name, text)
    return number


def _wrong(path: Path, name: str, text: str) -> EcgError:
    found = f"is {text[:20]!r}, which is not valid" if text else "is missing"
    return EcgError(f"The {name} in the WFDB header {path} {found}. Correct it in a text editor.")
