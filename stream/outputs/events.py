"""Turns what an engine found into the events of `docs/mqtt.md`."""

from __future__ import annotations

import json
import math
import re
import secrets
from collections import Counter
from collections.abc import Callable, Iterable
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

from drivers.errors import UsageError

if TYPE_CHECKING:  # `--help` needs this module, and should not wait for NumPy
    from stream.beats.records import Event

SCHEMA_VERSION = 1
MAX_NAME = 64
_NOT_IN_A_NAME = re.compile(r"[^\w.-]+")
_EPOCH = datetime(1970, 1, 1)

to_json: Callable[[Any], str] = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


def safe_name(text: str) -> str:
    """A stream name made from any text: one topic level, and one file name."""
    return _NOT_IN_A_NAME.sub("_", text).strip("._-")[:MAX_NAME].rstrip("._-") or "ecg"


def check_name(name: str) -> str:
    if len(name) > MAX_NAME or not re.fullmatch(r"\w([\w.-]*\w)?", name):
        raise UsageError(
            f"{name[: 2 * MAX_NAME]!r} cannot name a stream. Use up to {MAX_NAME} letters, digits "
            f"and '_', with '-' or '.' only between them, such as {safe_name(name)!r}."
        )
    return name


def topic_of(stream: str, kind: str) -> str:
    return f"ecg/{stream}/{kind}"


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
