from pathlib import Path
from typing import Annotated

import typer

from drivers.errors import UsageError
from stream.cli import options
from stream.outputs.events import check_name, safe_name
from stream.settings import Methods, check_choice


def _target(flag: str, what: str) -> object:
    return typer.Option(flag, metavar="PATH", help=f"Write {what}, or into a folder.")


def analyze(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="Recordings, such as WFDB, EDF or tables, or folders."
        ),
    ],
    # Not Path, which would drop the slash that asks for a folder.
    out: Annotated[str | None, _target("--out", "the beats as FILE.csv or FILE.qrs")] = None,
    clean: Annotated[
        str | None, _target("--clean", "the cleaned signal as FILE.csv, FILE.hea or FILE.edf")
    ] = None,
    raw: Annotated[
        str | None, _target("--raw", "the signal as it is, with its beats, as FILE.edf")
    ] = None,
    report: Annotated[str | None, _target("--report", "a report as FILE.html")] = None,
    rr: Annotated[
        str | None, _target("--rr", "the normal-to-normal intervals in ms as FILE.txt")
    ] = None,
    summary: Annotated[
        str | None, _target("--summary", "a row for each recording as FILE.csv or FILE.json")
    ] = None,
    file_format: Annotated[
        str, typer.Option("--format", metavar="NAME", help="For folders: csv, wfdb or edf.")
    ] = "csv",
    reviewed: Annotated[
        bool, typer.Option("--reviewed", help="Apply the corrections made with `review`.")
    ] = False,
    json: options.Json = False,
    cluster: Annotated[
        str | None,
        typer.Option(
            "--cluster", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler."
        ),
    ] = None,
    start: options.Start = 0.0,
    duration: options.Duration = None,
    id: options.Id = None,
    fs: options.Fs = None,
    lead: options.Lead = None,
    units: options.Units = None,
    baseline: options.Baseline = options.DEFAULT.baseline,
    detector: options.Detector = options.DEFAULT.detector,
    classifier: options.Classifier = options.DEFAULT.classifier,
    mains: options.Mains = options.DEFAULT.mains,
    representative: options.Representative = options.DEFAULT.representative,
    limit: options.Limit = None,
    config: options.Config = None,
) -> None:
    """Analyse recordings as fast as possible."""
    methods = Methods(baseline, detector, classifier, mains, representative)
    limits = options.alarm_limits(limit)
    check_choice("format", file_format, ("csv", "wfdb", "edf"))
    if reviewed and json:
        raise UsageError("--json gives the engine's own events. For reviewed beats, use --out.")
    if cluster is not None and json:
        raise UsageError(
            "--json does not go with --cluster. Use --summary, or --out with a folder."
        )

    from drivers.files import find_recordings
    from drivers.files.recording import Choices
    from stream.analysis.batch import run_batch
    from stream.analysis.job import Job
    from stream.analysis.recording import Settings
    from stream.analysis.results import plan_summary, plan_targets

    choices = Choices(fs, lead, units)
    paths = find_recordings(files)
    if id is not None and len(paths) > 1:
        raise UsageError("--id names one stream. Leave it out with several recordings.")
    names = _distinct_names(paths) if id is None else [check_name(id)]
    targets = plan_targets(out, clean, report, rr, raw, names, paths, file_format)
    settings = Settings(methods, limits, start, duration, reviewed)
    jobs = [Job(*each, choices, settings) for each in zip(paths, names, targets, strict=True)]
    run_batch(jobs, plan_summary(summary, paths, targets), json=json, cluster=cluster)


def _distinct_names(paths: list[Path]) -> list[str]:
    from drivers.files.stored import unpacked_name

    names: dict[str, str] = {}
    for path in paths:
        name = stem = safe_name(unpacked_name(path).stem)
        copies = 1
        # Some file systems do not tell upper case from lower.
        while name.casefold() in names:
            copies += 1
            name = f"{stem}_{copies}"
        names[name.casefold()] = name
    return list(names.values())
