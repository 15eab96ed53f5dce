"""WAV files, as sound cards and some amplifiers record them."""

from pathlib import Path

import numpy as np

from drivers.errors import EcgError
from drivers.files.arrays import ArrayTable
from drivers.files.recording import Choices, Recording
from drivers.files.stored import Stored
from drivers.files.table.header import Heading
from drivers.source import MAX_FS

# A faster file is brought down to about this rate.
_REDUCED_FS = 500
_MAX_FS = 400_000
_MAX_CHANNELS = 64
# Samples of the reduced signal that the filter needs to either side.
_FILTER_REACH = 10
_READ_VALUES = 2**20
_FULL_SCALE = {"PCM_U8": 2**7, "PCM_16": 2**15, "PCM_24": 2**23, "PCM_32": 2**31}


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64") and head[8:12] == b"WAVE"


def open_wav(file: Stored, choices: Choices) -> Recording:
    import soundfile

    try:
        info = soundfile.info(file.local)
    except soundfile.LibsndfileError as error:
        raise _damaged(file.path, error.error_string) from error
    if not info.frames:
        raise _damaged(file.path, "It holds no samples.")
    if info.samplerate > _MAX_FS or info.channels > _MAX_CHANNELS:
        raise _damaged(file.path, f"The limits are {_MAX_FS} Hz and {_MAX_CHANNELS} channels.")
    factor, kind = 1, "WAV"
    if info.samplerate > MAX_FS and not choices.fs:
        # A whole rate if there is one nearby.
        most = info.samplerate // _REDUCED_FS
        factor = next((n for n in range(most, most // 2, -1) if info.samplerate % n == 0), most)
        kind = f"WAV reduced from {info.samplerate} Hz"
    scale = _FULL_SCALE.get(info.subtype, 1)
    series = [
        (Heading(), _Channel(file, k, info.frames, factor, scale)) for k in range(info.channels)
    ]
    return ArrayTable(file.path, kind, series, [f"fs: {info.samplerate / factor:.6f}"]).open(
        choices
    )


class _Channel:
    """In the converter's counts, with one sample for every `factor` of the file."""

    def __init__(self, file: Stored, index: int, frames: int, factor: int, scale: int) -> None:
        self._file, self._index, self._frames = file, index, frames
        self._factor, self._scale = factor, scale

    def __len__(self) -> int:
        return -(-self._frames // self._factor)

    def __getitem__(self, rows: slice) -> np.ndarray:
        first, end, _ = rows.indices(len(self))
        step = _READ_VALUES // self._factor // 4
        parts = [self._read(at, min(at + step, end)) for at in range(first, end, step)]
        return self._scale * np.concatenate(parts)

    def _read(self, first: int, end: int) -> np.ndarray:
        import soundfile

        reach = _FILTER_REACH * (self._factor > 1)
        start, stop = (first - reach) * self._factor, (end + reach) * self._factor
        try:
            data, _ = soundfile.read(
                self._file.local, start=max(0, start), stop=stop, always_2d=True
            )
        except soundfile.LibsndfileError as error:
            raise _damaged(self._file.path, error.error_string) from error
        if not reach:
            return data[:, self._index]
        from scipy.signal import resample_poly

        beyond = max(0, -start), max(0, stop - self._frames)
        padded = np.pad(data[:, self._index], beyond, "edge")
        return resample_poly(padded, 1, self._factor)[reach:-reach]


def _damaged(path: Path, cause: str) -> EcgError:
    return EcgError(f"Cannot read {path} as a WAV file. {cause} Export it again.")
