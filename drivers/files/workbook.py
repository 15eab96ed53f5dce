"""Excel workbooks. A sheet is written out as text, and then read like any other table."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from drivers.errors import EcgError
from drivers.files.channels import ecg_term, fold
from drivers.files.recording import Choices, Recording
from drivers.files.stored import Stored, claim_zip
from drivers.files.table.reader import open_text

# A sheet with fewer values holds notes, such as the rate, and no signal.
_FEWEST_VALUES = 300
_IN_CELL = str.maketrans("\t\r\n", "   ")
# These would pass for the separator. In a lone cell they are one: a CSV that Excel did not split.
_BESIDE_OTHERS = str.maketrans(";|", "  ")


@dataclass(frozen=True, slots=True)
class _Sheet:
    number: int
    title: str
    text: Path
    values: int


class Workbook:
    def __init__(self, file: Stored) -> None:
        import openpyxl

        claim_zip(file)
        self._file = file
        try:
            # openpyxl warns of styles and extensions, which have no bearing on the values.
            warnings.filterwarnings("ignore", module="openpyxl")
            with file.local.open("rb") as stream:
                book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
                sheets = [self._write_out(n, sheet) for n, sheet in enumerate(book.worksheets, 1)]
        except EcgError:
            raise
        except Exception as error:  # openpyxl passes on the errors of zip and XML
            raise EcgError(
                f"{file.path} is a damaged workbook. Open it in Excel, and save it again."
            ) from error
        if not any(sheet.values for sheet in sheets):
            raise EcgError(f"{file.path} holds no values. Check the export.")
        self._tables = [sheet for sheet in sheets if sheet.values >= _FEWEST_VALUES] or [
            max(sheets, key=lambda sheet: sheet.values)
        ]
        self._notes = "".join(
            "# " + ": ".join(line.split("\t")) + "\n"
            for sheet in sheets
            if sheet not in self._tables
            for line in sheet.text.read_text("utf-8").splitlines()
            if line
        )

    def open(self, choices: Choices) -> Recording:
        """`--lead` may name a sheet. Without that: the one named as an ECG, else the largest."""
        sheet = max(self._tables, key=lambda sheet: (bool(ecg_term(sheet.title)), sheet.values))
        for other in self._tables if len(self._tables) > 1 else ():
            if fold(other.title) == fold(choices.lead or "") and not other.title.isdecimal():
                sheet, choices = other, replace(choices, lead=None)
        local = sheet.text
        if self._notes:
            local = self._file.scratch.new_file()
            local.write_bytes(self._notes.encode() + sheet.text.read_bytes())
        kind = f"Excel sheet {sheet.number}"
        if len(self._tables) > 1:
            kind += " (--lead takes the name of another)"
        return open_text(replace(self._file, local=local), choices, kind)

    def _write_out(self, number: int, sheet: Any) -> _Sheet:
        sheet.reset_dimensions()  # many programs state them wrongly
        text, values = self._file.scratch.new_file(), 0
        with text.open("w", encoding="utf-8", errors="replace") as file:
            for row in sheet.iter_rows(values_only=True):
                filled = len(row) - row.count(None)
                values += filled
                self._file.scratch.claim(file.write(_line(row, filled)))
        return _Sheet(number, sheet.title, text, values)


def _line(row: Iterable[Any], filled: int) -> str:
    line = "\t".join(map(_spelled, row)) if filled else ""
    return (line.translate(_BESIDE_OTHERS) if filled > 1 else line) + "\n"


def _spelled(value: Any) -> str:
    if isinstance(value, str):
        return value.translate(_IN_CELL)
    if isinstance(value, datetime | time):
        return value.isoformat(timespec="microseconds")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes:.0f}:{seconds:09.6f}"
    return "" if value is None else str(value)
