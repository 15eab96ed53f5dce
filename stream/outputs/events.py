"""Turns what an engine found into the events of `docs/mqtt.md`."""

from __future__ import annotations

import json
import math
import secrets
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Mapping
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import groupby
from typing import TYPE_CHECKING, Any

import orjson

from drivers.errors import UsageError

if TYPE_CHECKING:  # `--help` needs this module, and should not wait for NumPy
    from stream.beats.records import Beats, Event

SCHEMA_VERSION = 1
MAX_NAME = 64
DEFAULT_PREFIX = "ecg"
# Persian and Sinhala spell words with these two.
_JOINERS = "\u200c\u200d"
_EPOCH = datetime(1970, 1, 1)

_ESCAPING = json.JSONEncoder(separators=(",", ":"), allow_nan=False)


def to_json(value: Any) -> str:
    """On one line, and in ASCII, which any terminal or pipe takes."""
    try:
        text = orjson.dumps(value).decode()
    except TypeError:  # such as a file's name that is not valid Unicode
        return _ESCAPING.encode(value)
    return text if text.isascii() else _ESCAPING.encode(value)


def _is_part_of_a_word(character: str) -> bool:
    """Unlike `\\w`, this takes the marks that are the vowels of Hindi and Thai."""
    return character.isalnum() or character == "_" or unicodedata.category(character)[0] == "M"


def _may_be_in_a_name(character: str) -> bool:
    return character in ".-" + _JOINERS or _is_part_of_a_word(character)


def safe_name(text: str) -> str:
    """A stream name made from any text: one topic level, and one file name."""
    runs = groupby(text, _may_be_in_a_name)
    name = "".join("".join(run) if allowed else "_" for allowed, run in runs)
    ends = "._-" + _JOINERS
    return name.strip(ends)[:MAX_NAME].rstrip(ends) or "ecg"


def check_name(name: str) -> str:
    if not (
        0 < len(name) <= MAX_NAME
        and all(map(_may_be_in_a_name, name))
        and all(map(_is_part_of_a_word, name[0] + name[-1]))
    ):
        raise UsageError(
            f"{name[: 2 * MAX_NAME]!r} cannot name a stream. Use up to {MAX_NAME} letters, digits "
            f"and '_', with '-' or '.' only between them, such as {safe_name(name)!r}."
        )
    return name


def topic_of(prefix: str, stream: str, kind: str) -> str:
    return f"{prefix}/{stream}/{kind}"


def new_run() -> str:
    return secrets.token_hex(6)


def iso_time(unix_time: float) -> str:
    minute, ms = divmod(math.floor(unix_time * 1000 + 0.0005), 60_000)
    return f"{_iso_minute(minute)}:{ms // 1000:02}.{ms % 1000:03}Z"


@lru_cache(maxsize=16)
def _iso_minute(minute: int) -> str:
    return (_EPOCH + timedelta(minutes=minute)).isoformat(timespec="minutes")


def _known(value: float, digits: int) -> float | None:
    return round(value, digits) if math.isfinite(value) else None


def beat_fields(beat: Mapping[str, Any]) -> Event:
    """The event for the fields of one of the engine's beat records, without the envelope."""
    rr_ms = beat["rr_ms"]
    return {
        "type": "beat",
        "sample": beat["sample"],
        "label": beat["label"],
        "rr_ms": _known(rr_ms, 1),
        "hr_bpm": _known(60_000 / rr_ms, 1) if rr_ms > 0 else None,
        "amplitude_mv": _known(beat["amplitude_mv"], 3),
        "form_factor": _known(beat["form_factor"], 3),
        "confidence": _known(beat["confidence"], 3),
        "emitted": beat["emitted"],
    }


class Envelope:
    """Adds the fields that every event has, for one run of one stream."""

    def __init__(self, stream: str, run: str, fs: float, unix_time: Callable[[int], float]) -> None:
        self._stream = stream
        self._run = run
        self._fs = fs
        self._unix_time = unix_time
        self._counts: dict[str, int] = defaultdict(int)

    def wrap(self, fields: Event) -> Event:
        """Complete an event that has `type`, `sample` and its own fields."""
        kind, sample = fields["type"], fields["sample"]
        seq = self._counts[kind]
        self._counts[kind] = seq + 1
        return {
            "v": SCHEMA_VERSION,
            "type": kind,
            "stream": self._stream,
            "run": self._run,
            "seq": seq,
            "sample": sample,
            "t": round(sample / self._fs, 4),
            "time": iso_time(self._unix_time(sample)),
            **fields,
        }

    def events(self, beats: Beats, others: list[Event]) -> list[Event]:
        """The events of one engine result, in the order in which they became known."""
        found = others
        if len(beats):
            # Reading a record's fields one by one takes many times as long.
            names = beats.dtype.names or ()
            found = [beat_fields(dict(zip(names, one, strict=True))) for one in beats.tolist()]
            found += others
            found.sort(key=lambda fields: fields.get("emitted") or fields["sample"])
        return list(map(self.wrap, found))
