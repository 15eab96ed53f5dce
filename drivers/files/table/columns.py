"""A table as the reader sees it, whatever kind of file holds it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from drivers.files.channels import ecg_term
from drivers.files.table.cells import Parsed
from drivers.files.table.header import Heading
from drivers.source import Samples


@dataclass(frozen=True)
class Column:
    index: int
    heading: Heading
    cells: Parsed  # from the start of the file
    is_clock_text: bool = False
    # Many cells have leading zeros, as in 098.
    is_padded: bool = False
    # What to call a column that the user does not see as one.
    place: str = ""

    @property
    def values(self) -> Samples:
        return self.cells.values

    @cached_property
    def known(self) -> Samples:
        return self.values[np.isfinite(self.values)]

    @cached_property
    def runs_one_way(self) -> int:
        """1 for a column that rises but for wraps, -1 for one that falls, and 0 for a signal."""
        known = self.known
        # Neighbours show a counter that wraps often; rows further apart see through jitter.
        for lag, margin in ((1, 2.9), (max(1, len(known) // 50), 30)):
            steps = known[lag:] - known[:-lag]
            up, down = int((steps > 0).sum()), int((steps < 0).sum())
            if way := (up > margin * down + 1) - (down > 30 * up + 1):
                return way
        return 0

    def where(self, rows: np.ndarray) -> "Column":
        return replace(self, cells=Parsed(self.values[rows], self.cells.marks[rows]))

    @property
    def shown(self) -> str:
        term = ecg_term(self.heading.name)
        return (self.place or f"column {self.index + 1}") + (f" ({term})" if term else "")


@dataclass(frozen=True, slots=True)
class RowChannels:
    """Channels that take turns in the rows. A table offers the rows of only one."""

    names: list[str]
    chosen: int

    @property
    def shown(self) -> str:
        return ecg_term(self.names[self.chosen]) or f"channel {self.chosen + 1}"


class Table(ABC):
    path: Path
    kind: str  # the format, for the user
    columns: list[Column]
    notes: Sequence[str] = ()  # lines that may state a rate or a unit
    expected_rows: int
    channels: RowChannels | None = None
    # The times show the gaps, but were filled in from the stated rate.
    times_follow_notes = False
    # Some of the `notes` look like rows of samples.
    has_damaged_start = False

    @abstractmethod
    def rows(self, wanted: Sequence[int]) -> Iterator[list[Parsed]]:
        """The whole of some columns, in pieces."""

    def heart_rate_rows(self, clock: int) -> tuple[Samples, Samples] | None:
        """The times in column `clock`, and the values, of rows that give the device's own bpm."""
        return None
