"""The files that `analyze` writes."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from drivers.errors import EcgError, UsageError
from drivers.files import own_format
from drivers.files.edf_notes import is_export_file
from drivers.files.wfdb_writer import RecordWriter
from drivers.source import Block
from stream.analysis import tables
from stream.analysis.edf_export import EdfExport
from stream.analysis.history import History
from stream.analysis.recording import Excerpt
from stream.analysis.summary import Summary
from stream.analysis.trace import Traces
from stream.engine import Result

log = logging.getLogger(__name__)

# Takes each block with the engine's result for it. The last result has no block.
Sink = Callable[[Block | None, Result], None]

_CSV_SUFFIXES = (".csv", ".txt")
_RECORDING_SUFFIXES = (".hea", ".dat", ".atr", ".edf", ".bdf", ".mat")
_CLEAN_STEP = 1e-4  # mV
_LONGEST_STORED_GAPS_S = 86400


@dataclass(slots=True)
class Writers:
    """Some files are written while the signal passes, and the others once all is known."""

    sinks: list[Sink] = field(default_factory=list)
    endings: list[Callable[[History, Summary], None]] = field(default_factory=list)

    def add(self, export: EdfExport) -> None:
        self.sinks.append(export.add)
        self.endings.append(lambda history, _: export.save(history))


@dataclass(frozen=True, slots=True)
class Targets:
    """The files of one recording."""

    beats: Path | None = None
    clean: Path | None = None
    report: Path | None = None
    rr: Path | None = None
    raw: Path | None = None
    # Names the drafts, so that a second attempt takes over those of a worker that died.
    owner: int = field(default_factory=os.getpid)

    @property
    def paths(self) -> list[Path]:
        return [path for path in (self.beats, self.clean, self.report, self.rr, self.raw) if path]

    def check(self, wfdb: bool) -> None:
        if len({path.resolve() for path in self.paths}) < len(self.paths):
            raise UsageError(
                "--out, --clean, --raw, --report and --rr each need a file of their own."
            )
        if self.clean and self.clean.suffix.lower() not in (*_CSV_SUFFIXES, ".hea", ".edf"):
            raise UsageError("--clean writes FILE.csv, or the WFDB record FILE.hea, or FILE.edf.")
        if self.raw and self.raw.suffix.lower() != ".edf":
            raise UsageError("--raw writes FILE.edf.")
        if self.report and self.report.suffix.lower() not in (".html", ".htm"):
            raise UsageError("--report writes FILE.html. For a PDF, print that from a browser.")
        known = (*_CSV_SUFFIXES, ".qrs", ".atr", ".ann")
        if self.beats and self.beats.suffix.lower() not in known and not wfdb:
            raise UsageError(
                "--out writes FILE.csv, or the WFDB annotations FILE.qrs. "
                "For annotations under another extension, add --format wfdb."
            )

    @contextmanager
    def opened(self, name: str, excerpt: Excerpt) -> Iterator[Writers]:
        """Older files are replaced only once the whole recording has been analysed."""
        with _explained(self.paths), ExitStack() as stack:

            def draft(path: Path) -> Path:
                return stack.enter_context(_draft(path, self.owner))

            writers = Writers()
            if self.beats and self.beats.suffix.lower() in _CSV_SUFFIXES:
                table = draft(self.beats)
                writers.endings.append(lambda history, _: tables.write_beats(table, history))
            elif self.beats:
                marks = draft(self.beats)
                writers.endings.append(
                    lambda history, _: tables.write_annotations(marks, history, excerpt.first)
                )
            if self.rr:
                intervals = draft(self.rr)
                writers.endings.append(
                    lambda history, _: tables.write_intervals(intervals, history)
                )
            if self.clean and self.clean.suffix.lower() == ".hea":
                writers.sinks.append(_clean_as_record(self.clean.with_suffix(".hea"), excerpt))
            elif self.clean and self.clean.suffix.lower() == ".edf":
                writers.add(stack.enter_context(EdfExport(draft(self.clean), excerpt, clean=True)))
            elif self.clean:
                writers.sinks.append(_clean_as_csv(stack, draft(self.clean), excerpt))
            if self.raw:
                writers.add(stack.enter_context(EdfExport(draft(self.raw), excerpt, clean=False)))
            if self.report:
                from stream.analysis.report import write_report

                page = draft(self.report)
                # Not in the folder for temporary files, which may be held in memory.
                traces = stack.enter_context(Traces(page.parent))
                writers.sinks.append(traces.add)
                writers.endings.append(
                    lambda history, summary: write_report(page, name, history, summary, traces)
                )
            yield writers


def plan_targets(
    out: str | None,
    clean: str | None,
    report: str | None,
    rr: str | None,
    raw: str | None,
    names: Sequence[str],
    inputs: Sequence[Path],
    file_format: str,
) -> list[Targets]:
    """The files of each recording. No extension, or a final slash, makes a path a folder."""

    def place(flag: str, given: str | None, name: str) -> Path | None:
        return _place(flag, given, name, inputs, several=len(names) > 1)

    wfdb = file_format == "wfdb"
    beats_end, clean_end = (
        (".qrs", "_clean.hea") if wfdb else (".beats.csv", f".clean.{file_format}")
    )
    planned = [
        Targets(
            place("--out", out, name + beats_end),
            place("--clean", clean, name + clean_end),
            place("--report", report, name + ".html"),
            place("--rr", rr, name + ".rr.txt"),
            place("--raw", raw, name + ".raw.edf"),
        )
        for name in names
    ]
    planned[0].check(wfdb)
    return planned


def plan_summary(
    given: str | None, inputs: Sequence[Path], others: Sequence[Targets]
) -> Path | None:
    path = _place("--summary", given, "summary.csv", inputs, several=False)
    if path and path.suffix.lower() not in (".csv", ".json"):
        raise UsageError("--summary writes FILE.csv or FILE.json.")
    if path and path.resolve() in (other.resolve() for each in others for other in each.paths):
        raise UsageError("--summary needs a file of its own.")
    return path


@contextmanager
def summary_rows(path: Path | None) -> Iterator[list[Summary]]:
    """A list to fill. A place that cannot be written to is refused before the work begins."""
    rows: list[Summary] = []
    with ExitStack() as stack:
        if path is None:
            yield rows
            return
        with _explained([path]):
            draft = stack.enter_context(_draft(path, os.getpid()))
        yield rows
        with _explained([path]):
            tables.write_summaries(draft, rows, as_json=path.suffix.lower() == ".json")


def _place(
    flag: str, given: str | None, name: str, inputs: Sequence[Path], *, several: bool
) -> Path | None:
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
    elif several:
        raise UsageError(f"With several recordings, give {flag} a folder, not {target}.")
    if _is_precious(target, inputs) and not (flag == "--clean" and target.suffix == ".hea"):
        raise UsageError(f"{flag} would overwrite the recording {target}. Give a new name.")
    return target


def _is_precious(target: Path, inputs: Sequence[Path]) -> bool:
    if not target.exists():
        return False
    header = target.with_suffix(".hea")
    seen_live = target.suffix == own_format.BEATS_SUFFIX and own_format.is_own(header)
    is_input = any(path.exists() and target.samefile(path) for path in inputs)
    is_recording = target.suffix.lower() in _RECORDING_SUFFIXES and not is_export_file(target)
    return seen_live or is_input or is_recording


@contextmanager
def _explained(paths: Sequence[Path]) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise EcgError(
            f"Cannot write {' or '.join(map(str, paths))}: {error.strerror}. "
            "Choose a place that can be written to."
        ) from error


@contextmanager
def _draft(path: Path, owner: int) -> Iterator[Path]:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{owner}")
    draft.write_bytes(b"")
    try:
        yield draft
        os.replace(draft, path)
        log.info("Wrote %s.", path)
    finally:
        draft.unlink(missing_ok=True)


def _clean_as_csv(stack: ExitStack, path: Path, excerpt: Excerpt) -> Sink:
    file = stack.enter_context(path.open("w", newline=""))
    file.write("time_s,ecg_mv\n" if excerpt.info.calibrated else "time_s,ecg\n")

    def add(_: Block | None, result: Result) -> None:
        times = (result.clean_start + np.arange(len(result.clean))) / excerpt.info.fs
        rows = map("{:.6f},{:.6g}\n".format, times.tolist(), result.clean.tolist())
        file.write("".join(rows).replace("nan", ""))

    return add


def _clean_as_record(path: Path, excerpt: Excerpt) -> Sink:
    step = _CLEAN_STEP if excerpt.info.calibrated else None
    info = replace(excerpt.info, rails=None, resolution=step)
    writer = RecordWriter(path, info, info.recorded_at, lossless=False)
    passed_over = 0

    def add(block: Block | None, result: Result) -> None:
        nonlocal passed_over
        passed_over += result.clean_start - writer.length
        if passed_over > _LONGEST_STORED_GAPS_S * info.fs:
            writer.path.with_suffix(".dat").unlink()
            raise EcgError(
                f"Cannot write {path}: the recording has over a day of gaps, and a WFDB record "
                "stores every missing sample. Give --clean a FILE.csv, which leaves them out."
            )
        writer.write(result.clean_start, result.clean)
        if block is None:
            writer.commit(excerpt.true_fs)
            log.info("Wrote %s.hea.", writer.path)

    return add
