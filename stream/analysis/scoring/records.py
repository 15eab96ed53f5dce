"""Scores the engine, or existing annotation files, on annotated WFDB records."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from drivers.errors import EcgError
from drivers.files import find_header, open_recording
from drivers.files.annotations import Annotations, read_annotations
from drivers.files.recording import Choices
from drivers.files.wfdb_record import header_rate
from drivers.source import Samples
from stream.analysis.scoring.ec57 import Pairing, Score, count, pair_beats
from stream.settings import Methods


@dataclass(frozen=True, slots=True)
class Scored:
    name: str
    score: Score
    # From each reference R peak to the moment its labelled beat was known, in signal time.
    delays_ms: Samples


def pooled(records: Sequence[Scored]) -> Scored:
    delays_ms = np.concatenate([record.delays_ms for record in records])
    return Scored("pooled", sum((record.score for record in records), Score()), delays_ms)


def annotated_records(paths: Sequence[Path], reference: str) -> list[Path]:
    """The headers that `paths` name, each once. From a folder, those that have a reference."""
    headers = []
    for path in paths:
        if header := find_header(path):
            found = [header]
        elif path.is_dir():
            found = [h for h in sorted(path.glob("*.hea")) if h.with_suffix(reference).exists()]
            if not found:
                raise EcgError(
                    f"{path} holds no WFDB record with {reference} annotations. "
                    "Name the folder of the records, or their annotator with --reference."
                )
        else:
            raise EcgError(f"{path} is neither a folder nor a WFDB record. Check the path.")
        headers += found
    return list({header.resolve(): header for header in headers}.values())


@dataclass(frozen=True, slots=True)
class Scorer:
    reference: str  # the extension of the reference annotations
    start_s: float
    end_s: float | None
    choices: Choices

    def of_engine(self, header: Path, methods: Methods) -> Scored:
        from stream.analysis.best_lead import open_lead
        from stream.analysis.recording import Settings
        from stream.engine import find_beats

        recording = open_lead(header, self.choices, Settings(methods))
        fs, calibrated = recording.info.fs, recording.info.calibrated
        # --fs corrects the clock, and moves no annotation to another sample.
        own = open_recording(header, lead=recording.lead) if self.choices.fs else recording
        truth = read_annotations(header.with_suffix(self.reference), own.info.fs)
        beats = find_beats(recording.read(), fs, calibrated=calibrated, **methods.keywords())
        pairs = self._pair(truth, beats.sample, fs)
        delays_ms = (beats.emitted[pairs.test] - truth.samples[pairs.reference]) * 1000 / fs
        return Scored(header.stem, count(pairs, truth.labels, beats.label), delays_ms)

    def of_file(self, header: Path, folder: Path | None, annotator: str | None) -> Scored:
        fs = header_rate(header)
        truth = read_annotations(header.with_suffix(self.reference), fs)
        found = read_annotations(_test_file(header, folder or header.parent, annotator), fs)
        pairs = self._pair(truth, found.samples, self.choices.fs or fs)
        return Scored(header.stem, count(pairs, truth.labels, found.labels), np.zeros(0))

    def _pair(self, truth: Annotations, found: np.ndarray, fs: float) -> Pairing:
        excluded = list(truth.fibrillation)
        if self.end_s is not None:
            excluded.append((round(self.end_s * fs), np.iinfo(np.int64).max))
        return pair_beats(truth.samples, found, fs, start_s=self.start_s, excluded=excluded)


def _test_file(header: Path, folder: Path, annotator: str | None) -> Path:
    if annotator:
        return folder / (header.stem + annotator)
    files = [file for file in folder.iterdir() if file.stem == header.stem]
    if len(files) != 1:
        raise EcgError(
            f"{folder} holds {len(files)} files for record {header.stem}. "
            "Check the folder, or give the extension of the one to score with --annotator."
        )
    return files[0]
