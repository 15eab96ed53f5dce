"""The annotations by which an exported EDF+ file shows what EDF cannot: gaps, and its true end."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from drivers.source import Block

EQUIPMENT = "ecg-stream"
GAP, END = "No signal", "Recording ends"

_NOTE = re.compile(rf"\+(\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14({GAP}|{END})\x14".encode())


def is_export(head: bytes) -> bool:
    return head[88:168].split()[4:5] == [EQUIPMENT.encode()]


def is_export_file(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return is_export(file.read(168))
    return False


def find_holes(notes: Iterable[bytes], origin_s: float, fs: float) -> tuple[list[int], int | None]:
    """The samples at which gaps start and end, in turns, and the number of real samples."""
    edges, length = [], None
    for onset, duration, text in (note for some in notes for note in _NOTE.findall(some)):
        sample = round((float(onset) - origin_s) * fs)
        if text == END.encode():
            length = sample
        else:
            edges += [sample, sample + round(float(duration or 0) * fs)]
    return sorted(edges), length


def with_holes(blocks: Iterable[Block], first: int, edges: list[int], end: int) -> Iterator[Block]:
    """The blocks from sample `first` to `end`, without the values that only fill the gaps."""
    ordered = np.array(edges, np.int64)
    for block in blocks:
        samples = block.samples[: max(0, end - first)]
        indices = np.arange(first, first := first + len(samples))
        samples[np.searchsorted(ordered, indices, "right") % 2 == 1] = np.nan
        yield Block(samples)
