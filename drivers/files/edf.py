"""EDF, EDF+ and BDF. Reads a few data records at a time, and never the patient fields."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from drivers.errors import EcgError
from drivers.files import edf_notes
from drivers.files.channels import choose_channel
from drivers.files.recording import (
    Choices,
    Recording,
    header_number,
    probe_places,
    skip_samples,
    supported_rate,
)
from drivers.files.stored import Stored
from drivers.source import Block, Samples, SignalInfo

HEADER_BYTES = 256  # of the file, and again of each signal
SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "filters": 80,
    "samples per data record": 8,
    "reserved": 32,
}
# The format's years run from 1985 to 2084, and its first day stands for "unknown".
UNKNOWN_START = datetime(1985, 1, 1)

_BDF_MARK = b"\xffBIOSEMI"
_READ_BYTES = 2**20
_DATED = re.compile(rb"([ \d]\d\D){2}..([ \d]\d\D){2}[ \d]\d")
_ONSET = re.compile(rb"[-+]\d{1,30}(\.\d*)?(?=[\x14\x15])")


def is_edf(head: bytes) -> bool:
    dated = _DATED.match(head, 168)
    return head[:8] == _BDF_MARK or (head[:8].rstrip(b" \0") == b"0" and dated is not None)


class EdfRecording(Recording):
    def __init__(self, file: Stored, choices: Choices) -> None:
        super().__init__(file.path, choices)
        self._file = file
        head, fields = self._read_header()
        self._width = 3 if head[0] == 0xFF else 2
        sizes = [
            self._count("samples per data record", n) for n in fields["samples per data record"]
        ]
        ends = np.cumsum([0, *sizes]) * self._width
        spans = [slice(int(ends[k]), int(ends[k + 1])) for k in range(len(sizes))]
        self._record_bytes = int(ends[-1])

        labels = fields["label"]
        annotated = [k for k, label in enumerate(labels) if label[1:] == "DF Annotations"]
        signals = [k for k in range(len(labels)) if k not in annotated]
        names = [labels[k] for k in signals]
        index = choose_channel(self.path, names, choices.lead)
        self._note_channel(names, index)
        channel = signals[index]
        self._span, self._per_record = spans[channel], sizes[channel]
        self._onsets = spans[annotated[0]] if annotated else None
        # Only a discontinuous file needs the time of each record.
        self._continuous = not (annotated and head[193:197] == b"DF+D")
        if not self._per_record:
            raise self._wrong("samples per data record", "0")
        if (duration := self._number("duration of a data record", _text(head[244:252]))) <= 0:
            raise self._wrong("duration of a data record", f"{duration:g}")
        self._stated_fs = self._per_record / duration
        self._records = self._count_records(_text(head[236:244]))
        fs = choices.fs or supported_rate(self.path, self._stated_fs)

        low, high, digital_low, digital_high = self._ranges(fields, channel)
        self._step = (high - low) / (digital_high - digital_low)
        self._offset = low / self._step - digital_low
        scale, unit_words = self._calibrate(fields["unit"][channel], self._probe(fs), fs)
        low, high = low * (scale or 1), high * (scale or 1)
        self._step = (high - low) / (digital_high - digital_low)
        kind = "BDF" if self._width == 3 else "EDF"
        name = labels[channel] or channel + 1
        self.info = SignalInfo(
            fs,
            calibrated=scale is not None,
            description=f"{kind}, channel {name}, {fs:g} Hz, {unit_words}",
            rails=(min(low, high), max(low, high)),
            recorded_at=self._start_time(head),
        )
        self._expected = self._records * self._per_record
        self._holes: list[int] | None = None
        if self._continuous:
            self.length = self._expected
            if self._onsets and edf_notes.is_export(head):
                notes = (some[:, self._onsets].tobytes() for some in self._read(0, self._records))
                self._holes, end = edf_notes.find_holes(notes, self._onset_of(0), self._stated_fs)
                self.length = min(self.length, end or self.length)
        else:
            last = (self._onset_of(self._records - 1) - self._onset_of(0)) * self._stated_fs
            self._check_gaps(last + self._per_record - self._expected)
            self._expected = max(self._expected, round(last) + self._per_record)

    @property
    def expected_length(self) -> int:
        return self._expected

    def _read_header(self) -> tuple[bytes, dict[str, list[str]]]:
        size = self._file.size
        with self._file.local.open("rb") as file:
            head = file.read(HEADER_BYTES)
            versioned = head[:8] == _BDF_MARK or _text(head[:8]) == "0"
            if not versioned and not (_DATED.match(head, 168) and _text(head[252:256]).isdigit()):
                raise EcgError(
                    f"{self.path} is not EDF or BDF: its version field is wrong. "
                    "If it has another format, give it that format's extension."
                )
            if size < HEADER_BYTES:
                raise self._truncated("it ends within its header")
            count = self._count("number of signals", _text(head[252:256]))
            self._data_start = HEADER_BYTES * (count + 1)
            # The header also states its own size, which tells a wrong count from a short file.
            agreed = _text(head[184:192]) == str(self._data_start)
            if size < self._data_start and agreed:
                raise self._truncated("it ends within its header")
            fields = {
                name: [_text(file.read(width)) for _ in range(count)]
                for name, width in SIGNAL_FIELDS.items()
            }
        sizes = fields["samples per data record"]
        if not agreed and not all(re.fullmatch(r"\d+(\.0*)?", n) for n in sizes):
            raise self._wrong("number of signals", str(count))
        return head, fields

    def _count_records(self, text: str) -> int:
        size = self._file.size - self._data_start
        present, rest = divmod(size, self._record_bytes)
        # A recorder writes -1, or wrongly 0 or nothing, until it closes the file.
        stated = self._number("number of data records", text or "0")
        if present < stated:
            # A file is seldom cut to whole records, of the stated size or number.
            if not size or (rest and size % (stated * self._width)):
                raise self._truncated(f"it holds {present} of its {stated:.0f} data records")
            raise EcgError(
                f"The header of {self.path} describes {stated:.0f} data records of "
                f"{self._record_bytes} bytes, but {size} bytes follow. Its number of data records "
                "or its samples per data record are wrong, or records were lost. Export it again."
            )
        if not present:
            raise EcgError(f"{self.path} holds a header, but no samples. Export it again.")
        if 1 <= stated < present:
            self._warn(f"its header counts only {stated:.0f} of its {present} data records")
        return int(stated) if stated >= 1 else present

    def _ranges(self, fields: dict[str, list[str]], channel: int) -> list[float]:
        ends = []
        for kind in ("physical", "digital"):
            names = f"{kind} minimum", f"{kind} maximum"
            ends += [self._number(name, fields[name][channel]) for name in names]
            if ends[-1] == ends[-2]:
                raise self._wrong(names[1], f"{ends[-1]:g}", "the same as the minimum")
        return ends

    def _start_time(self, head: bytes) -> datetime | None:
        with suppress(ValueError, OverflowError):
            day, month, year = (int(head[at : at + 2]) for at in (168, 171, 174))
            hour, minute, second = (int(head[at : at + 2]) for at in (176, 179, 182))
            start = datetime(
                year + (1900 if year >= 85 else 2000), month, day, hour, minute, second
            )
            if start.date() == UNKNOWN_START.date():
                return None
            # The header has whole seconds. EDF+ puts the rest in the first record.
            with suppress(EcgError):
                start += timedelta(seconds=self._onset_of(0) if self._onsets else 0)
            return start
        return None

    def _probe(self, fs: float) -> Samples:
        places = probe_places(self._records, fs / self._per_record + 0.1)
        return np.concatenate([self._decode(r) for place in places for r in self._read(*place)])

    def _blocks_from(self, start: int) -> Iterator[Block]:
        if not self._continuous:
            return skip_samples(self._with_gaps(), start)
        record, surplus = divmod(start, self._per_record)
        pieces = map(self._decode, self._read(record, self._records))
        blocks = skip_samples(map(Block, pieces), surplus)
        if self._holes is None:
            return blocks
        return edf_notes.with_holes(blocks, start, self._holes, self.length or 0)

    def _read(self, first: int, end: int) -> Iterator[NDArray[np.uint8]]:
        """Arrays with a data record in each row."""
        step = max(1, _READ_BYTES // self._record_bytes)
        with self._file.local.open("rb") as file:
            for done in range(first, end, step):
                file.seek(self._data_start + done * self._record_bytes)
                wanted = min(step, end - done) * self._record_bytes
                if len(data := file.read(wanted)) < wanted:
                    raise self._truncated("it shrank while it was being read")
                yield np.frombuffer(data, np.uint8).reshape(-1, self._record_bytes)

    def _decode(self, records: NDArray[np.uint8]) -> Samples:
        narrow = records[:, self._span].reshape(-1, self._width)
        # Filling an int32 from the top and shifting back extends the sign.
        wide = np.zeros((len(narrow), 4), np.uint8)
        wide[:, -self._width :] = narrow
        digital = wide.view("<i4")[:, 0] >> 8 * (4 - self._width)
        return (digital + self._offset) * self._step

    def _with_gaps(self) -> Iterator[Block]:
        origin, position = self._onset_of(0), 0
        for records in self._read(0, self._records):
            samples, done = self._decode(records), 0
            for row, record in enumerate(records):
                gap = round((self._onset(record) - origin) * self._stated_fs) - position
                if gap > 0:
                    self._check_gaps(gap)
                    yield Block(samples[done : (done := row * self._per_record)])
                    yield Block.gap(gap)
                elif gap < -self._per_record / 2:
                    self._warn("data records overlap in time, and are read one after the other")
                position += max(0, gap) + self._per_record
            yield Block(samples[done:])

    def _onset_of(self, record: int) -> float:
        return self._onset(next(self._read(record, record + 1))[0])

    def _onset(self, record: NDArray[np.uint8]) -> float:
        if not (onset := _ONSET.match(record[self._onsets].tobytes())):
            raise EcgError(
                f"A data record of {self.path} lacks its onset, the time that EDF+ puts first "
                "among the annotations. Export the file again."
            )
        return float(onset[0])

    def _number(self, field: str, text: str) -> float:
        if (value := header_number(text)) is None:
            raise self._wrong(field, text)
        return value

    def _count(self, field: str, text: str) -> int:
        if not 0 <= (value := self._number(field, text)) < 1e8 or value % 1:
            raise self._wrong(field, text)
        return int(value)

    def _wrong(self, field: str, text: str, why: str = "which cannot be right") -> EcgError:
        found = f"is {text!r}, {why}" if text else "is empty"
        return EcgError(
            f'The field "{field}" in the header of {self.path} {found}. '
            "Export the file again, or repair it with EDFbrowser's header editor."
        )

    def _truncated(self, how: str) -> EcgError:
        return EcgError(f"{self.path} is truncated: {how}. Copy or export it again.")


def _text(field: bytes) -> str:
    try:
        text = field.decode()
    except UnicodeDecodeError:
        text = field.decode("latin-1")
    # A C program ends a field at a NUL, and may leave anything after it.
    return "".join(filter(str.isprintable, text.lstrip("\0").partition("\0")[0])).strip()
