"""Decodes one signal of a WFDB signal file, in any storage format, a piece at a time."""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.errors import EcgError
from drivers.files.recording import PIECE_SAMPLES
from drivers.files.stored import Stored
from drivers.files.wfdb_header import Signal
from drivers.source import Samples

Counts = NDArray[np.integer]
Bytes = NDArray[np.uint8]

# What the format prescribes for drawing a signal whose gain is not known.
_NOMINAL_GAIN = 200.0
_DIFFERENCES = 8
_FLAC_BITS = {508: 8, 516: 16, 524: 24}


def _signed(values: Counts, bits: int) -> Counts:
    return values.astype(np.int32) << 32 - bits >> 32 - bits


def _two_in_three_bytes(data: Bytes) -> Counts:
    low, shared, high = data.astype(np.int16).T
    return _signed(np.column_stack([low | shared << 8, high | shared >> 4 << 8]), 12)


def _three_in_two_words(data: Bytes) -> Counts:
    one, two = data.view("<u2").T
    return _signed(np.column_stack([one >> 1, two >> 1, one >> 11 | two >> 11 << 5]), 10)


class _Format(NamedTuple):
    bits: int
    group_bytes: int
    group_samples: int
    decode: Callable[[Bytes], Counts]  # takes a group on each row

    @property
    def sample_bytes(self) -> Fraction:
        return Fraction(self.group_bytes, self.group_samples)


_FORMATS = {
    16: _Format(16, 2, 1, lambda data: data.view("<i2")),
    212: _Format(12, 3, 2, _two_in_three_bytes),
    80: _Format(8, 1, 1, lambda data: data.astype(np.int16) - 128),
    24: _Format(24, 3, 1, lambda data: _signed(data @ np.array([1, 2**8, 2**16]), 24)),
    32: _Format(32, 4, 1, lambda data: data.view("<i4")),
    61: _Format(16, 2, 1, lambda data: data.view(">i2")),
    160: _Format(16, 2, 1, lambda data: data.view("<u2").astype(np.int32) - 2**15),
    310: _Format(10, 4, 3, _three_in_two_words),
    311: _Format(10, 4, 3, lambda data: _signed(data.view("<u4") >> np.array([0, 10, 20]), 10)),
    _DIFFERENCES: _Format(32, 1, 1, lambda data: data.view(np.int8)),
}


