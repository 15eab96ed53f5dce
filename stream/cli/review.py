from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from stream.cli import options
from stream.cli.live_options import WebHost, WebPort, site_keywords
from stream.settings import Methods


def review(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Anything that `analyze` reads.")],
    web_host: WebHost = None,
    web_port: WebPort = None,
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
    """Browse and correct a recording in the browser."""
    methods = Methods(baseline, detector, classifier, mains, representative)
    limits = options.alarm_limits(limit)

    import asyncio

    from drivers.files.recording import Choices
    from drivers.files.stored import unpacked_name
    from stream.analysis.best_lead import open_lead
    from stream.analysis.recording import Settings
    from stream.analysis.review.server import opened, review_site, serve

    site = review_site(**site_keywords(web_host, web_port))
    settings = Settings(methods, limits)
    recording = open_lead(file, Choices(fs, lead, units), settings)
    name = unpacked_name(recording.path).stem
    # Once it serves, a signal is the usual way to end, and no failure.
    with opened(name, recording, settings) as session, suppress(SystemExit):
        asyncio.run(serve(site, session))
