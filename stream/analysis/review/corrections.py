"""Corrections, and the file that keeps them. `docs/review.md` describes its format.

A correction names samples of the recording, never beats by their number, so it outlasts a change
of method or release. One file can hold the corrections of several leads.
"""

import hashlib
import json
import os
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from drivers.errors import EcgError, UsageError
from drivers.files import Recording
from drivers.files.recording import unreadable
from stream.beats import records

VERSION = 1
SUFFIX = ".review.json"
LABELS = tuple(records.LABELS)

_FINGERPRINT_SAMPLES = 4096
_FIELDS = {
    "label": ("label", "samples"),
    "add": ("label", "samples"),
    "remove": ("samples",),
    "noise": ("start", "stop"),
    "unmark": ("start", "stop"),
}

# Has an `action` of `_FIELDS`, and that action's fields.
Correction = dict[str, Any]


def check_correction(given: Any) -> Correction:
    action = given.get("action") if isinstance(given, dict) else None
    if not isinstance(action, str) or action not in _FIELDS:
        raise UsageError(f"A correction's action is one of: {', '.join(_FIELDS)}.")
    correction = {"action": action, **{name: given.get(name) for name in _FIELDS[action]}}
    if correction.get("label", LABELS[0]) not in LABELS:
        raise UsageError(f"A label is one of: {', '.join(LABELS)}.")
    samples = correction.get("samples", [correction.get("start"), correction.get("stop")])
    if not isinstance(samples, list) or not all(type(n) is int and 0 <= n < 2**53 for n in samples):
        raise UsageError("A correction's samples are whole numbers, zero or more.")
    if not samples:
        raise UsageError("A correction needs at least one beat.")
    if correction.get("start", 0) >= correction.get("stop", 1):
        raise UsageError("A stretch must stop after it starts.")
    return correction


@dataclass(frozen=True, slots=True)
class Fingerprint:
    """Tells one signal from another by where its first samples rise and fall.

    So it is the same under any `--fs` or `--units`, and while a record grows.
    """

    rises: bytes

    @classmethod
    def of(cls, recording: Recording) -> "Fingerprint":
        first = np.zeros(0)
        for block in recording.blocks():
            if not block.is_gap:
                first = np.concatenate([first, block.samples[np.isfinite(block.samples)]])
            if len(first) > _FINGERPRINT_SAMPLES:
                break
        return cls(np.sign(np.diff(first[: _FINGERPRINT_SAMPLES + 1])).astype("i1").tobytes())

    def text(self, count: int = _FINGERPRINT_SAMPLES) -> str:
        rises = self.rises[:count]
        return f"{len(rises)}:{hashlib.sha256(rises).hexdigest()[:16]}"

    def matches(self, text: str) -> bool:
        return self.text(int(text.partition(":")[0])) == text


def places(recording: Path) -> tuple[Path, Path]:
    """Beside the recording, and in the user's own folder for when that cannot be written to."""
    from typer import get_app_dir

    name = recording.name.removesuffix(".hea")
    where = hashlib.sha256(os.fsencode(recording.resolve())).hexdigest()[:12]
    own = Path(get_app_dir("ecg-stream"), "reviews", f"{name[:50]}-{where}{SUFFIX}")
    if archive := next(filter(os.path.isfile, recording.parents), None):
        name = ".".join([archive.name, *recording.relative_to(archive).parts[:-1], name])
    return (archive or recording).with_name(name + SUFFIX), own


def find_file(recording: Path) -> Path | None:
    """Of a recording's files of corrections, the one that was written last."""
    return max(filter(os.path.isfile, places(recording)), key=os.path.getmtime, default=None)


class Store:
    """The corrections of one signal. It reads the file each time, since another may write it."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._fingerprint = Fingerprint.of(recording)

    def destination(self) -> Path:
        beside, own = places(self._recording.path)
        try:
            tempfile.TemporaryFile(dir=beside.parent).close()
        except OSError:
            return own
        return own if os.path.exists(beside) and not os.access(beside, os.W_OK) else beside

    def load(self) -> list[Correction]:
        return self._read()[0]

    def has_others(self) -> bool:
        """Whether the file has corrections of another lead, or of what the recording once held."""
        return bool(self._read()[1])

    def save(self, corrections: list[Correction]) -> None:
        """Replace the file in one step, once the new one is on the disk."""
        signal = {
            "fingerprint": self._fingerprint.text(),
            "description": self._recording.info.description,
            "corrections": corrections,
        }
        signals = [*self._read()[1], signal] if corrections else self._read()[1]
        text = json.dumps({"version": VERSION, "signals": signals})
        path = self.destination()
        draft = path.with_name(f".review.{os.getpid()}")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                with draft.open("w", encoding="utf-8") as file:
                    file.write(text.replace('{"action"', '\n{"action"') + "\n")
                    file.flush()
                    os.fsync(file.fileno())
                os.replace(draft, path)
            finally:
                draft.unlink(missing_ok=True)
        except OSError as error:
            raise EcgError(
                f"Cannot write {path}: {error.strerror}. The correction was not made. "
                "Make room there, or copy the recording to a folder that can be written to."
            ) from error

    def _read(self) -> tuple[list[Correction], list[Any]]:
        """This signal's corrections, and the entries of the other signals."""
        path = find_file(self._recording.path)
        if path is None:
            return [], []
        try:
            content = json.loads(path.read_bytes())
            if content["version"] > VERSION:
                raise EcgError(f"{path} was written in a newer format. Upgrade ecg-stream.")
            own, others = [], []
            for signal in content["signals"]:
                if self._fingerprint.matches(signal["fingerprint"]):
                    own += list(map(check_correction, signal["corrections"]))
                else:
                    others.append(signal)
        except OSError as error:
            raise unreadable(path, error) from error
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError, UsageError):
            raise EcgError(
                f"{path} is damaged, or is not a file of corrections. It has been left as it is. "
                "Restore it, or move it away to start afresh."
            ) from None
        return own, others
