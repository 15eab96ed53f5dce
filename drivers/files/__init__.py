"""Recordings on disk: WFDB, EDF, BDF and text tables."""

from pathlib import Path

from drivers.errors import EcgError
from drivers.files.edf import EdfRecording, is_edf
from drivers.files.recording import Choices, Recording, unreadable
from drivers.files.table.reader import TableRecording
from drivers.source import check_rate

__all__ = ["Recording", "find_header", "open_recording"]

_WFDB_SUFFIXES = (".hea", ".dat", ".mat", ".atr", ".qrs")


def open_recording(
    path: str | Path,
    *,
    fs: float | None = None,
    lead: str | int | None = None,
    units: str | None = None,
) -> Recording:
    """Open one channel of a file. The keywords override what the file says of itself."""
    path = Path(path)
    choices = Choices(
        None if fs is None else check_rate(fs), None if lead is None else str(lead), units
    )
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


def find_header(path: Path) -> Path | None:
    """The header of the WFDB record that `path` names, with or without an extension."""
    if not path.name:
        return None
    if path.suffix in _WFDB_SUFFIXES and path.with_suffix(".hea").is_file():
        return path.with_suffix(".hea")
    header = path.with_name(path.name + ".hea")
    return header if header.is_file() else None
