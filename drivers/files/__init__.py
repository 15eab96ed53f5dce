"""Recordings on disk: WFDB, EDF, BDF and text tables."""

import os
from collections.abc import Iterable
from pathlib import Path

from drivers.errors import EcgError
from drivers.files.edf import EdfRecording, is_edf
from drivers.files.recording import Choices, Recording, unreadable
from drivers.files.table.reader import TableRecording

__all__ = ["Recording", "find_header", "find_recordings", "open_recording"]

_WFDB_SUFFIXES = (".hea", ".dat", ".mat", ".atr", ".qrs")
_RECORDING_SUFFIXES = (".hea", ".edf", ".bdf", ".csv", ".tsv", ".txt")


def open_recording(
    path: str | Path,
    *,
    fs: float | None = None,
    lead: str | int | None = None,
    units: str | None = None,
) -> Recording:
    """Open one channel of a file. The keywords override what the file says of itself."""
    path = Path(path)
    choices = Choices(fs and float(fs), None if lead is None else str(lead), units)
    try:
        if header := find_header(path):
            # Loading wfdb takes longer than reading most tables.
            from drivers.files.wfdb_record import WfdbRecording

            return WfdbRecording(header, choices)
        if path.is_dir():
            raise EcgError(f"{path} is a folder. Name a recording inside it.")
        if not path.exists():
            raise EcgError(
                f"There is no file {path}, and no WFDB header {path.name}.hea. Check the path."
            )
        if not path.is_file():
            raise EcgError(f"{path} is a pipe or a device. Save the recording to a file first.")
        with path.open("rb") as file:
            head = file.read(256)
        if is_edf(head) or path.suffix.lower() in (".edf", ".bdf"):
            return EdfRecording(path, choices)
        return TableRecording(path, choices)
    except OSError as error:
        raise unreadable(path, error) from error


def find_recordings(paths: Iterable[Path]) -> list[Path]:
    """Open up folders, and name each WFDB record once, however many of its files are given."""
    found: dict[Path, Path] = {}
    for path in paths:
        files = [path]
        if os.path.isdir(path) and not find_header(path):
            files = sorted(f for f in path.iterdir() if f.suffix.lower() in _RECORDING_SUFFIXES)
            if not files:
                raise EcgError(f"{path} holds no {', '.join(_RECORDING_SUFFIXES)} file.")
        for file in files:
            found.setdefault(find_header(file) or file, file)
    return list(found.values())


def find_header(path: Path) -> Path | None:
    """The header of the WFDB record that `path` names, with or without an extension."""
    if not path.name:
        return None
    if path.suffix in _WFDB_SUFFIXES and os.path.isfile(path.with_suffix(".hea")):
        return path.with_suffix(".hea")
    header = path.with_name(path.name + ".hea")
    return header if os.path.isfile(header) else None
