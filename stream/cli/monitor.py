from functools import partial
from typing import Annotated

import typer

from drivers.errors import UsageError
from stream.cli import options
from stream.cli.live_options import LiveOptions, with_live_options


@with_live_options
def monitor(
    context: typer.Context,
    live: LiveOptions,
    sources: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="SOURCE",
            help="A port (/dev/ttyUSB0, COM3), a pyserial URL (socket://HOST:PORT), ble://NAME or "
            "mqtt://HOST/TOPIC. NAME=SOURCE names its stream.",
        ),
    ] = None,
    protocol: options.Protocol = "nrf51",
    baud: options.Baud = None,
    fs: options.Fs = None,
    lead: options.Lead = None,
    units: options.Units = None,
    max_streams: Annotated[
        int,
        typer.Option("--max-streams", metavar="COUNT", min=1, help="Open no more than this many."),
    ] = 1000,
) -> None:
    """Monitor live devices."""
    from stream.cli.sources import SourceSpec, choose_sources

    defaults = SourceSpec("", live.id, protocol, baud, fs, lead, units, live.limit or [])
    specs = choose_sources(sources or [], options.configured(context).sources, defaults)
    if len(specs) > max_streams:
        raise UsageError(f"{len(specs)} sources are over the limit. Raise --max-streams.")

    from drivers.device import DeviceSource, PacketSource
    from drivers.gateway import Gateway
    from drivers.transports.mqtt_broker import is_mqtt
    from stream.cli.live import broker_at, make_pipeline, output_broker, run, run_pipeline
    from stream.pipeline.gateways import GatewayStreams, Names
    from stream.pipeline.runner import Feed

    feeds, groups = [], []
    for spec in specs:
        limits = options.alarm_limits(spec.limits)
        # Each source is made once now, so that a wrong option is refused before anything starts.
        if is_mqtt(spec.address):
            packets = partial(PacketSource, **spec.signal_keywords())
            packets()
            gateway = Gateway(*broker_at(spec.address, live))
            groups.append(GatewayStreams(gateway, spec.name, packets, limits, live.mqtt_prefix))
        else:
            device = partial(DeviceSource, spec.address, baud=spec.baud, **spec.signal_keywords())
            device()
            feeds.append(Feed(str(spec.name), device, limits))

    gateways = [group.gateway for group in groups]
    several = len(specs) > 1 or any(gateway.has_wildcard for gateway in gateways)
    pipeline = make_pipeline(live, output_broker(live, gateways), gateways, several)
    names = Names((feed.name for feed in feeds), max_streams)
    jobs = [partial(pipeline.monitor, feed) for feed in feeds]
    jobs += [partial(group.run, pipeline, names) for group in groups]
    run(live, lambda: run_pipeline(pipeline, jobs))
