"""Where compiled kernels are kept.

Numba tries `NUMBA_CACHE_DIR`, the package's own folder and the user's cache folder. A service may
be able to write to none of them, and then gets a private folder among the temporary files.
"""

import hashlib
import os
import stat
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

_SOURCES = ("kernels", "filters", "beats", "rhythm")
_config: Any = numba.config


def keep_on_disk(kernel: Any) -> None:
    try:
        kernel.enable_caching()
    except RuntimeError:
        _keep_in_spare_folder(kernel)
    # Numba watches only the kernel's own file, and would keep stale steps from other files.
    with suppress(AttributeError):
        kernel._cache._cache_file._source_stamp = _digest_of_sources()


def is_kept(kernel: Any) -> bool:
    return kernel.stats.cache_path is not None


def outlook(kernel: Any) -> str:
    """Tells the user whether this kernel will have to be compiled again."""
    advice = "To keep them, set NUMBA_CACHE_DIR to a folder that only you can write to."
    if not is_kept(kernel):
        return f"They cannot be kept, so this happens at every start. {advice}"
    if folder := getattr(kernel, "spare_folder", None):
        return f"This happens again whenever {folder} has been cleared. {advice}"
    return "This happens once after each install or upgrade."


def _keep_in_spare_folder(kernel: Any) -> None:
    if folder := private_folder():
        usual, _config.CACHE_DIR = _config.CACHE_DIR, str(folder)
        try:
            with suppress(RuntimeError):
                kernel.enable_caching()
                kernel.spare_folder = folder
        finally:
            _config.CACHE_DIR = usual


def private_folder() -> Path | None:
    """The cache is loaded as code, so no other user may be able to fill or replace the folder."""
    if not hasattr(os, "geteuid"):
        return None
    user = os.geteuid()
    try:
        folder = Path(tempfile.gettempdir()).resolve() / f"ecg-stream-kernels-{user}"
        for parent in map(os.stat, folder.parents):
            shared = parent.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
            if parent.st_uid not in (0, user) or (shared and not parent.st_mode & stat.S_ISVTX):
                return None
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
    except OSError:
        return None
    private = stat.S_ISDIR(found.st_mode) and found.st_uid == user and not found.st_mode & 0o077
    return folder if private else None


@cache
def _digest_of_sources() -> str:
    paths = sorted(
        path for room in _SOURCES for path in Path(__file__).parents[1].glob(f"{room}/**/*.py")
    )
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()