class SignalFile:
    """Signal `index` of a header. `frames` is the header's count, or 0 for all that is there."""

    def __init__(self, header: Stored, signals: list[Signal], index: int, frames: int) -> None:
        self.signal = signal = signals[index]
        self.gain = signal.gain or _NOMINAL_GAIN
        if not (file := header.beside(signal.file)):
            raise EcgError(
                f"{header.path.parent / signal.file} is missing. "
                f"Put the signal file beside {header.path.name}."
            )
        self._file = file
        sharing = [other for other in signals if other.file == signal.file]
        self._width = sum(other.per_frame for other in sharing)
        before = sum(other.per_frame for other in signals[:index] if other.file == signal.file)
        self._columns = slice(before, before + signal.per_frame)
        self._code, self._offset = sharing[0].format, sharing[0].offset
        if self._code in _FLAC_BITS:
            self._bits, present = _FLAC_BITS[self._code], self._flac_frames(len(sharing))
        elif self._code in _FORMATS:
            self._bits = _FORMATS[self._code].bits
            frame_bytes = self._width * _FORMATS[self._code].sample_bytes
            present = max(0, file.size - self._offset) // frame_bytes
        else:
            raise EcgError(
                f"The storage format in {header.path} is {self._code}, which WFDB does not have. "
                "Correct it in a text editor."
            )
        self.frames = frames or present
        # Refuse a short file now, and not after hours of replay.
        if present < frames:
            raise self._too_short(header.path, present)

    def pieces(self, start: int, end: int) -> Iterator[Samples]:
        """The frames from `start` to `end`, in the signal's own unit."""
        skew, per_frame = self.signal.skew, self.signal.per_frame
        for counts in self._counts(start + skew, min(end + skew, self.frames)):
            samples = (counts.astype(np.float64) - self.signal.baseline) / self.gain
            samples[counts == -(2 ** (self._bits - 1))] = np.nan
            yield samples
        if (beyond := end - max(start, self.frames - skew)) > 0:
            yield np.full(beyond * per_frame, np.nan)

    def _counts(self, start: int, end: int) -> Iterator[Counts]:
        read = self._flac if self._code in _FLAC_BITS else self._plain
        step = max(1, min(PIECE_SAMPLES // self.signal.per_frame, 2**22 // self._width))
        level = self.signal.first
        # Differences have to be added up from the very beginning.
        for frame in range(0 if self._code == _DIFFERENCES else start, end, step):
            counts = read(frame, min(step, end - frame))[:, self._columns].ravel()
            if self._code == _DIFFERENCES:
                counts = level + np.cumsum(counts, dtype=np.int64)
                level = int(counts[-1])
            yield counts[max(0, start - frame) * self.signal.per_frame :]

    def _plain(self, frame: int, count: int) -> Counts:
        form, wanted = _FORMATS[self._code], count * self._width
        group, skipped = divmod(frame * self._width, form.group_samples)
        data = np.zeros((-(-(skipped + wanted) // form.group_samples), form.group_bytes), np.uint8)
        with self._file.local.open("rb") as file:
            file.seek(self._offset + group * form.group_bytes)
            # The last group of a file may be incomplete.
            if file.readinto(data.data) <= data.size - form.group_bytes:
                raise EcgError(f"{self._file.path} was truncated while it was being read.")
        return form.decode(data).ravel()[skipped : skipped + wanted].reshape(count, self._width)

    def _flac_frames(self, channels: int) -> int:
        import soundfile

        try:
            info = soundfile.info(self._file.local)
        except soundfile.SoundFileError as error:
            raise self._not_flac() from error
        if info.channels != channels or self._width != channels * self.signal.per_frame:
            raise self._not_flac()
        self._unused_bits = 32 - {"PCM_S8": 8, "PCM_16": 16}.get(info.subtype, 24)
        return max(0, int(info.frames) - self._offset) // self.signal.per_frame

    def _flac(self, frame: int, count: int) -> Counts:
        import soundfile

        per_frame = self.signal.per_frame
        first = self._offset + frame * per_frame
        try:
            data, _ = soundfile.read(self._file.local, count * per_frame, first, dtype="int32")
            by_channel = data.reshape(count, per_frame, -1).transpose(0, 2, 1)
            return by_channel.reshape(count, self._width) >> self._unused_bits
        except (soundfile.SoundFileError, ValueError) as error:
            raise self._not_flac() from error

    def _not_flac(self) -> EcgError:
        return EcgError(
            f"{self._file.path} is damaged, or is not the FLAC file that its header's storage "
            f"format {self._code} describes. Copy or download it again."
        )

    def _too_short(self, header: Path, present: int) -> EcgError:
        """Tell a file that was cut off from a header that is wrong."""
        path, size = self._file.path, self._file.size
        packed = math.ceil(self.frames * self._width * _FORMATS[212].sample_bytes)
        if self._code == 16 and size == self._offset + packed:
            return EcgError(
                f"The storage format in {header} is 16, but the size of {path.name} fits format "
                "212. Correct the header, or download both again."
            )
        total = sum(int(counts.sum(dtype=np.int64)) for counts in self._counts(0, present))
        if self.signal.checksum and (total - self.signal.checksum) % 2**16 == 0:
            return EcgError(
                f"The sample count in {header} is {self.frames}, but by its checksum {path.name} "
                f"is complete with {present}. Correct the count in a text editor."
            )
        return EcgError(
            f"Either {path} is truncated, or the sample count in {header.name} is wrong: its "
            f"{size} bytes hold {present} of {self.frames} samples. Copy or download it again, "
            "or lower the count."
        )
