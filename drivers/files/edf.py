"""EDF, EDF+ and BDF. Reads a few data records at a time, and never the patient fields."""

import os
import re
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from drivers.errors import EcgError
from drivers.files.channels import choose_channel, choose_unit
from drivers.files.recording import Choices, Recording, missing, skip_samples, supported_rate
from drivers.source import Block, Samples, SignalInfo

_HEADER_BYTES = 256  # of the file, and again of each signal
_SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "filters": 80,
    "samples": 8,
}
_READ_BYTES = 2**20
_ONSET = re.compile(rb"\+\d{1,8}(\.\d*)?(?=\x14)")


def is_edf(head: bytes) -> bool:
    dated = re.fullmatch(rb"([ \d]\d\D){2}..([ \d]\d\D){2}[ \d]\d", head[168:184])
    return head[:8] == b"\xffBIOSEMI" or (head[:8] == b"0       " and dated is not None)


class EdfRecording(Recording):
    def __init__(self, path: Path, choices: Choices) -> None:
        self.path = path
        try:
            self._read_header(choices)
        except EcgError:
            raise
        except (ValueError, ArithmeticError) as error:
            raise self._damaged() from error

    def _damaged(self) -> EcgError:
        return EcgError(f"{self.path} is truncated, or is not valid EDF. Copy or export it again.")

    def _read_header(self, choices: Choices) -> None:
        with self.path.open("rb") as file:
            head = file.read(_HEADER_BYTES)
            count = max(0, int(head[252:256]))
            fields = {
                name: [_text(file.read(width)) for _ in range(count)]
                for name, width in _SIGNAL_FIELDS.items()
            }
            size = file.seek(0, os.SEEK_END)
        self._width = 3 if head[0] == 0xFF else 2
        self._data_start = _HEADER_BYTES * (count + 1)
        ends = np.cumsum([0, *(int(n) * self._width for n in fields["samples"])]).tolist()
        spans = [slice(ends[k], ends[k + 1]) for k in range(count)]
        self._record_bytes = ends[-1]

        labels = fields["label"]
        annotated = [k for k in range(count) if labels[k][1:] == "DF Annotations"]
        signals = [k for k in range(count) if k not in annotated]
        channel = signals[choose_channel(self.path, [labels[k] for k in signals], choices.lead)]
        self._span = spans[channel]
        # Only a discontinuous file needs the time that each record carries.
        self._onsets = spans[annotated[0]] if annotated and head[193:197] == b"DF+D" else None
        self._stated_fs = int(fields["samples"][channel]) / _number(_text(head[244:252]))

        present = (size - self._data_start) // self._record_bytes
        stated = int(head[236:244])  # -1 while a recorder is still writing
        self._records = present if stated < 0 else stated
        if min(np.diff(ends)) < 0 or not self._stated_fs > 0 or self._records < 1:
            raise self._damaged()
        if present < self._records:
            raise EcgError(
                f"{self.path} is truncated: it holds {max(present, 0)} of its {stated} data "
                "records. Copy or export it again."
            )
        if self._onsets is None:
            self.length = self.expected_length

        scale, unit_words = choose_unit(fields["unit"][channel], choices.units)
        low, high, digital_low, digital_high = (
            _number(fields[name][channel])
            for name in ("physical_min", "physical_max", "digital_min", "digital_max")
        )
        low, high = low * (scale or 1), high * (scale or 1)
        self._step = (high - low) / (digital_high - digital_low)
        self._offset = low / self._step - digital_low
        fs = choices.fs or supported_rate(self.path, self._stated_fs)
        kind = "BDF" if self._width == 3 else "EDF"
        name = labels[channel] or channel + 1
        self.info = SignalInfo(
            fs,
            calibrated=scale is not None,
            description=f"{kind}, channel {name}, {fs:g} Hz, {unit_words}",
            rails=(min(low, high), max(low, high)),
            recorded_at=_start_time(head),
        )

    @property
    def expected_length(self) -> int:
        return self._records * (self._span.stop - self._span.start) // self._width

    def _blocks_from(self, start: int) -> Iterator[Block]:
        pieces = map(self._decode, self._read()) if self._onsets is None else self._with_gaps()
        return skip_samples(pieces, start)

    def _read(self) -> Iterator[NDArray[np.uint8]]:
        """Arrays with a data record in each row."""
        step = max(1, _READ_BYTES // self._record_bytes)
        with self.path.open("rb") as file:
            file.seek(self._data_start)
            for done in range(0, self._records, step):
                wanted = min(step, self._records - done) * self._record_bytes
                if len(data := file.read(wanted)) < wanted:
                    raise self._damaged()
                yield np.frombuffer(data, np.uint8).reshape(-1, self._record_bytes)

    def _decode(self, records: NDArray[np.uint8]) -> Samples:
        narrow = records[:, self._span].reshape(-1, self._width)
        # Filling an int32 from the top and shifting back extends the sign.
        wide = np.zeros((len(narrow), 4), np.uint8)
        wide[:, -self._width :] = narrow
        digital = wide.view("<i4")[:, 0] >> 8 * (4 - self._width)
        return (digital + self._offset) * self._step

    def _with_gaps(self) -> Iterator[Samples]:
        origin, position = None, 0
        for records in self._read():
            decoded = self._decode(records).reshape(len(records), -1)
            for stamp, samples in zip(records[:, self._onsets], decoded, strict=True):
                if not (onset := _ONSET.match(stamp.tobytes())):
                    raise self._damaged()
                origin = float(onset[0]) if origin is None else origin
                gap = max(0, round((float(onset[0]) - origin) * self._stated_fs) - position)
                yield from missing(gap)
                yield samples
                position += gap + len(samples)


def _text(field: bytes) -> str:
    try:
        text = field.decode()
    except UnicodeDecodeError:
        text = field.decode("latin-1")
    return "".join(filter(str.isprintable, text)).strip()


def _number(text: str) -> float:
    if not np.isfinite(value := float(text.replace(",", "."))):
        raise ValueError(text)
    return value


def _start_time(head: bytes) -> datetime | None:
    try:
        start = datetime.strptime(_text(head[168:184]), "%d.%m.%y%H.%M.%S")
    except ValueError:
        return None
    # The format's years run from 1985 to 2084, and its first day stands for "unknown".
    start = start.replace(year=start.year + 100) if start.year < 1985 else start
    return None if start.date() == datetime(1985, 1, 1).date() else start
