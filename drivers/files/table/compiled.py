"""Reads regular rows with Arrow, which is many times faster than Python and releases the GIL.

It gives what `delimited.careful_columns` gives, to the last bit, and leaves it whatever is unusual.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from drivers.files.table.cells import (
    QUOTED_COMMA,
    Cells,
    ClockCells,
    NumberCells,
    Parsed,
    bare,
    parse,
    within_bounds,
)
from drivers.files.table.layout import Layout
from drivers.source import Samples

_TABS = csv.ParseOptions(delimiter="\t", quote_char=False, ignore_empty_lines=False)
# Arrow's own allocator keeps tens of megabytes for each thread.
_POOL = pa.system_memory_pool()


def compiled_columns(layout: Layout, text: str, wanted: Sequence[int]) -> list[Parsed] | None:
    """None unless every line has the table's number of cells."""
    text = layout.dialect.to_tabs(text)
    data = text.encode()
    names = [str(k) for k in range(layout.width)]
    needed = list(map(str, {*wanted, *(layout.only or ())[:1]}))
    try:
        table = csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            _TABS,
            csv.ConvertOptions(
                column_types=dict.fromkeys(needed, pa.string()),
                include_columns=needed,
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
            memory_pool=_POOL,
        )
    except pa.ArrowInvalid:
        return None
    columns = [table[str(k)].chunk(0) for k in wanted]
    if layout.only:
        spellings, spelling_of_row = _distinct(table[str(layout.only[0])].chunk(0))
        counts = np.array([bare(cell) == layout.only[1] for cell in spellings])[spelling_of_row]
        columns = [_take(column, np.flatnonzero(counts)) for column in columns]
    return [_parse(layout.columns[k], c, text) for k, c in zip(wanted, columns, strict=True)]


def _parse(kind: Cells, cells: pa.Array, text: str) -> Parsed:
    with suppress(pa.ArrowInvalid):
        values = (
            _clock(kind, cells) if isinstance(kind, ClockCells) else _numbers(kind, cells, text)
        )
        if values is not None:
            return Parsed.of(values, lambda rows: _distinct(_take(cells, rows)))
    return parse(kind, [cell or "" for cell in cells.to_pylist()])


def _numbers(kind: NumberCells, cells: pa.Array, text: str) -> Samples | None:
    if kind.grouping is None and np.isin(_bytes(cells)[0], list(b".,\x01")).any():
        return None  # the first marks in a column are for the careful reader to interpret
    for old, new in kind.replacements():
        if old in text or (old == "," and QUOTED_COMMA in text):
            cells = pc.replace_substring(cells, old, new, memory_pool=_POOL)
    if " " in text:
        cells = pc.ascii_trim(cells, " ", memory_pool=_POOL)
    numbers = pc.cast(cells, pa.float64(), memory_pool=_POOL)
    return within_bounds(_to_numpy(numbers, np.float64, np.nan))


def _clock(kind: ClockCells, cells: pa.Array) -> Samples:
    data, offsets = _bytes(cells)
    return kind.convert_bytes(data, offsets[:-1], np.diff(offsets))


def _distinct(cells: pa.Array) -> tuple[list[str], np.ndarray]:
    """The different texts, and which of them each cell has."""
    encoded = pc.dictionary_encode(cells, null_encoding="encode", memory_pool=_POOL)
    texts = [text or "" for text in encoded.dictionary.to_pylist()]
    return texts, _to_numpy(encoded.indices, np.int32, 0)


# Arrow's own conversions from and to NumPy would import pandas, which takes as long as a night's
# table. These go through the buffers, of arrays that are never slices.


def _to_numpy(array: pa.Array, dtype: type, null: float) -> np.ndarray:
    valid, data = array.buffers()
    values: np.ndarray = np.frombuffer(data or b"", dtype, len(array)).copy()
    if array.null_count:
        bits = np.unpackbits(np.frombuffer(valid, np.uint8), count=len(array), bitorder="little")
        values[bits == 0] = null
    return values


def _bytes(cells: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """All the text, and where each cell starts and the last one ends."""
    _, offsets, data = cells.buffers()
    ends = np.frombuffer(offsets, np.int32, len(cells) + 1)
    return np.frombuffer(data or b"", np.uint8, ends[-1]), ends


def _take(cells: pa.Array, rows: np.ndarray) -> pa.Array:
    indices = pa.py_buffer(rows.astype(np.int64))
    return pc.take(
        cells, pa.Array.from_buffers(pa.int64(), len(rows), [None, indices]), memory_pool=_POOL
    )
