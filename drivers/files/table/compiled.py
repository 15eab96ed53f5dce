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

# Arrow's own allocator keeps tens of megabytes for each thread.
_POOL = pa.system_memory_pool()


def compiled_columns(layout: Layout, text: str, wanted: Sequence[int]) -> list[Parsed] | None:
    """None unless every line has the table's number of cells."""
    text, delimiter = layout.dialect.delimited(text)
    data = text.encode()
    # Cells that need no editing become numbers as they are cut, which saves a third of the time.
    has_commas = (delimiter != "," and "," in text) or QUOTED_COMMA in text
    plain = {k for k in wanted if not has_commas and _is_plain(layout.columns[k], text)}
    for numeric in (plain, set()) if plain else (plain,):
        with suppress(pa.ArrowInvalid):
            columns = zip(wanted, _cut(layout, data, delimiter, wanted, numeric), strict=True)
            return [
                _plain(cells)
                if k in numeric
                else _parse(layout.columns[k], cells, text, has_commas)
                for k, cells in columns
            ]
    return None


def _cut(
    layout: Layout, data: bytes, delimiter: str, wanted: Sequence[int], numeric: set[int]
) -> list[pa.Array]:
    needed = {*wanted, *(layout.only or ())[:1]}
    types = {str(k): pa.float64() if k in numeric else pa.string() for k in needed}
    names = [str(k) for k in range(layout.width)]
    table = csv.read_csv(
        pa.BufferReader(data),
        csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
        csv.ParseOptions(delimiter=delimiter, quote_char=False, ignore_empty_lines=False),
        csv.ConvertOptions(
            column_types=types,
            include_columns=list(types),
            null_values=[""],
            strings_can_be_null=True,
            check_utf8=False,
        ),
        memory_pool=_POOL,
    )
    columns = [table[str(k)].chunk(0) for k in wanted]
    if not layout.only:
        return columns
    spellings, spelling_of_row = _distinct(table[str(layout.only[0])].chunk(0))
    counts = np.array([bare(cell) == layout.only[1] for cell in spellings])[spelling_of_row]
    return [_take(column, np.flatnonzero(counts)) for column in columns]


def _is_plain(kind: Cells, text: str) -> bool:
    if not isinstance(kind, NumberCells) or kind.label or kind.unit:
        return False
    return kind.grouping == "" or (kind.grouping is None and "." not in text)


def _plain(numbers: pa.Array) -> Parsed:
    values = within_bounds(_to_numpy(numbers, np.float64, np.nan))
    if np.count_nonzero(np.isnan(values)) > numbers.null_count:
        raise pa.ArrowInvalid("Only its text tells what a cell without a value stands for.")
    return Parsed.of(values, lambda rows: ([""], np.zeros(len(rows), int)))


def _parse(kind: Cells, cells: pa.Array, text: str, has_commas: bool) -> Parsed:
    with suppress(pa.ArrowInvalid):
        values = (
            _clock(kind, cells)
            if isinstance(kind, ClockCells)
            else _numbers(kind, cells, text, has_commas)
        )
        if values is not None:
            return Parsed.of(values, lambda rows: _distinct(_take(cells, rows)))
    return parse(kind, [cell or "" for cell in cells.to_pylist()])


def _numbers(kind: NumberCells, cells: pa.Array, text: str, has_commas: bool) -> Samples | None:
    if kind.grouping is None and any(map(_bytes(cells)[0].tobytes().__contains__, b".,\x01")):
        return None  # the first marks in a column are for the careful reader to interpret
    for old, new in kind.replacements():
        if has_commas if old in (",", QUOTED_COMMA) else old in text:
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
