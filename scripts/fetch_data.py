"""Download the PhysioNet recordings behind the documented figures.

    python scripts/fetch_data.py data            # then set ECG_DATA=data
    python scripts/fetch_data.py data mitdb

Files are checked against PhysioNet's SHA-256 sums, and those already there are not fetched again.
They are under the Open Data Commons Attribution licence; `docs/files.md` credits their authors.
"""

import argparse
import hashlib
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPException
from pathlib import Path
from urllib.request import urlopen

PHYSIONET = "https://physionet.org/files"
VERSION = "1.0.0"
# The figures use every record of some sets, and every second record of others.
STRIDES = {"mitdb": 1, "svdb": 2, "nstdb": 1, "cudb": 2, "aami-ec13": 1}
ATTEMPTS = 3

_LISTED_FILE = re.compile(r"^([0-9a-f]{64})[ *]+(\w+\.(?:hea|dat|atr))\s*$", re.MULTILINE)


class FetchError(Exception):
    pass


def download(url: str, sha256: str | None = None) -> bytes:
    for _ in range(ATTEMPTS):
        try:
            with urlopen(url, timeout=60) as response:
                content = response.read()
        except (OSError, HTTPException) as error:
            cause = str(error)
            continue
        if sha256 in (None, hashlib.sha256(content).hexdigest()):
            return content
        cause = "its checksum is wrong"
    raise FetchError(f"Cannot fetch {url}: {cause}. Run this again to go on from here.")


def fetch_file(url: str, sha256: str, target: Path) -> None:
    if not target.exists() or hashlib.sha256(target.read_bytes()).hexdigest() != sha256:
        draft = target.with_name(target.name + ".part")
        draft.write_bytes(download(url, sha256))
        draft.replace(target)


def fetch_set(url: str, folder: Path, stride: int) -> int:
    """Return the number of records."""
    listing = download(f"{url}/SHA256SUMS.txt").decode(errors="replace")
    sums = {Path(name): sha256 for sha256, name in _LISTED_FILE.findall(listing)}
    records = sorted(file.stem for file in sums if file.suffix == ".hea")[::stride]
    if not records:
        raise FetchError(f"{url}/SHA256SUMS.txt lists no record. Check --url.")
    folder.mkdir(parents=True, exist_ok=True)
    wanted = [file for file in sums if file.stem in records]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda file: fetch_file(f"{url}/{file}", sums[file], folder / file), wanted))
    return len(records)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("sets", nargs="*", help=f"any of {', '.join(STRIDES)}; all by default")
    parser.add_argument("--whole", action="store_true", help="also the records no figure uses")
    parser.add_argument("--url", default=PHYSIONET, help="a mirror of %(default)s")
    arguments = parser.parse_args()
    if unknown := set(arguments.sets) - set(STRIDES):
        parser.error(f"unknown set {min(unknown)}; choose from {', '.join(STRIDES)}")
    try:
        for name in arguments.sets or STRIDES:
            print(f"{name}: ", end="", flush=True)
            url = f"{arguments.url.rstrip('/')}/{name}/{VERSION}"
            stride = 1 if arguments.whole else STRIDES[name]
            print(fetch_set(url, arguments.folder / name, stride), "records")
    except (FetchError, OSError) as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
