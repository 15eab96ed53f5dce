"""The files that `analyze` writes: beats, the clean signal and the report."""

import csv
import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from drivers.errors import EcgError, UsageError
from drivers.files import Recording, own_format
from drivers.files.wfdb_writer import AnnotationWriter, RecordWriter
from drivers.source import Block
from stream.engine import Result
from stream.outputs.events import beat_fields

log = logging.getLogger(__name__)

Sink = Callable[[Block | None, Result], None]

_BEAT_COLUMNS = ("label", "rr_ms", "hr_bpm", "amplitude_mv", "form_factor", "confidence", "emitted")
_CSV_SUFFIXES = (".csv", ".txt")
_RECORDING_SUFFIXES = (".hea", ".dat", ".atr", ".edf", ".bdf", ".mat")
_CLEAN_STEP = 1e-4  # mV


@dataclass(frozen=True, slots=True)
class Targets:
    beats: Path | None = None
    clean: Path | None = None
    report: Path | None = None

    def check(self, wfdb: bool) -> None:
        paths = [path.resolve() for path in (self.beats, self.clean, self.report) if path]
        if len(set(paths)) < len(paths):
            raise UsageError("--out, --clean and --report each need a file of their own.")
        if self.clean and self.clean.suffix.lower() not in (*_CSV_SUFFIXES, ".hea"):
            raise UsageError("--clean writes FILE.csv, or the WFDB record FILE.hea.")
        if self.report and self.report.suffix.lower() not in (".html", ".htm"):
            raise UsageError("--report writes FILE.html. For a PDF, print that from a browser.")
        known = (*_CSV_SUFFIXES, ".qrs", ".atr", ".ann")
        if self.beats and self.beats.suffix.lower() not in known and not wfdb:
            raise UsageError(
                "--out writes FILE.csv, or the WFDB annotations FILE.qrs. "
                "For annotations under another extension, add --format wfdb."
            )

    @contextmanager
    def opened(self, name: str, recording: Recording) -> Iterator[list[Sink]]:
        """Older files are replaced only once the whole recording has been analysed."""
        try:
            with ExitStack() as stack:
                sinks = []
                if self.beats:
                    is_csv = self.beats.suffix.lower() in _CSV_SUFFIXES
                    write = _beats_as_csv if is_csv else _beats_as_annotations
                    sinks.append(write(stack, stack.enter_context(_draft(self.beats)), recording))
                if self.clean and self.clean.suffix == ".hea":
                    sinks.append(_clean_as_record(self.clean, recording))
                elif self.clean:
                    draft = stack.enter_context(_draft(self.clean))
                    sinks.append(_clean_as_csv(stack, draft, recording))
                if self.report:
                    sinks.append(_report(stack.enter_context(_draft(self.report)), name, recording))
                yield sinks
        except BrokenPipeError:
            raise
        except OSError as error:
            paths = " or ".join(str(p) for p in (self.beats, self.clean, self.report) if p)
            raise EcgError(
                f"Cannot write {paths}: {error.strerror}. Choose a place that can be written to."
            ) from error


def plan_targets(
    out: str | None,
    clean: str | None,
    report: str | None,
    names: Sequence[str],
    inputs: Sequence[Path],
    wfdb: bool,
) -> list[Targets]:
    """The files of each recording. No extension, or a final slash, makes a path a folder."""

    def place(flag: str, given: str | None, name: str) -> Path | None:
        if given is None:
            return None
        target = Path(given)
        if given in ("", "-") or (target.exists() and not (target.is_file() or target.is_dir())):
            raise UsageError(
                f"{flag} needs the name of a file or folder. For standard output, use --json."
            )
        if target.is_dir() or not target.suffix or given.endswith(("/", os.sep)):
            if target.is_file():
                raise UsageError(f"{flag} {given} means a folder, but is a file. Give a new name.")
            target /= name
        elif len(names) > 1:
            raise UsageError(f"With several recordings, give {flag} a folder, not {target}.")
        if _is_precious(target, inputs) and not (flag == "--clean" and target.suffix == ".hea"):
            raise UsageError(f"{flag} would overwrite the recording {target}. Give a new name.")
        return target

    beats_end, clean_end = (".qrs", "_clean.hea") if wfdb else (".beats.csv", ".clean.csv")
    planned = [
        Targets(
            place("--out", out, name + beats_end),
            place("--clean", clean, name + clean_end),
            place("--report", report, name + ".html"),
        )
        for name in names
    ]
    planned[0].check(wfdb)
    return planned


def _is_precious(target: Path, inputs: Sequence[Path]) -> bool:
    if not target.exists():
        return False
    header = target.with_suffix(".hea")
    seen_live = target.suffix == own_format.BEATS_SUFFIX and own_format.is_own(header)
    is_input = any(path.exists() and target.samefile(path) for path in inputs)
    return seen_live or is_input or target.suffix.lower() in _RECORDING_SUFFIXES


@contextmanager
def _draft(path: Path) -> Iterator[Path]:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    draft.touch()
    try:
        yield draft
        os.replace(draft, path)
        log.info("Wrote %s.", path)
    finally:
        draft.unlink(missing_ok=True)


def _beats_as_csv(stack: ExitStack, path: Path, recording: Recording) -> Sink:
    table = csv.writer(stack.enter_context(path.open("w", newline="")), lineterminator="\n")
    table.writerow(["sample", "t", *_BEAT_COLUMNS])

    def add(_: Block | None, result: Result) -> None:
        for beat in map(beat_fields, result.beats):
            t = round(beat["sample"] / recording.info.fs, 4)
            table.writerow([beat["sample"], t, *(beat[name] for name in _BEAT_COLUMNS)])

    return add


def _beats_as_annotations(_: ExitStack, path: Path, recording: Recording) -> Sink:
    writer = AnnotationWriter(path, recording.info.fs)
    return lambda _, result: writer.append(result.beats[["sample", "label"]].tolist())


def _clean_as_csv(stack: ExitStack, path: Path, recording: Recording) -> Sink:
    file = stack.enter_context(path.open("w", newline=""))
    file.write("time_s,ecg_mv\n" if recording.info.calibrated else "time_s,ecg\n")

    def add(_: Block | None, result: Result) -> None:
        times = (result.clean_start + np.arange(len(result.clean))) / recording.info.fs
        rows = map("{:.6f},{:.6g}\n".format, times.tolist(), result.clean.tolist())
        file.write("".join(rows).replace("nan", ""))

    return add


def _clean_as_record(path: Path, recording: Recording) -> Sink:
    step = _CLEAN_STEP if recording.info.calibrated else None
    info = replace(recording.info, rails=None, resolution=step)
    writer = RecordWriter(path, info, info.recorded_at, lossless=False)

    def add(block: Block | None, result: Result) -> None:
        writer.write(result.clean_start, result.clean)
        if block is None:
            writer.commit(recording.true_fs)
            log.info("Wrote %s.hea.", writer.path)

    return add


def _report(path: Path, title: str, recording: Recording) -> Sink:
    from stream.analysis.report import Report

    report = Report(title, recording.info)

    def add(block: Block | None, result: Result) -> None:
        report.add(block, result)
        if block is None:
            report.write(path)

    return add
