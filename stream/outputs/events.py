"""Turns what an engine found into the events of `docs/mqtt.md`."""

from __future__ import annotations

import json
import math
import secrets
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable
from datetime import datetime, timedelta
from itertools import groupby
from typing import TYPE_CHECKING, Any

from drivers.errors import UsageError

if TYPE_CHECKING:  # `--help` needs this module, and should not wait for NumPy
    from stream.beats.records import Event

SCHEMA_VERSION = 1
MAX_NAME = 64
DEFAULT_PREFIX = "ecg"
# Persian and Sinhala spell words with these two.
_JOINERS = "\u200c\u200d"
_EPOCH = datetime(1970, 1, 1)

to_json: Callable[[Any], str] = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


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
    return (_EPOCH + timedelta(seconds=unix_time)).isoformat(timespec="milliseconds") + "Z"


def _known(value: float, digits: int) -> float | None:
    return round(value, digits) if math.isfinite(value) else None


def beat_fields(beat: Any) -> Event:
    """The event for one of the engine's beat records, without the envelope."""
    rr_ms = float(beat["rr_ms"])
    return {
        "type": "beat",
        "sample": int(beat["sample"]),
        "label": str(beat["label"]),
        "rr_ms": _known(rr_ms, 1),
        "hr_bpm": _known(60_000 / rr_ms, 1) if rr_ms > 0 else None,
        "amplitude_mv": _known(float(beat["amplitude_mv"]), 3),
        "form_factor": _known(float(beat["form_factor"]), 3),
        "confidence": _known(float(beat["confidence"]), 3),
        "emitted": int(beat["emitted"]),
    }


class Envelope:
    """Adds the fields that every event has, for one run of one stream."""

    def __init__(self, stream: str, run: str, fs: float, unix_time: Callable[[int], float]) -> None:
        self._stream = stream
        self._run = run
        self._fs = fs
        self._unix_time = unix_time
        self._counts: Counter[str] = Counter()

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

    def events(self, beats: Iterable[Any], others: Iterable[Event]) -> list[Event]:
        """The events of one engine result, in the order in which they became known."""
        found = [*map(beat_fields, beats), *others]
        found.sort(key=lambda fields: fields.get("emitted", fields["sample"]))
        return [self.wrap(fields) for fields in found]
