from pathlib import Path
from typing import Annotated

import typer

from stream.cli import options
from stream.cli.live_options import LiveOptions, with_live_options
from stream.outputs.events import check_name, safe_name


@with_live_options
def replay(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="WFDB, EDF, BDF or a text table.")],
    live: LiveOptions,
    speed: options.Speed = 1.0,
    loop: options.Loop = False,
    start: options.Start = 0.0,
    fs: options.Fs = None,
    lead: options.Lead = None,
    units: options.Units = None,
) -> None:
    """Play a recording as if it were a live device."""
    name = safe_name(file.stem) if live.id is None else check_name(live.id)
    limits = options.alarm_limits(live.limit)

    from drivers.files import open_recording
    from drivers.replay import ReplaySource
    from stream.cli.live import make_pipeline, output_broker, run, run_pipeline
    from stream.pipeline.runner import Feed

    pipeline = make_pipeline(live, output_broker(live))
    recording = open_recording(file, fs=fs, lead=lead, units=units)
    source = ReplaySource(recording, speed=speed, loop=loop, start_s=start)
    feed = Feed(name, lambda: source, limits, can_wait=True)
    run(live, lambda: run_pipeline(pipeline, [lambda: pipeline.monitor(feed)]))
