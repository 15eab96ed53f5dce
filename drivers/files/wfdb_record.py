"""WFDB records: a `.hea` header and its signal files, whole or in segments."""

import bisect
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC
from itertools import pairwise
from pathlib import Path

import numpy as np

from drivers.errors import EcgError
from drivers.files import own_format
from drivers.files.annotations import read_annotations
from drivers.files.channels import choose_channel, choose_unit
from drivers.files.recording import Choices, Recording, probe_places, supported_rate, unreadable
from drivers.files.stored import Stored, decompressed, on_disk
from drivers.files.wfdb_header import NOTHING, Header, read_header
from drivers.files.wfdb_signal import SignalFile
from drivers.source import Block, Samples, SignalInfo


def header_rate(path: Path) -> float:
    """The rate on which a record's annotations are counted. Needs no signal file."""
    try:
        return read_header(decompressed(on_disk(path))).fs
    except OSError as error:
        raise unreadable(path, error) from error


@dataclass(slots=True)
class _Segment:
    frames: int
    file: SignalFile | None  # None for a gap
    # From the segment's own unit to that of the record.
    factor: float = 1.0


class WfdbRecording(Recording):
    def __init__(self, file: Stored, choices: Choices) -> None:
        super().__init__(file.path, choices)
        header = read_header(file)
        parts = self._read_parts(file, header)
        layout = next((part.signals for _, part, _ in parts if part), [])
        names = [signal.name for signal in layout]
        channel = choose_channel(self.path, names, choices.lead)
        self._note_channel(names, channel)
        self.per_frame = layout[channel].per_frame
        # A first segment without length lists the signals, of which the others may each hold any.
        by_name = names[channel] if header.segments and not header.segments[0][1] else None
        self._segments = [self._segment(*part, channel, by_name) for part in parts]
        self.length = self.per_frame * sum(segment.frames for segment in self._segments)
        files = [segment.file for segment in self._segments if segment.file]
        if not files:
            raise EcgError(
                f"{self.path} has no samples of channel {names[channel] or channel + 1}."
            )
        fs = choices.fs or supported_rate(self.path, header.fs * self.per_frame)

        self._notes = self._find_notes(header)
        self._gain = files[0].gain
        self._exact = self._notes and file.beside(file.name.stem + own_format.EXACT_SUFFIX)
        self._lead_off = self._notes and file.beside(file.name.stem + own_format.LEAD_OFF_SUFFIX)
        unit = self._common_unit(layout[channel].unit, files)
        if self._notes:
            # The unit was judged when the record was made, and the record must read as it ran.
            scale, unit_words = choose_unit(unit, choices.units)
            rails, resolution = self._notes.rails, self._notes.resolution
            self.measured_fs = None if choices.fs else self._notes.true_fs
        else:
            scale, unit_words = self._calibrate(unit, self._probe(fs), fs)
            rails, resolution = None, None
            if len(files) == 1:
                factor = next(segment.factor for segment in self._segments if segment.file)
                rails, resolution = _rails(files[0], factor), factor / abs(self._gain)
        self._scale = scale or 1.0
        start = header.start
        self.info = SignalInfo(
            fs,
            calibrated=scale is not None,
            description=f"WFDB, channel {names[channel] or channel + 1}, {fs:g} Hz, {unit_words}",
            rails=rails and (rails[0] * self._scale, rails[1] * self._scale),
            resolution=resolution and resolution * self._scale,
            # The recorder writes UTC, though a header cannot say so.
            recorded_at=start.replace(tzinfo=UTC) if start and self._notes else start,
        )
        self._check_gaps(self.per_frame * sum(s.frames for s in self._segments if not s.file))

    def _read_parts(self, file: Stored, header: Header) -> list[tuple[Stored, Header | None, int]]:
        """The header of each segment, if it has one, and its length."""
        if not header.segments:
            return [(file, header, header.frames)]
        parts: list[tuple[Stored, Header | None, int]] = []
        for name, frames in header.segments:
            if name == NOTHING:
                parts.append((file, None, frames))
                continue
            if not (found := file.beside(Path(name).name.removesuffix(".hea") + ".hea")):
                raise EcgError(
                    f"{name}.hea, a segment of {self.path}, is missing. Put it beside it."
                )
            part = read_header(found)
            if part.segments:
                raise EcgError(f"{found.path} is a segment, and so cannot have segments itself.")
            if frames and abs(part.fs - header.fs) > 1e-3 * header.fs:
                raise EcgError(
                    f"The sampling rate in {found.path} is {part.fs:g} Hz, but {header.fs:g} Hz in "
                    f"{self.path.name}. Correct one of them, or read the segment by itself."
                )
            parts.append((found, part, frames))
        return parts

    def _segment(
        self, file: Stored, part: Header | None, frames: int, channel: int, by_name: str | None
    ) -> _Segment:
        signals = part.signals if part and (frames or by_name is None) else []
        names = [signal.name for signal in signals]
        if by_name is not None and names[channel : channel + 1] != [by_name]:
            channel = names.index(by_name) if by_name in names else len(names)
        if (
            channel >= len(signals)
            or signals[channel].file == NOTHING
            or not signals[channel].format
        ):
            return _Segment(frames, None)
        if signals[channel].per_frame != self.per_frame:
            raise EcgError(
                f"The samples per frame in {file.path} differ from those of the first segment. "
                "Read the segment by itself."
            )
        opened = SignalFile(file, signals, channel, frames)
        return _Segment(opened.frames, opened)

    def _common_unit(self, of_layout: str, files: list[SignalFile]) -> str:
        """The unit to which every segment is brought. None of them may be uncalibrated."""
        unit = of_layout if _millivolts(of_layout) else files[0].signal.unit
        for segment in self._segments:
            if segment.file and (own := _millivolts(segment.file.signal.unit)):
                segment.factor = own / (_millivolts(unit) or own)
        return unit if all(f.signal.gain and _millivolts(f.signal.unit) for f in files) else ""

    def _find_notes(self, header: Header) -> own_format.Notes | None:
        try:
            return own_format.find_notes(self.path, header.comments)
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise EcgError(
                f"The ecg-stream comment in {self.path} is damaged. Remove that line."
            ) from error

    def _probe(self, fs: float) -> Samples:
        """Stretches from all over the longest segment."""
        longest = max(self._segments, key=lambda segment: segment.frames if segment.file else -1)
        assert longest.file
        places = probe_places(longest.frames, fs / self.per_frame)
        pieces = [piece for place in places for piece in longest.file.pieces(*place)]
        return np.concatenate([np.zeros(0), *pieces]) * longest.factor

    def _blocks_from(self, start: int) -> Iterator[Block]:
        edges = self._lead_off_edges()
        end = 0
        for segment in self._segments:
            begin, end = end, end + segment.frames * self.per_frame
            if end <= start:
                continue
            first = max(start, begin)
            if not segment.file:
                yield Block.gap(end - first)
                continue
            frame, surplus = divmod(first - begin, self.per_frame)
            for piece in segment.file.pieces(frame, segment.frames):
                samples, surplus = piece[surplus:], max(0, surplus - len(piece))
                if self._notes:
                    samples = self._as_recorded(self._notes, first, samples)
                samples *= self._scale * segment.factor
                yield from _cut_at(edges, first, samples)
                first += len(samples)

    def _lead_off_edges(self) -> list[int]:
        if not self._lead_off:
            return []
        return [
            edge for span in read_annotations(self._lead_off.local).spans("(", ")") for edge in span
        ]

    def _as_recorded(self, notes: own_format.Notes, first: int, samples: Samples) -> Samples:
        if notes.multiplied and notes.resolution:
            samples = np.rint(samples * self._gain) * notes.resolution
        if self._exact and (count := self._exact.size // own_format.EXACT_SAMPLE.itemsize):
            exact = np.memmap(self._exact.local, own_format.EXACT_SAMPLE, "r", shape=count)
            indices = exact["sample"]
            left, right = (bisect.bisect_left(indices, n) for n in (first, first + len(samples)))
            samples[indices[left:right] - first] = exact["value"][left:right]
        return samples


def _millivolts(unit: str) -> float | None:
    return choose_unit(unit, None)[0]


def _rails(file: SignalFile, factor: float) -> tuple[float, float] | None:
    signal, step = file.signal, file.gain / factor
    if not 0 < signal.bits <= 32:
        return None
    middle, half = signal.zero - signal.baseline, 2 ** (signal.bits - 1)
    ends = (middle - half) / step, (middle + half - 1) / step
    return min(ends), max(ends)


def _cut_at(lead_off_edges: list[int], first: int, samples: Samples) -> Iterator[Block]:
    end = first + len(samples)
    cuts = [first, *(edge for edge in lead_off_edges if first < edge < end), end]
    for left, right in pairwise(cuts):
        lead_off = bisect.bisect_right(lead_off_edges, left) % 2 == 1
        yield Block(samples[left - first : right - first], lead_off)
