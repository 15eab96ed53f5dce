"""WFDB records: a `.hea` header and its signal files, decoded by the wfdb package."""

import bisect
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import wfdb

from drivers.errors import EcgError
from drivers.files import own_format
from drivers.files.annotations import read_annotations
from drivers.files.channels import choose_channel, choose_unit
from drivers.files.recording import PIECE_SAMPLES, Choices, Recording, supported_rate, unreadable
from drivers.source import Block, Samples, SignalInfo

_BITS_ON_DISK = {"8": 8, "80": 8, "212": 12, "16": 16, "61": 16, "160": 16, "24": 24, "32": 32}


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except EcgError:
        raise
    except OSError as error:
        raise unreadable(path, error) from error
    except Exception as error:  # wfdb has no error type of its own
        raise EcgError(
            f"{path} is truncated, or is not a WFDB record. Copy or download it again."
        ) from error


def header_rate(path: Path) -> float:
    """The rate on which a record's annotations are counted. Needs no signal file."""
    with _explained(path):
        return float(wfdb.rdheader(_record_name(path)).fs)


def _record_name(path: Path) -> str:
    return str(path.absolute().with_suffix(""))


class WfdbRecording(Recording):
    def __init__(self, path: Path, choices: Choices) -> None:
        self.path = path
        with _explained(path):
            header = wfdb.rdheader(_record_name(path), rd_segments=True)
            segments = [part for part in getattr(header, "segments", [header]) if part]
            layout = segments[0]
            names = [name or "" for name in layout.sig_name or []]
            self._channel = channel = choose_channel(path, names, choices.lead)
            for segment in segments:
                self._check_sizes(segment)
            self._notes = own_format.find_notes(path, header.comments or [])
            self._gain = float(layout.adc_gain[channel])
            # Samples per frame: a fast channel may hold several for each tick of the header's rate.
            self.per_frame = int(layout.samps_per_frame[channel])
            # wfdb cannot start in the middle of differences, or of a record of unstated length.
            self._frames = None if layout.fmt[channel] == "8" else header.sig_len or None
            self.length = header.sig_len * self.per_frame if header.sig_len else None

            scale, unit_words = choose_unit(self._stated_unit(layout), choices.units)
            self._scale = scale or 1.0
            fs = choices.fs or supported_rate(path, header.fs * self.per_frame)
            if self._notes:
                rails, resolution = self._notes.rails, self._notes.resolution
                self.measured_fs = None if choices.fs else self._notes.true_fs
            elif len(segments) == 1:
                rails, resolution = self._rails(layout), 1 / abs(self._gain)
            else:
                rails, resolution = None, None
        self.info = SignalInfo(
            fs,
            calibrated=scale is not None,
            description=f"WFDB, channel {names[channel] or channel + 1}, {fs:g} Hz, {unit_words}",
            rails=rails and (rails[0] * self._scale, rails[1] * self._scale),
            resolution=resolution and resolution * self._scale,
            recorded_at=header.base_datetime,
        )

    def _stated_unit(self, header: Any) -> str:
        unit = header.units[self._channel] or ""
        # wfdb drops what is not ASCII, and so takes µV for V.
        if unit == "V" and re.search(rb"/[\x80-\xff]+V", self.path.read_bytes()):
            return "uV"
        return unit

    def _rails(self, header: Any) -> tuple[float, float] | None:
        bits = header.adc_res[self._channel]
        if not bits or bits > 32:
            return None
        middle = (header.adc_zero[self._channel] or 0) - header.baseline[self._channel]
        ends = (middle - 2 ** (bits - 1)) / self._gain, (middle + 2 ** (bits - 1) - 1) / self._gain
        return min(ends), max(ends)

    def _check_sizes(self, header: Any) -> None:
        """Refuse a short signal file now, and not after hours of replay."""
        if len(header.file_name) != header.n_sig:
            raise ValueError("signal lines are missing")
        for name in set(header.file_name) - {"~"}:
            signals = [k for k, other in enumerate(header.file_name) if other == name]
            bits = sum(
                _BITS_ON_DISK.get(header.fmt[k], 0) * header.samps_per_frame[k] for k in signals
            )
            needed = (header.byte_offset[signals[0]] or 0) + (header.sig_len or 0) * bits // 8
            file = self.path.with_name(name)
            if not file.exists():
                raise EcgError(f"{file} is missing. Put the signal file beside {self.path.name}.")
            if (size := file.stat().st_size) < needed:
                raise EcgError(
                    f"{file} is truncated: it has {size} bytes, and its header describes {needed}. "
                    f"Copy or download it again, or lower the sample count in {self.path.name}."
                )

    def _blocks_from(self, start: int) -> Iterator[Block]:
        edges = self._lead_off_edges()
        for first, samples in self._pieces(start):
            if self._notes:
                samples = self._as_recorded(self._notes, first, samples)
            samples *= self._scale
            end = first + len(samples)
            cuts = [first, *(edge for edge in edges if first < edge < end), end]
            for left, right in pairwise(cuts):
                lead_off = bisect.bisect_right(edges, left) % 2 == 1
                yield Block(samples[left - first : right - first], lead_off)

    def _pieces(self, start: int) -> Iterator[tuple[int, Samples]]:
        if self._frames is None:
            whole = self._decode(0, None)
            for first in range(start, len(whole), PIECE_SAMPLES):
                yield first, whole[first : first + PIECE_SAMPLES]
            return
        for frame in range(start // self.per_frame, self._frames, PIECE_SAMPLES):
            samples = self._decode(frame, min(frame + PIECE_SAMPLES, self._frames))
            first = max(start, frame * self.per_frame)
            yield first, samples[first - frame * self.per_frame :]

    def _decode(self, first_frame: int, end_frame: int | None) -> Samples:
        with _explained(self.path):
            record = wfdb.rdrecord(
                _record_name(self.path),
                sampfrom=first_frame,
                sampto=end_frame,
                channels=[self._channel],
                smooth_frames=False,
            )
            return np.ascontiguousarray(record.e_p_signal[0], np.float64)

    def _lead_off_edges(self) -> list[int]:
        file = self.path.with_suffix(own_format.LEAD_OFF_SUFFIX)
        if not self._notes or not file.exists():
            return []
        return [edge for span in read_annotations(file).spans("(", ")") for edge in span]

    def _as_recorded(self, notes: own_format.Notes, first: int, samples: Samples) -> Samples:
        if notes.multiplied and notes.resolution:
            samples = np.rint(samples * self._gain) * notes.resolution
        file = self.path.with_suffix(own_format.EXACT_SUFFIX)
        if count := file.exists() and file.stat().st_size // own_format.EXACT_SAMPLE.itemsize:
            exact = np.memmap(file, own_format.EXACT_SAMPLE, "r", shape=count)
            indices = exact["sample"]
            left, right = (bisect.bisect_left(indices, n) for n in (first, first + len(samples)))
            samples[indices[left:right] - first] = exact["value"][left:right]
        return samples
