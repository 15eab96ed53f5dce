from typing import Annotated

import typer

from drivers.errors import UsageError
from stream.cli import options
from stream.cli.live_options import LiveOptions, with_live_options
from stream.settings import MAX_STREAMS


@with_live_options
def monitor(
    context: typer.Context,
    live: LiveOptions,
    sources: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="SOURCE",
            help="A port (/dev/ttyUSB0, COM3), a pyserial URL (socket://HOST:PORT), ble://NAME, "
            "mqtt://HOST/TOPIC, or - for standard input. NAME=SOURCE names its stream.",
        ),
    ] = None,
    protocol: options.Protocol = "auto",
    baud: options.Baud = None,
    fs: options.Fs = None,
    lead: options.Lead = None,
    units: options.Units = None,
    max_streams: Annotated[
        int,
        typer.Option("--max-streams", metavar="COUNT", min=1, help="Open no more than this many."),
    ] = MAX_STREAMS,
    catch_up: Annotated[
        bool,
        typer.Option("--catch-up", help="Have the broker keep packets while this worker is away."),
    ] = False,
) -> None:
    """Monitor live devices."""
    from stream.cli.sources import choose_sources
    from stream.pipeline.sources import SourceSpec

    defaults = SourceSpec("", live.id, protocol, baud, fs, lead, units, live.limit or [])
    specs = choose_sources(sources or [], options.configured(context).sources, defaults)
    if len(specs) > max_streams:
        raise UsageError(f"{len(specs)} sources are over the limit. Raise --max-streams.")
    if catch_up and not live.mqtt_client_id:
        raise UsageError("--catch-up needs a name for the session: add --mqtt-client-id NAME.")

    from stream.cli.live import broker_at, make_pipeline, output_broker, run, run_pipeline
    from stream.pipeline.plan import Plan

    plan = Plan(lambda url: broker_at(url, live), live.mqtt_prefix, catch_up=catch_up)
    for spec in specs:
        plan.add(spec, options.alarm_limits(spec.limits))
    gateways = plan.gateways
    if catch_up and not gateways:
        raise UsageError("--catch-up is for mqtt:// sources, and none is given.")
    several = len(specs) > 1 or any(gateway.has_wildcard for gateway in gateways)
    pipeline = make_pipeline(live, output_broker(live, gateways), gateways, several)
    run(live, lambda: run_pipeline(pipeline, plan.jobs(pipeline, max_streams)))
