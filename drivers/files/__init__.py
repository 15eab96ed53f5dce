"""Recordings on disk. A file's first bytes say which reader gets it, whatever it is called."""

import os
import re
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from drivers.errors import EcgError
from drivers.files import arrays, stored
from drivers.files.edf import EdfRecording, is_edf
from drivers.files.foreign import refuse_foreign
from drivers.files.recording import Choices, Opener, Recording, unreadable
from drivers.files.sound import is_wav, open_wav
from drivers.files.stored import Stored, unpacked_name
from drivers.files.table.reader import open_text
from drivers.files.wfdb_header import segment_names
from drivers.files.wfdb_record import WfdbRecording
from drivers.files.workbook import Workbook

__all__ = ["Recording", "find_header", "find_recordings", "open_recording", "opener"]

_WFDB_SUFFIXES = (".hea", ".dat", ".mat", ".atr", ".qrs")
_RECORDING_SUFFIXES = (
    *(".hea", ".edf", ".bdf", ".csv", ".tsv", ".txt"),
    *(".xlsx", ".mat", ".npy", ".npz", ".wav", ".zip"),
)
_PAPERWORK = re.compile(r"(read_?me|licen[cs]e|sha256sums)\b.*", re.IGNORECASE)


def open_recording(
    path: str | Path,
    *,
    fs: float | None = None,
    lead: str | int | None = None,
    units: str | None = None,
) -> Recording:
    """Open one channel of a file. The keywords override what the file says of itself."""
    return opener(Path(path))(Choices.of(fs, lead, units))


def opener(path: Path) -> Opener:
    """Unpack a file once, to open any of its channels."""
    try:
        return partial(_open_channel, path, _reader(_locate(path)))
    except OSError as error:
        raise unreadable(path, error) from error


def _open_channel(path: Path, reader: Opener, choices: Choices) -> Recording:
    try:
        return reader(choices)
    except OSError as error:
        raise unreadable(path, error) from error


def find_recordings(paths: Iterable[Path]) -> list[Path]:
    """Open up folders and archives, and name each WFDB record once, whichever files are given."""
    found: dict[Path, Path] = {}
    for path in paths:
        files = [path]
        if os.path.isdir(path) and not find_header(path):
            files = sorted(filter(_is_named_as_recording, path.iterdir()))
            if not files:
                raise EcgError(f"{path} holds no {', '.join(_RECORDING_SUFFIXES)} file.")
        for file in files:
            for part in _parts(file):
                found.setdefault(find_header(part) or part, part)
    return list(found.values())


def find_header(path: Path) -> Path | None:
    """The header of the WFDB record that `path` names, with or without an extension."""
    if not path.name:
        return None
    name = unpacked_name(path)
    stems = [name.stem] if name.suffix in _WFDB_SUFFIXES else []
    for stem in (*stems, path.name):
        for packed in ("", *stored.PACKED_SUFFIXES):
            if os.path.isfile(header := path.with_name(f"{stem}.hea{packed}")):
                return header
    return None


def _locate(path: Path) -> Stored:
    if header := find_header(path):
        return stored.on_disk(header)
    if path.is_dir():
        raise EcgError(f"{path} is a folder. Name a recording inside it.")
    if path.is_file():
        return stored.on_disk(path)
    if path.exists():
        raise EcgError(f"{path} is a pipe or a device. Save the recording to a file first.")
    archive = next(filter(os.path.isfile, path.parents), None)
    if archive and (whole := stored.on_disk(archive)).head().startswith(stored.ZIP_MARK):
        members = {archive / member: member for member in stored.zip_members(whole)}
        record = path.with_suffix("") if path.suffix in _WFDB_SUFFIXES else path
        if member := members.get(Path(f"{record}.hea")) or members.get(path):
            return stored.from_zip(whole, member)
    raise EcgError(f"There is no file {path}, and no WFDB header {path.name}.hea. Check the path.")


def _reader(file: Stored, in_archive: bool = False) -> Opener:
    file = stored.decompressed(file)
    head, suffix = file.head(), file.name.suffix.lower()
    if not head:
        raise EcgError(f"{file.path} is empty. Copy or export it again.")
    if suffix == ".hea":
        return partial(WfdbRecording, file)
    if is_edf(head):
        return partial(EdfRecording, file)
    refuse_foreign(file)
    if head.startswith(stored.ZIP_MARK):
        return _zip_reader(file, in_archive)
    if is_wav(head):
        return partial(open_wav, file)
    if arrays.is_npy(head):
        return arrays.npy_opener(file)
    if arrays.is_mat(head, suffix):
        return arrays.mat_opener(file)
    return partial(EdfRecording if suffix in (".edf", ".bdf") else open_text, file)


def _zip_reader(archive: Stored, in_archive: bool) -> Opener:
    members = stored.zip_members(archive)
    if "xl/workbook.xml" in members:
        return Workbook(archive).open
    if members and all(m.endswith(".npy") for m in members) and archive.name.suffix != ".zip":
        return arrays.npz_opener(archive)
    if in_archive:
        raise EcgError(f"{archive.path} is an archive inside an archive. Unpack it first.")
    found = _recordings_among(archive, members)
    if len(found) > 1:
        raise EcgError(
            f"{archive.path} holds {len(found)} recordings. "
            f"Name one, as in {archive.path}/{found[0]}."
        )
    if not found:
        raise EcgError(f"{archive.path} holds no file that is named as a recording. Unpack it.")
    return _reader(stored.from_zip(archive, found[0]), in_archive=True)


def _parts(path: Path) -> list[Path]:
    """The recordings of an archive that holds several. Anything else stands for itself."""
    if path.suffix.lower() != ".zip":
        return [path]
    try:
        archive = stored.on_disk(path)
        members = stored.zip_members(archive) if path.is_file() else []
        found = _recordings_among(archive, members)
    except (EcgError, OSError):
        return [path]  # to be reported in its turn
    return [path / member for member in found] if len(found) > 1 else [path]


def _recordings_among(archive: Stored, members: list[str]) -> list[str]:
    names = {m: unpacked_name(Path(m)) for m in members if not _PAPERWORK.match(Path(m).name)}
    headers = [member for member, name in names.items() if name.suffix == ".hea"]
    taken = {names[member].with_suffix(".mat") for member in headers}
    for member in headers if len(headers) > 1 else ():
        segments = segment_names(stored.decompressed(stored.from_zip(archive, member)))
        taken |= {names[member].parent / f"{segment}.hea" for segment in segments}
    found = [m for m, name in names.items() if _is_named_as_recording(name) and name not in taken]
    return sorted(found) or (list(names) if len(names) == 1 else [])


def _is_named_as_recording(path: Path) -> bool:
    # Excel keeps a lock file beside a workbook that is open.
    return unpacked_name(path).suffix.lower() in _RECORDING_SUFFIXES and path.name[:2] != "~$"
