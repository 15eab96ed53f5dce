"""Text with a separator between its columns."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from drivers.errors import EcgError
from drivers.files.channels import names_heart_rate
from drivers.files.table import header
from drivers.files.table.cells import ClockCells, Parsed, bare, parse
from drivers.files.table.columns import Column, Table
from drivers.files.table.layout import Layout, find_layout
from drivers.files.table.long_form import one_channel
from drivers.files.table.text import HEAD_CHARS, Text
from drivers.source import Samples

# A smaller file is read before the compiled reader has loaded.
COMPILED_FROM_BYTES = 2 * HEAD_CHARS


class DelimitedTable(Table):
    def __init__(self, text: Text, lead: str | None, kind: str) -> None:
        self.path, self.kind, self._text = text.path, kind, text
        head = text.head()
        layout = find_layout(self.path, head)
        self._body = head.split("\n", len(layout.header))[-1]
        self._layout, self.channels = one_channel(self.path, layout, self._body, lead)
        self.notes = layout.header
        self.has_damaged_start = header.ends_in_damaged_row(layout)
        self.columns = self._first_columns()
        self._is_whole = len(head) < HEAD_CHARS
        share = 1 if self._is_whole else text.expected_chars / len(head)
        self.expected_rows = round(len(self.columns[0].values) * share)

    def rows(self, wanted: Sequence[int]) -> Iterator[list[Parsed]]:
        to_skip = len(self._layout.header)
        for piece in self._text.pieces():
            if to_skip:
                piece, to_skip = piece.split("\n", to_skip)[-1], max(0, to_skip - piece.count("\n"))
            yield self._compiled(piece, wanted) or careful_columns(self._layout, piece, wanted)

    def heart_rate_rows(self, clock: int) -> tuple[Samples, Samples] | None:
        if not self._layout.only:
            return None
        # Some loggers write one sensor's rows after all those of another.
        text = self._body + ("" if self._is_whole else self._text.tail())
        tag_column = self._layout.only[0]
        tags = set(replace(self._layout, only=None).cut(text, [tag_column])[0])
        if not (tag := min(filter(names_heart_rate, tags), default=None)):
            return None
        layout = replace(self._layout, only=(tag_column, bare(tag)))
        times, *others = careful_columns(
            layout, text, [clock, *sorted({*layout.columns} - {clock})]
        )
        filled = [other.values for other in others if np.isfinite(other.values).any()]
        return (times.values, filled[-1]) if filled else None

    def _compiled(self, text: str, wanted: Sequence[int]) -> list[Parsed] | None:
        if self._text.size < COMPILED_FROM_BYTES:
            return None
        from drivers.files.table.compiled import compiled_columns

        return compiled_columns(self._layout, text, wanted)

    def _first_columns(self) -> list[Column]:
        kinds, headings = self._layout.columns, header.read_headings(self._layout)
        columns = [
            Column(
                k,
                headings[k],
                parse(kinds[k], cells),
                isinstance(kinds[k], ClockCells),
                sum(bool(re.fullmatch(r" ?0\d+", cell)) for cell in cells[:500]) > 10,
            )
            for k, cells in zip(kinds, self._layout.cut(self._body, list(kinds)), strict=True)
        ]
        filled = np.logical_or.reduce([np.isfinite(column.values) for column in columns])
        if filled.sum() < 3:
            raise EcgError(f"{self.path} holds next to no samples. Check the export.")
        return [column.where(filled) for column in columns]


def careful_columns(layout: Layout, text: str, wanted: Sequence[int]) -> list[Parsed]:
    """Some columns of whole lines, however ragged or oddly spelled they are."""
    cut = layout.cut(text, wanted)
    return [parse(layout.columns[k], cells) for k, cells in zip(wanted, cut, strict=True)]
