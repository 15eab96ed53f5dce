"""NumPy and MATLAB files, offered as tables. Nothing in them is ever unpickled."""

import struct
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from drivers.errors import EcgError
from drivers.files.channels import ecg_term
from drivers.files.recording import PIECE_SAMPLES, Choices, Opener, Recording
from drivers.files.stored import Stored, claim_zip
from drivers.files.table.cells import Parsed, within_bounds
from drivers.files.table.columns import Column, Table
from drivers.files.table.header import Heading
from drivers.files.table.reader import TableRecording

# A shorter array is a setting, and no signal.
_FEWEST_SAMPLES = 100
_MAX_CHANNELS = 1000
_MAX_DEPTH = 4
_MAT_HEADER_BYTES, _MAT_COMPRESSED = 128, 15


class Series(Protocol):
    def __len__(self) -> int: ...

    def __getitem__(self, rows: slice) -> np.ndarray: ...


class ArrayTable(Table):
    """Columns of the same length, of which only the rows asked for are read."""

    def __init__(
        self, path: Path, kind: str, series: Sequence[tuple[Heading, Series]], notes: Sequence[str]
    ) -> None:
        self.path, self.kind, self.notes = path, kind, notes
        self._series = [values for _, values in series]
        self.expected_rows = len(self._series[0])
        rows = slice(0, min(PIECE_SAMPLES, 8 * PIECE_SAMPLES // len(series)))
        self.columns = [Column(k, name, self._read(k, rows)) for k, (name, _) in enumerate(series)]

    def rows(self, wanted: Sequence[int]) -> Iterator[list[Parsed]]:
        step = max(1, PIECE_SAMPLES // len(wanted))
        for first in range(0, self.expected_rows, step):
            yield [self._read(k, slice(first, first + step)) for k in wanted]

    def open(self, choices: Choices) -> Recording:
        return TableRecording(self, choices)

    def _read(self, column: int, rows: slice) -> Parsed:
        return Parsed.of(within_bounds(np.array(self._series[column][rows], np.float64)))


def is_npy(head: bytes) -> bool:
    return head.startswith(b"\x93NUMPY")


def is_mat(head: bytes, suffix: str) -> bool:
    # Version 4 has no mark.
    marked = head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI")
    return marked or (suffix == ".mat" and b"\0" in head[:4])


def npy_opener(file: Stored) -> Opener:
    with _explained(file, "NumPy"):
        array = np.load(file.local, mmap_mode="r")
    return _as_table(file.path, "NumPy", dict(_flattened("", array))).open


def npz_opener(file: Stored) -> Opener:
    claim_zip(file)
    with _explained(file, "NumPy"), np.load(file.local) as archive:
        variables = dict(_flattened("", dict(archive)))
    return _as_table(file.path, "NumPy", variables).open


def mat_opener(file: Stored) -> Opener:
    with _explained(file, "MATLAB"):
        load = _load_hdf5 if file.head().startswith(b"MATLAB 7.3") else _load_mat
        variables = dict(_flattened("", load(file)))
    if np.size(variables.get("datastart", 0)) > 1:
        raise EcgError(
            f"{file.path} comes from LabChart, with its channels and blocks end to end in one "
            "array. Export it as text or EDF."
        )
    return _as_table(file.path, "MATLAB", variables).open


@contextmanager
def _explained(file: Stored, kind: str) -> Iterator[None]:
    try:
        yield
    except EcgError:
        raise
    except Exception as error:  # none of the libraries has an error type for all bad input
        if "pickle" in str(error) or "Python objects" in str(error):
            raise EcgError(
                f"{file.path} holds Python objects, which are not safe to load. "
                "Save the samples as an array of numbers."
            ) from error
        raise EcgError(
            f"{file.path} is damaged or incomplete, or is no {kind} file. Copy or save it again."
        ) from error


def _load_mat(file: Stored) -> dict[str, Any]:
    from scipy.io import loadmat

    _claim_inflated(file)
    with file.local.open("rb") as stream:
        return loadmat(stream, simplify_cells=True)


def _claim_inflated(file: Stored) -> None:
    """Apply the limit to compressed variables, before SciPy loads them whole."""
    order = {b"IM": "<", b"MI": ">"}.get(file.head()[126:_MAT_HEADER_BYTES])
    with file.local.open("rb") as stream:
        end = stream.seek(_MAT_HEADER_BYTES)
        while order and len(tag := stream.read(8)) == 8:
            kind, size = struct.unpack(order + "II", tag)
            end += 8 + size
            inflater = zlib.decompressobj()
            while kind == _MAT_COMPRESSED and (
                data := stream.read(min(2**14, end - stream.tell()))
            ):
                file.scratch.claim(len(inflater.decompress(data)))
            stream.seek(end)


def _load_hdf5(file: Stored) -> dict[str, Any]:
    import h5py

    variables = {}

    def load(name: str, item: Any) -> None:
        numeric = isinstance(item, h5py.Dataset) and item.dtype.kind in "iuf"
        if numeric and not (name.startswith("#") or item.external or item.is_virtual):
            file.scratch.claim(item.nbytes)
            value = np.asarray(item[()]).T
            if item.attrs.get("MATLAB_class") == b"char":
                value = np.array(
                    ["".join(map(chr, row[:100])) for row in np.atleast_2d(value)[:_MAX_CHANNELS]]
                )
            variables[name.replace("/", ".")] = value

    with h5py.File(file.local, "r") as opened:
        opened.visititems(load)
    return variables


def _flattened(name: str, value: Any, depth: int = 0) -> Iterator[tuple[str, np.ndarray]]:
    """The arrays in structures and cells, with their full names."""
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        items = list(value.flat if isinstance(value, np.ndarray) else value)[:_MAX_CHANNELS]
        is_text = all(isinstance(item, str) for item in items)
        value = np.array(items, str) if is_text else {str(k): v for k, v in enumerate(items, 1)}
    if isinstance(value, Mapping):
        for key, item in value.items() if depth < _MAX_DEPTH else ():
            if not key.startswith("__"):
                yield from _flattened(f"{name}.{key}".lstrip("."), item, depth + 1)
    elif (array := np.asanyarray(value)).dtype.kind in "iufUM":
        yield name, array.squeeze()


def _as_table(path: Path, kind: str, variables: dict[str, np.ndarray]) -> ArrayTable:
    """The longest arrays are the columns, unless a shorter one is named as an ECG."""
    signals = {
        name: array
        for name, array in variables.items()
        if array.dtype.kind != "U" and max(array.shape, default=0) >= _FEWEST_SAMPLES
    }
    if not signals:
        raise EcgError(f"{path} holds no array of {_FEWEST_SAMPLES} or more real numbers.")
    main = max(signals, key=lambda n: (bool(ecg_term(_last(n))), max(signals[n].shape)))
    if signals[main].ndim > 2 or min(np.atleast_2d(signals[main]).shape) > _MAX_CHANNELS:
        raise EcgError(
            f"{path} holds an array of shape {signals[main].shape}, as a set of recordings has. "
            "Save one recording, with a row or a column for each lead."
        )
    tables = {name: _time_downwards(array) for name, array in signals.items() if array.ndim <= 2}
    facts = {_last(name).lower(): array for name, array in variables.items()}
    series = [
        column
        for name, table in tables.items()
        if len(table) == len(tables[main])
        for column in _columns(name, table, facts)
    ]
    notes = [f"{_last(n)}: {array.item()}" for n, array in variables.items() if array.size == 1]
    if "isi" in facts and "isi_units" in facts:  # BIOPAC's word for the sampling interval
        notes.append(f"interval: {facts['isi']} {facts['isi_units']}")
    return ArrayTable(path, kind, series[:_MAX_CHANNELS], notes)


def _last(name: str) -> str:
    """`data.ecg.values` is an ECG, and `ecg.time` is not."""
    *outer, last = name.split(".")
    return f"{outer[-1]} {last}" if outer and ecg_term(outer[-1]) else last


def _time_downwards(array: np.ndarray) -> np.ndarray:
    table = np.atleast_2d(array)
    # With a hundred rows or more they are packets or beats, and no leads.
    return table.T if len(table) < min(table.shape[1], _FEWEST_SAMPLES) else table


def _columns(
    name: str, table: np.ndarray, facts: dict[str, np.ndarray]
) -> Iterator[tuple[Heading, Series]]:
    def listed(*keys: str) -> list[str]:
        texts = (np.atleast_1d(facts[key]) for key in keys if key in facts)
        fitting = (t.tolist() for t in texts if t.dtype.kind == "U" and t.shape == table.shape[1:])
        return [text.strip() for text in next(fitting, [""] * table.shape[1])]

    labels = listed("labels", "label", "leads", "channels", "ch_names", "sig_name", "names")
    for values, label, unit in zip(table.T, labels, listed("units", "unit"), strict=True):
        if table.dtype.kind == "M":
            yield Heading("time", "s"), (values - np.datetime64(0, "s")) / np.timedelta64(1, "s")
            continue
        start = values[:10_000].astype(np.float64)
        # The name of a matrix does not describe a column of times within it.
        is_time = bool((np.diff(start) >= 0).all() and start[-1] > start[0])
        if is_time:
            yield Heading(_last(name).rpartition(" ")[2] if table.shape[1] == 1 else label), values
        else:
            yield Heading(label or _last(name), unit), values
