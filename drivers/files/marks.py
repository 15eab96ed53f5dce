"""Moments that a person marked, each with a note. A record keeps them as JSON Lines beside it."""

import json
import logging
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from drivers.errors import UsageError
from drivers.files.recording import unreadable

log = logging.getLogger(__name__)

SUFFIX = ".marks"
MAX_NOTE = 200


class Mark(NamedTuple):
    sample: int
    note: str


def check_note(note: object) -> str:
    """A note as it is kept: one line, with no control characters or halves of characters."""
    if not isinstance(note, str) or len(note) > MAX_NOTE:
        raise UsageError(f"A note is text of up to {MAX_NOTE} characters.")
    kept = (" " if c < " " or "\x7f" <= c <= "\x9f" else c for c in note)
    return " ".join("".join(kept).encode(errors="replace").decode().split())


def encode_marks(marks: Iterable[Mark]) -> bytes:
    lines = (json.dumps(mark._asdict(), ensure_ascii=False) + "\n" for mark in marks)
    return "".join(lines).encode()


def read_marks(recording: Path) -> list[Mark]:
    """The marks of a record, in the order of time. Any other recording has none."""
    path = recording.with_suffix(SUFFIX)
    if recording.suffix != ".hea" or not path.is_file():
        return []
    try:
        lines = path.read_bytes().splitlines()
    except OSError as error:
        raise unreadable(path, error) from error
    marks = []
    for number, line in enumerate(lines, 1):
        try:
            fields = json.loads(line)
            marks.append(Mark(int(fields["sample"]), check_note(fields["note"])))
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError, UsageError):
            log.warning("Line %d of %s is not a mark, and is left out.", number, path)
    return sorted(marks)
