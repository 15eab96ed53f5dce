"""What a record made by `--record` holds beyond plain WFDB. `docs/files.md` describes it."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from drivers.errors import EcgError

VERSION = 1
BEATS_SUFFIX = ".qrs"
LEAD_OFF_SUFFIX = ".off"
EXACT_SUFFIX = ".exact"
# The samples that 32 bits cannot give back to the last bit, in ascending order.
EXACT_SAMPLE = np.dtype([("sample", "<i8"), ("value", "<f8")])

_TAG = "ecg-stream "


@dataclass(slots=True)
class Notes:
    """One JSON comment in the header."""

    true_fs: float
    rails: tuple[float, float] | None = None
    resolution: float | None = None
    # The source made its samples as count × resolution, which can differ from count ÷ gain in the
    # last bit. That is enough to tip a tie between two samples for the R peak.
    multiplied: bool = False

    def to_comment(self) -> str:
        return _TAG + json.dumps({"version": VERSION, **asdict(self)})


def name_comments(stream: str) -> list[str]:
    """The stream's name for people, and escaped too if readers that keep only ASCII need that."""
    escaped = [] if stream.isascii() else [f"stream in JSON: {json.dumps(stream)}"]
    return [f"stream: {stream}", *escaped]


def is_own(header: Path) -> bool:
    return header.is_file() and f"# {_TAG}{{".encode() in header.read_bytes()


def find_notes(path: Path, comments: list[str]) -> Notes | None:
    for comment in comments:
        if comment.startswith(_TAG + "{"):
            fields = json.loads(comment.removeprefix(_TAG))
            if fields.pop("version") > VERSION:
                raise EcgError(f"{path} was recorded in a newer format. Upgrade ecg-stream.")
            fields["rails"] = fields["rails"] and tuple(fields["rails"])
            return Notes(**fields)
    return None
