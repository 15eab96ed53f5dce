"""Decodes a file into pieces of whole lines, with one sample on each line."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain, zip_longest

from drivers.errors import EcgError
from drivers.files.stored import Stored

# This much settles the layout, the columns and the rate.
HEAD_CHARS = 2**21
MAX_LONG_ROWS = 16

_PIECE_CHARS = 2**20
_GLANCE_CHARS = 2**18
_MAX_LINE_CHARS = 2**24
# A row with this many numbers runs along time, not across channels.
_LONG_ROW = 300
_MAX_TRANSPOSED_BYTES = 2**24

_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_PLAIN = str.maketrans(
    dict.fromkeys("−–‐‑", "-")
    | dict.fromkeys("\xa0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f", "")
    | dict.fromkeys("“”„", '"')
    | dict.fromkeys("‘’", "'")
    | dict.fromkeys("\x85\u2028\u2029", "\n")
    | {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
)


class Text:
    def __init__(self, file: Stored) -> None:
        self.path, self.size, self._file = file.path, file.size, file
        self.encoding = self._find_encoding()
        self._char_bytes = len("00".encode(self.encoding)) - len("0".encode(self.encoding))
        self.expected_chars = self.size // self._char_bytes
        lines = next(self._decoded(), "")[:_GLANCE_CHARS].split("\n")
        long_rows = [k for k, line in enumerate(lines) if _is_long_row(line)]
        self._first_long_row = long_rows[0] if 0 < len(long_rows) <= MAX_LONG_ROWS else None
        if self._first_long_row is not None:
            self._between_values = _value_separator(lines[self._first_long_row])

    def head(self, turned: bool = True) -> str:
        """The first lines. Without `turned`, a file of lines that are too long gives none."""
        head = ""
        try:
            for piece in self.pieces(turned):
                if len(head := head + piece) >= HEAD_CHARS:
                    break
        except EcgError:
            if turned:
                raise
        return head

    def tail(self) -> str:
        """The last lines, as far as they are ASCII."""
        with self._file.local.open("rb") as file:
            file.seek(max(0, self.size - _PIECE_CHARS * self._char_bytes))
            text = file.read().replace(b"\0", b"").decode("ascii", "ignore")
        return "".join(line + "\n" for line in text.splitlines()[1:])

    def pieces(self, turned: bool = True) -> Iterator[str]:
        """Each ends with a line break."""
        parts = self._decoded()
        if turned and self._first_long_row is not None:
            parts = self._turned(parts, self._first_long_row)
        rest = ""
        for part in parts:
            whole, newline, rest = (rest + part).rpartition("\n")
            if len(rest) > _MAX_LINE_CHARS:
                raise self._too_wide()
            if newline:
                yield whole + newline
        if rest:
            yield rest + "\n"

    def _find_encoding(self) -> str:
        head = self._file.head(2**16)
        for mark, encoding in _MARKED_ENCODINGS:
            if head.startswith(mark):
                return encoding
        for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
            if zeros.count(0) > 0.9 * len(zeros) and head.count(0) < 0.51 * len(head):
                return encoding
        if len(re.findall(rb"[\x00-\x08\x0e-\x19]", head.rstrip(b"\0"))) > len(head) / 100:
            raise EcgError(
                f"{self.path} is binary, and none of WFDB, EDF, BDF, xlsx, mat, npy or wav. "
                "If it is a WFDB signal file, put its .hea header beside it."
            )
        try:
            codecs.getincrementaldecoder("utf-8")().decode(head)
        except UnicodeDecodeError:
            # Numbers are the same in every code page, and an unknown unit is never guessed.
            return "cp1252"
        return "utf-8"

    def _decoded(self) -> Iterator[str]:
        with self._file.local.open(encoding=self.encoding, errors="replace") as file:
            while part := file.read(_PIECE_CHARS):
                if "\0" in part or "\x1a" in part:  # much quicker than a futile replace
                    part = part.replace("\0", "").replace("\x1a", "")
                yield part if part.isascii() else part.translate(_PLAIN)

    def _turned(self, parts: Iterator[str], first_row: int) -> Iterator[str]:
        """Turn long rows into columns."""
        *header, start = next(parts).split("\n", first_row)
        yield "".join(line + "\n" for line in header)
        if self.size <= _MAX_TRANSPOSED_BYTES:
            rows = filter(_is_long_row, "".join([start, *parts]).split("\n"))
            columns = [self._between_values.split(row.strip(" []")) for row in rows]
            if len(columns) > MAX_LONG_ROWS:
                raise self._too_wide()
            yield "\n".join(map("\t".join, zip_longest(*columns, fillvalue="")))
            return
        ended = False
        for part in chain([start], parts):
            row, newline, after = ("", "\n", part) if ended else part.partition("\n")
            if after.strip():
                raise self._too_wide()
            ended = bool(newline)
            yield self._between_values.sub("\n", row).strip("[]")

    def _too_wide(self) -> EcgError:
        return EcgError(f"The lines of {self.path} are too long. Save one sample on each line.")


def _is_long_row(line: str) -> bool:
    if len(line) < 2 * _LONG_ROW or "{" in line:
        return False
    values = re.split(r"[\s,;|\"]+", line[:100_000])
    numbers = sum(value.lstrip("+-.")[:1].isdigit() or value.lower() == "nan" for value in values)
    return numbers >= max(_LONG_ROW, 0.9 * len(values))


def _value_separator(row: str) -> re.Pattern[str]:
    for mark in ";\t|":
        if row.count(mark) > 100:
            return re.compile(re.escape(mark))
    spaced = len(re.findall(r"\d +[-+.\d]", row)) > 100
    return re.compile(" +" if spaced else ",")
