"""Download the PhysioNet recordings behind the documented figures.

    python scripts/fetch_data.py data            # then set ECG_DATA=data
    python scripts/fetch_data.py data mitdb

Files are checked against PhysioNet's SHA-256 sums, and those already there are not fetched again.
They are under the Open Data Commons Attribution licence; docs/recordings.md credits their authors.
"""

import argparse
import csv
import hashlib
import io
import re
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from http.client import HTTPException
from importlib.util import find_spec
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from urllib.request import urlopen

PHYSIONET = "https://physionet.org/files"
ATTEMPTS = 3

_LISTED_FILE = re.compile(r"^([0-9a-f]{64})[ *]+((?:\w+/)*\w[\w.-]*)\s*$", re.MULTILINE)
_LUDB_LEADS = "i ii iii avr avl avf v1 v2 v3 v4 v5 v6"
_ALARM_AT_S, _COUNTS_PER_MV = 300, 200


class FetchError(Exception):
    pass


@dataclass(frozen=True)
class Remote:
    url: str
    sha256: str


def _every_second(records: list[str]) -> list[str]:
    return records[::2]


def _numbered(modulus: int, *remainders: int) -> Callable[[list[str]], list[str]]:
    return lambda records: [r for r in records if int(re.sub(r"\D", "", r)) % modulus in remainders]


@dataclass(frozen=True)
class DataSet:
    path: str
    # The records that the figures use.
    chosen: Callable[[list[str]], list[str]] = list
    extensions: str = "hea dat atr"
    # A pattern for the folders that hold the records. Here they all go into one.
    folders: str = r"\."
    # A CSV file with a row for each record, whose name comes first.
    labels: str | None = None
    only_before_alarm: bool = False


SETS = {
    "mitdb": DataSet("mitdb/1.0.0"),
    "svdb": DataSet("svdb/1.0.0", _every_second),
    "nstdb": DataSet("nstdb/1.0.0"),
    "cudb": DataSet("cudb/1.0.0", _every_second),
    "vfdb": DataSet("vfdb/1.0.0", _every_second),
    "afdb": DataSet("afdb/1.0.0", extensions="hea atr qrs qrsc"),
    "ludb": DataSet("ludb/1.0.1", _numbered(2, 1), f"hea dat {_LUDB_LEADS}", "data", "ludb.csv"),
    # Even records end at the alarm and odd ones go on, so they are taken in pairs to have both.
    "cinc2015": DataSet(
        "challenge-2015/1.0.0", _numbered(4, 2, 3), "hea mat", "training", "ALARMS", True
    ),
    "cinc2017": DataSet(
        "challenge-2017/1.0.0", _numbered(2, 1), "hea mat", r"training(/\w+)?", "REFERENCE-v3.csv"
    ),
    "aami-ec13": DataSet("aami-ec13/1.0.0"),
}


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


def save(content: bytes, target: Path) -> None:
    draft = target.with_name(target.name + ".part")
    draft.write_bytes(content)
    draft.replace(target)


def fetch_files(files: dict[str, Remote], folder: Path) -> None:
    for name, remote in files.items():
        target = folder / name
        if not target.exists() or hashlib.sha256(target.read_bytes()).hexdigest() != remote.sha256:
            save(download(remote.url, remote.sha256), target)


def fetch_before_alarm(files: dict[str, Remote], folder: Path) -> None:
    """Keep only the first ECG lead up to the alarm, which is all that the engine may see."""
    import wfdb

    record = Path(next(iter(files))).stem
    kept = [f"{record}.dat", f"{record}.hea"]
    if all((folder / name).exists() for name in kept):
        return
    with TemporaryDirectory() as scratch:
        fetch_files(files, Path(scratch))
        whole = wfdb.rdrecord(str(Path(scratch, record)))
        lead = whole.units.index("mV")
        wfdb.wrsamp(
            record,
            whole.fs,
            ["mV"],
            [whole.sig_name[lead]],
            p_signal=whole.p_signal[: round(_ALARM_AT_S * whole.fs), [lead]],
            fmt=["16"],
            adc_gain=[_COUNTS_PER_MV],
            baseline=[0],
            comments=whole.comments,
            write_dir=scratch,
        )
        for name in kept:
            save(Path(scratch, name).read_bytes(), folder / name)


def fetch_labels(remote: Remote, records: set[str], target: Path) -> None:
    """Keep the heading, if there is one, and the rows of these records."""
    table = io.StringIO(download(remote.url, remote.sha256).decode(), newline="")
    rows = [[row[0].rpartition("/")[2], *row[1:]] for row in csv.reader(table) if row]
    kept = io.StringIO()
    csv.writer(kept, lineterminator="\n").writerows(
        row for row in rows if row[0] in records or row[0] == "ID"
    )
    save(kept.getvalue().encode(), target)


def fetch_set(url: str, data_set: DataSet, folder: Path, whole: bool) -> int:
    """Return the number of records."""
    listing = download(f"{url}/SHA256SUMS.txt").decode(errors="replace")
    files: dict[str, dict[str, Remote]] = {}
    labels = None
    for sha256, name in _LISTED_FILE.findall(listing):
        path, remote = PurePosixPath(name), Remote(f"{url}/{name}", sha256)
        among_records = re.fullmatch(data_set.folders, str(path.parent))
        if among_records and path.suffix[1:] in data_set.extensions.split():
            files.setdefault(path.stem, {})[path.name] = remote
        elif path.name == data_set.labels and (among_records or name == path.name):
            labels = remote
    records = sorted(record for record in files if f"{record}.hea" in files[record])
    if not records or (data_set.labels and not labels):
        lacking = data_set.labels if records else "record"
        raise FetchError(f"{url}/SHA256SUMS.txt lists no {lacking}. Check --url.")
    records = records if whole else data_set.chosen(records)
    folder.mkdir(parents=True, exist_ok=True)
    fetch = fetch_before_alarm if data_set.only_before_alarm else fetch_files
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda record: fetch(files[record], folder), records))
    if data_set.labels and labels:
        fetch_labels(labels, set(records), folder / data_set.labels)
    return len(records)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("sets", nargs="*", help=f"any of {', '.join(SETS)}; all by default")
    parser.add_argument("--whole", action="store_true", help="also the records no figure uses")
    parser.add_argument("--url", default=PHYSIONET, help="a mirror of %(default)s")
    arguments = parser.parse_args()
    if unknown := set(arguments.sets) - set(SETS):
        parser.error(f"unknown set {min(unknown)}; choose from {', '.join(SETS)}")
    try:
        for name in arguments.sets or sorted(SETS, key=lambda name: SETS[name].only_before_alarm):
            if SETS[name].only_before_alarm and not find_spec("wfdb"):
                raise FetchError(
                    f"{name} needs the wfdb package. Run `source .venv/bin/activate` or "
                    "`pip install wfdb`, and then this again."
                )
            print(f"{name}: ", end="", flush=True)
            url = f"{arguments.url.rstrip('/')}/{SETS[name].path}"
            print(fetch_set(url, SETS[name], arguments.folder / name, arguments.whole), "records")
    except (FetchError, OSError) as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
