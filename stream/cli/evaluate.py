import logging
import re
from pathlib import Path
from typing import Annotated

import typer

from drivers.errors import EcgError, UsageError
from stream.cli import options
from stream.outputs.events import to_json
from stream.settings import Methods

log = logging.getLogger(__name__)


def evaluate(
    records: Annotated[
        list[Path], typer.Argument(metavar="RECORD_OR_DIR...", help="Annotated WFDB records.")
    ],
    annotator: Annotated[
        str | None,
        typer.Option(metavar="EXT", help="Score the existing files RECORD.EXT, not the engine."),
    ] = None,
    annotations: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder of those files, if not the record's own."),
    ] = None,
    reference: Annotated[
        str, typer.Option(metavar="EXT", help="The extension of the reference annotations.")
    ] = "atr",
    skip: Annotated[
        float,
        typer.Option(
            metavar="SECONDS", callback=options.not_negative, help="Leave this much unscored."
        ),
    ] = 300.0,
    json: options.Json = False,
    duration: options.Duration = None,
    fs: options.Fs = None,
    lead: options.Lead = None,
    units: options.Units = None,
    baseline: options.Baseline = options.DEFAULT.baseline,
    detector: options.Detector = options.DEFAULT.detector,
    classifier: options.Classifier = options.DEFAULT.classifier,
    mains: options.Mains = options.DEFAULT.mains,
    config: options.Config = None,
) -> None:
    """Score beats against reference annotations, by EC57."""
    methods = Methods(baseline, detector, classifier, mains)
    reference = _suffix("--reference", reference)
    annotator = annotator and _suffix("--annotator", annotator)
    if duration is not None and duration <= skip:
        raise UsageError(f"The first {skip:g} s are not scored. Raise --duration, or lower --skip.")
    if annotations and not annotations.is_dir():
        raise EcgError(f"{annotations} is not a folder. Give --annotations the files' folder.")

    from drivers.files.recording import Choices
    from stream.analysis.scoring import views
    from stream.analysis.scoring.records import Scored, Scorer, annotated_records, pooled

    scorer = Scorer(reference, skip, duration, Choices(fs, lead, units))
    headers = annotated_records(records, reference)
    if not (annotator or annotations):
        from stream.engine import warm_up

        warm_up(methods)
    width = max(len("pooled"), *(len(header.stem) for header in headers))
    scored: list[Scored] = []
    for header in headers:
        try:
            if annotator or annotations:
                record = scorer.of_file(header, annotations, annotator)
            else:
                record = scorer.of_engine(header, methods)
        except EcgError as error:
            if len(headers) == 1:
                raise
            log.error("%s", error)
            continue
        if not record.score.qrs.tp + record.score.qrs.fn:
            log.warning("%s has no reference beat after %g s. See --skip.", record.name, skip)
        if not scored and not json:
            print(views.table_heading(width))
        print(to_json(views.as_json(record)) if json else views.table_row(record, width))
        scored.append(record)
    if scored and json:
        print(to_json(views.as_json(pooled(scored), len(scored))))
    elif scored:
        total = pooled(scored)
        print(views.table_row(total, width), views.conclusion(total, len(scored), skip), sep="\n")
    if failed := len(headers) - len(scored):
        raise EcgError(f"{failed} of {len(headers)} records could not be scored.")


def _suffix(flag: str, extension: str) -> str:
    if not re.fullmatch(r"\.?[\w-]+", extension):
        raise UsageError(f"{flag} takes an extension such as qrs. For a folder, use --annotations.")
    return "." + extension.lstrip(".")
