import logging
import os
from contextlib import AsyncExitStack
from dataclasses import replace

from stream.cli import options
from stream.cli.live_options import LiveOptions, with_live_options
from stream.outputs.events import check_name

log = logging.getLogger(__name__)

FS = 250


@with_live_options
def demo(live: LiveOptions) -> None:
    """Watch a simulated patient, with a broker and a live page."""
    name = "demo" if live.id is None else check_name(live.id)
    limits = options.alarm_limits(live.limit)
    live.check(has_broker=True)

    from drivers.device import DeviceSource
    from drivers.emulator import Emulator
    from drivers.synthetic import demo_patient
    from stream.cli.live import make_pipeline, output_broker, run, run_pipeline
    from stream.outputs.mqtt.embedded import HOST, embedded_broker
    from stream.pipeline.runner import Feed

    async def main() -> None:
        async with AsyncExitStack() as stack:
            log.info("A simulated patient. ecg-stream is not a medical device.")
            url = live.mqtt
            if url is None:
                port = await stack.enter_async_context(embedded_broker())
                url = f"mqtt://{HOST}:{port}"
                subscribe = f'mosquitto_sub -h {HOST} -p {port} -t "{live.mqtt_prefix}/#" -v'
                log.info("Subscribe with: %s", subscribe)
            chosen = replace(live, web=True, mqtt=url)
            pipeline = make_pipeline(chosen, output_broker(chosen))
            # Windows has no pseudo-terminals, so there the serial driver reads a socket.
            emulator = Emulator(demo_patient(FS), FS, tcp=None if os.name == "posix" else (HOST, 0))
            await stack.enter_async_context(emulator)
            feed = Feed(name, lambda: DeviceSource(emulator.address), limits)
            await run_pipeline(pipeline, [lambda: pipeline.monitor(feed)])

    run(live, main)
