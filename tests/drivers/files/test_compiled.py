"""The compiled reader gives exactly what the careful one gives."""

from copy import deepcopy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.files import open_recording
from drivers.files.table import delimited
from drivers.files.table.cells import ClockCells, NumberCells
from drivers.files.table.compiled import compiled_columns
from drivers.files.table.layout import Dialect, Layout

from .test_table_layouts import IN_COUNTS, IN_MV

NUMBERS = st.one_of(
    st.integers(-(10**20), 10**20).map(str),
    st.floats().map(repr),
    st.builds(
        "{:{}}".format, st.floats(-1e7, 1e7), st.sampled_from([".18e", "+.3f", "9.2f", ",.1f"])
    ),
    st.floats(-10, 10).map(lambda value: f"{value:.3f}".replace(".", ",")),
)
ODD = st.one_of(
    st.sampled_from(
        ["", " ", "NaN", "nan(1)", "!", "#N/A", "-", "0x1F", "1_0", "(2)", '""', "1e999", "٣"]
    ),
    st.sampled_from(
        ["ecg:5", "5 mV", "1'000", '"1,5"', "off", "1.", ".5", "+-1", "1d3", "ECG", " ECG"]
    ),
    st.text("0123456789.,-+eE :'", max_size=6),
)
CLOCKS = st.datetimes().map(str) | st.times().map(str)
KINDS = st.one_of(
    st.builds(
        NumberCells,
        st.sampled_from(["", "ecg:"]),
        st.sampled_from(["", "mV"]),
        st.sampled_from([None, "", ",", "."]),
    ),
    st.just(NumberCells(grouping="")),
    st.just(ClockCells()),
)


@settings(max_examples=150)
@given(st.data(), st.lists(KINDS, min_size=1, max_size=3), st.sampled_from(";\t |,"), st.booleans())
def test_any_rows_give_the_same_values_and_marks(data, kinds, separator, tagged):
    def cell(kind):
        usual = CLOCKS if isinstance(kind, ClockCells) else NUMBERS
        return st.one_of(usual, usual, ODD).filter(lambda text: separator not in text)

    tags = [st.sampled_from(["ECG", "'ECG'", "HR", ""])] if tagged else []
    rows = data.draw(st.lists(st.tuples(*map(cell, kinds), *tags), min_size=1, max_size=5))
    blank = data.draw(st.sampled_from(["", "", "\n"]))
    text = "".join(separator.join(row) + "\n" for row in rows) + blank
    columns = {k: deepcopy(kind) for k, kind in enumerate(kinds)}
    only = (len(kinds), "ECG") if tagged else None
    layout = Layout(Dialect(separator), len(rows[0]), columns, [], only)
    twin = deepcopy(layout)
    compiled = compiled_columns(layout, text, list(columns))
    if separator != " " and not blank:
        assert compiled
    if compiled:
        for fast, careful in zip(
            compiled, delimited.careful_columns(twin, text, list(columns)), strict=True
        ):
            np.testing.assert_array_equal(fast.values, careful.values)
            np.testing.assert_array_equal(fast.marks, careful.marks)
        assert layout == twin


@pytest.mark.parametrize("kind", IN_MV | IN_COUNTS)
def test_every_layout_reads_the_same(tmp_path, monkeypatch, kind):
    (tmp_path / "a.csv").write_bytes((IN_MV | IN_COUNTS)[kind].encode())
    recording = open_recording(tmp_path / "a.csv")
    careful = recording.read()
    monkeypatch.setattr(delimited, "COMPILED_FROM_BYTES", 0)
    np.testing.assert_array_equal(recording.read(), careful)


@pytest.mark.parametrize(
    "kind", ["plain", "semicolons", "aligned", "labels", "written dates", "a row for each lead"]
)
def test_a_regular_table_never_needs_the_careful_reader(tmp_path, monkeypatch, kind):
    (tmp_path / "a.csv").write_bytes((IN_MV | IN_COUNTS)[kind].encode())
    recording = open_recording(tmp_path / "a.csv")
    monkeypatch.setattr(delimited, "COMPILED_FROM_BYTES", 0)
    monkeypatch.setattr(delimited, "careful_columns", None)
    monkeypatch.setattr("drivers.files.table.compiled.parse", None)
    assert len(recording.read()) == 3000
