from pathlib import Path
from typing import Annotated

import typer

from stream.cli import options
from stream.cli.live_options import LiveOptions, with_live_options
from stream.outputs.events import check_name, safe_name


@with_live_options
def replay(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A recording, such as WFDB, EDF or a table.")
    ],
    live: LiveOptions,
    speed: options.Speed = 1.0,
    loop: options.Loop = False,
    start: options.Start = 0.0,
    fs: options.Fs = None,
    lead: options.Lead = None,
    units: options.Units = None,
) -> None:
    """Play a recording as if it were a live device."""
    limits = options.alarm_limits(live.limit)

    from drivers.files.recording import Choices
    from drivers.files.stored import unpacked_name
    from drivers.replay import ReplaySource
    from stream.analysis.best_lead import open_lead, suggest_best_beforehand
    from stream.analysis.recording import Settings
    from stream.cli.live import make_pipeline, output_broker, run, run_pipeline
    from stream.pipeline.runner import Feed

    name = safe_name(unpacked_name(file).stem) if live.id is None else check_name(live.id)
    pipeline = make_pipeline(live, output_broker(live))
    choices, settings = Choices(fs, lead, units), Settings(live.methods, limits, start)
    recording = open_lead(file, choices, settings)
    source = ReplaySource(recording, speed=speed, loop=loop, start_s=start)
    suggest_best_beforehand(recording, choices, settings)
    feed = Feed(name, lambda: source, limits, can_wait=True)
    run(live, lambda: run_pipeline(pipeline, [lambda: pipeline.monitor(feed)]))
