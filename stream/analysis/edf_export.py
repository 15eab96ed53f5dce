"""`--clean FILE.edf` and `--raw FILE.edf`: the signal, with its beats and alarms as annotations."""

from dataclasses import replace
from pathlib import Path
from typing import Self

from drivers.files.edf_writer import Annotation, EdfWriter
from drivers.source import Block
from stream.analysis.history import History
from stream.analysis.recording import Excerpt
from stream.engine import Result


class EdfExport:
    def __init__(self, path: Path, excerpt: Excerpt, *, clean: bool) -> None:
        self._path, self._clean = path, clean
        filters = "Baseline wander and mains hum removed" if clean else ""
        info = replace(excerpt.info, rails=None) if clean else excerpt.info
        self._writer = EdfWriter(path.parent, info, excerpt.true_fs, filters)
        self._seen = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._writer.close()

    def add(self, block: Block | None, result: Result) -> None:
        if self._clean:
            self._writer.write(result.clean_start, result.clean)
        elif block:
            self._writer.write(self._seen, block.samples)
            self._seen += len(block.samples)

    def save(self, history: History) -> None:
        beats = map(Annotation, history.beats["position"].tolist(), history.beats["label"].tolist())
        alarms = (Annotation(start, kind, end - start) for kind, start, end in history.alarms)
        chosen = history.beats["position"][history.reviewed.beats] if history.reviewed else ()
        reviewed = (Annotation(float(position), "reviewed") for position in chosen)
        self._writer.save(self._path, [*beats, *alarms, *reviewed])
