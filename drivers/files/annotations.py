"""WFDB annotation files: beats read as AAMI classes, and an encoder that can append."""

import struct
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from drivers.errors import EcgError

END_OF_FILE = b"\0\0"

_CLASS_OF_SYMBOL = {
    symbol: label
    for label, symbols in dict(N="NLRB", S="AaJSejn", V="VEr", F="F", Q="Q/f?").items()
    for symbol in symbols
}
_CODE_OF_SYMBOL = {"N": 1, "V": 5, "S": 9, "Q": 13, "(": 39, ")": 40}
_NOTE_CODE, _SKIP_CODE, _TEXT_CODE = 22, 59, 63
_MAX_STEP = 2**10 - 1
_MAX_SKIP = 2**31 - 1


@dataclass(frozen=True, slots=True)
class Annotations:
    """Every mark in a file, and the beats among them."""

    marks: list[tuple[int, str]]
    samples: NDArray[np.int64]
    labels: NDArray[np.str_]  # N, S, V, F or Q

    def spans(self, opening: str, closing: str) -> list[tuple[int, int]]:
        """The stretches between two kinds of mark. One that is never closed has no end."""
        spans, first = [], None
        for sample, symbol in self.marks:
            if symbol == opening and first is None:
                first = sample
            elif symbol == closing and first is not None:
                spans.append((first, sample))
                first = None
        return spans if first is None else [*spans, (first, 2**62)]

    @property
    def fibrillation(self) -> list[tuple[int, int]]:
        return self.spans("[", "]")


def read_annotations(path: str | Path, fs: float | None = None) -> Annotations:
    """Read a file such as `100.atr`. With `fs`, a file on another time base is converted."""
    import wfdb

    path = Path(path)
    try:
        if not path.read_bytes().endswith(END_OF_FILE):
            raise EcgError(
                f"{path} lacks the mark that ends a WFDB annotation file: it is of another kind, "
                "or truncated. Copy or download it again."
            )
        found = wfdb.rdann(str(path.absolute().with_suffix("")), path.suffix[1:])
    except EcgError:
        raise
    except OSError as error:
        raise EcgError(f"Cannot read the annotations {path}: {error.strerror}.") from error
    except Exception as error:  # wfdb has no error type of its own
        raise EcgError(
            f"{path} is not a valid WFDB annotation file. Check its name, or download it again."
        ) from error
    scale = fs / found.fs if fs and found.fs else 1
    samples = np.rint(found.sample * scale).astype(np.int64)
    labels = np.array([_CLASS_OF_SYMBOL.get(symbol, "") for symbol in found.symbol], "U1")
    beats = np.flatnonzero(labels != "")
    beats = beats[np.argsort(samples[beats], kind="stable")]
    marks = list(zip(samples.tolist(), found.symbol, strict=True))
    return Annotations(marks, samples[beats], labels[beats])


def encode_rate(fs: float) -> bytes:
    """The note that opens a file, so that it can be read without a header."""
    return struct.pack("<H", _NOTE_CODE << 10) + _encode_text(f"## time resolution: {fs:.12g}")


def _encode_text(words: str) -> bytes:
    text = words.encode()
    return struct.pack("<H", _TEXT_CODE << 10 | len(text)) + text + bytes(len(text) % 2)


def encode_annotations(
    marks: Iterable[tuple[int, str]], previous: int = 0, notes: dict[int, str] | None = None
) -> bytes:
    """The bytes for marks that follow one at sample `previous`, without the end mark."""
    encoded = bytearray()
    for sample, symbol in marks:
        step, previous = sample - previous, sample
        while not 0 <= step <= _MAX_STEP:
            skip = min(step, _MAX_SKIP)
            encoded += struct.pack("<HhH", _SKIP_CODE << 10, skip >> 16, skip & 0xFFFF)
            step -= skip
        encoded += struct.pack("<H", _CODE_OF_SYMBOL[symbol] << 10 | step)
        if notes and sample in notes:
            encoded += _encode_text(notes[sample])
    return bytes(encoded)
