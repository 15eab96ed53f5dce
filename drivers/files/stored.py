"""Where a recording's bytes are: in a plain file, or unpacked into a scratch folder."""

import bz2
import gzip
import lzma
import os
import shutil
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from pathlib import Path, PurePosixPath
from typing import Any

from drivers.errors import EcgError

ZIP_MARK = b"PK\x03\x04"
PACKED_SUFFIXES = (".gz", ".bz2", ".xz")

_PACKERS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
# Signals shrink some twenty times at most. Small files get leeway, for a line that is flat.
_MAX_RATIO = 100
_ALWAYS_ALLOWED_BYTES, _NEVER_ALLOWED_BYTES = 250 * 10**6, 4 * 10**9
_MAX_LAYERS = 3


class Scratch:
    """Room for what one file unpacks to. It is removed when the last reader lets go of it."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._packed: dict[Path, int] = {}
        self._used = 0
        self._numbers = count()

    def allow_for(self, file: Path) -> None:
        """Count a file of the user's towards the limit."""
        self._packed[file] = file.stat().st_size

    def claim(self, size: int) -> None:
        self._used += size
        in_proportion = _MAX_RATIO * sum(self._packed.values())
        limit = min(max(in_proportion, _ALWAYS_ALLOWED_BYTES), _NEVER_ALLOWED_BYTES)
        if self._used > limit:
            raise EcgError(
                f"{self._path} unpacks to more than {limit / 1e6:,.0f} MB, the limit for a file of "
                "its size. If you trust it, unpack it yourself, or save it without compression."
            )

    def new_file(self) -> Path:
        # Numbered, since a name from an archive could lead anywhere. wfdb needs some extension.
        return self._folder / f"{next(self._numbers)}.tmp"

    @cached_property
    def _folder(self) -> Path:
        folder = tempfile.mkdtemp(prefix="ecg-stream-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return Path(folder)


@dataclass(frozen=True)
class Stored:
    path: Path  # as the user knows it
    local: Path  # where its bytes can be read
    scratch: Scratch
    fetch: Callable[[str], "Stored | None"]

    @property
    def name(self) -> Path:
        return unpacked_name(self.path)

    @property
    def size(self) -> int:
        return self.local.stat().st_size

    def head(self, size: int = 512) -> bytes:
        with self.local.open("rb") as file:
            return file.read(size)

    def beside(self, name: str) -> "Stored | None":
        """Another file of the same folder or archive."""
        # A signal file may begin with any bytes, so here only the name shows compression.
        if plain := self.fetch(name):
            return plain
        packed = next(filter(None, (self.fetch(name + end) for end in PACKED_SUFFIXES)), None)
        return packed and decompressed(packed)

    @cached_property
    def as_zip(self) -> zipfile.ZipFile:
        with _unpacking(self.path):
            return zipfile.ZipFile(self.local)

    @cached_property
    def entries(self) -> dict[str, zipfile.ZipInfo]:
        files = (entry for entry in self.as_zip.infolist() if not entry.filename.endswith("/"))
        return {str(PurePosixPath(entry.filename)).lstrip("/"): entry for entry in files}


def unpacked_name(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in PACKED_SUFFIXES else path


def on_disk(path: Path, scratch: Scratch | None = None) -> Stored:
    scratch = scratch or Scratch(path)
    scratch.allow_for(path)

    def fetch(name: str) -> Stored | None:
        return on_disk(file, scratch) if os.path.isfile(file := path.parent / name) else None

    return Stored(path, path, scratch, fetch)


def zip_members(archive: Stored) -> list[str]:
    """The files in an archive, without those that macOS adds."""
    return [name for name in archive.entries if not PurePosixPath(name).name.startswith(".")]


def from_zip(archive: Stored, member: str) -> Stored:
    entry = archive.entries[member]
    if entry.flag_bits & 1:
        raise EcgError(f"{archive.path} is locked with a password. Unpack it first.")
    # zipfile gives no more than the size that the entry states.
    archive.scratch.claim(entry.file_size)
    with _unpacking(archive.path), archive.as_zip.open(entry) as packed:
        local = archive.scratch.new_file()
        with local.open("wb") as file:
            shutil.copyfileobj(packed, file)

    def fetch(name: str) -> Stored | None:
        other = str(PurePosixPath(member).parent / name)
        return from_zip(archive, other) if other in archive.entries else None

    return Stored(archive.path / member, local, archive.scratch, fetch)


def claim_zip(archive: Stored) -> None:
    """Apply the limit to an archive that a library will unpack by itself."""
    archive.scratch.claim(sum(entry.file_size for entry in archive.as_zip.infolist()))


def decompressed(stored: Stored) -> Stored:
    """The file itself, unless it is compressed."""
    for _ in range(_MAX_LAYERS):
        head = stored.head()
        unpack = next((way for mark, way in _PACKERS.items() if head.startswith(mark)), None)
        if not unpack:
            return stored
        local = stored.scratch.new_file()
        with _unpacking(stored.path), unpack(stored.local) as packed, local.open("wb") as file:
            while data := packed.read(2**20):
                stored.scratch.claim(len(data))
                file.write(data)
        stored = Stored(stored.path, local, stored.scratch, stored.fetch)
    raise EcgError(f"{stored.path} is compressed again and again. Unpack it first.")


@contextmanager
def _unpacking(path: Path) -> Iterator[None]:
    try:
        yield
    except EOFError as error:
        raise EcgError(f"{path} is truncated. Copy or download it again.") from error
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, ValueError, RuntimeError) as error:
        raise EcgError(f"Cannot unpack {path}: it is damaged or incomplete ({error}).") from error
    except OSError as error:
        if error.errno is None:
            raise EcgError(f"Cannot unpack {path}: it is damaged ({error}).") from error
        raise EcgError(
            f"Cannot unpack {path} into {tempfile.gettempdir()}: {error.strerror}. "
            "Unpack it yourself, or name another folder in TMPDIR."
        ) from error
