"""Puts the pipeline together from the options, and runs it until it ends or a signal comes."""

import asyncio
import logging
import os
import signal
import sys
from collections.abc import Callable, Sequence

from drivers.errors import UsageError
from drivers.gateway import Gateway
from drivers.transports.mqtt_broker import Broker, TlsFiles, parse_url
from stream.cli.event_loop import collect_in_small_steps, new_loop
from stream.cli.live_options import LiveOptions, site_keywords
from stream.engine import warm_up
from stream.outputs.base import Output
from stream.outputs.fanout import Fanout
from stream.outputs.json_lines import JsonLines, LineOutput
from stream.outputs.mqtt.output import MqttOutput
from stream.outputs.tally import Tally
from stream.outputs.terminal import LiveView, PlainView
from stream.pipeline.runner import Job, Pipeline

log = logging.getLogger(__name__)

_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")


def tls_files(live: LiveOptions) -> TlsFiles:
    return TlsFiles(live.mqtt_ca, live.mqtt_cert, live.mqtt_key)


def broker_at(url: str, live: LiveOptions) -> tuple[Broker, str]:
    """The broker that an address names, and the topic if it has one."""
    return parse_url(url, tls_files(live), live.mqtt_client_id)


def output_broker(live: LiveOptions, gateways: Sequence[Gateway] = ()) -> Broker | None:
    """The broker of `--mqtt`, once all the options for brokers have been checked."""
    live.check(has_broker=live.mqtt is not None)
    broker, topic = (None, "") if live.mqtt is None else broker_at(live.mqtt, live)
    if topic:
        raise UsageError("--mqtt takes no topic. End it at the port, and use --mqtt-prefix.")
    brokers = [broker, *(gateway.connection.broker for gateway in gateways)]
    if tls_files(live) and not any(broker and broker.tls for broker in brokers):
        raise UsageError("Certificates are used only with TLS: write mqtts:// or wss://.")
    return broker


def make_pipeline(
    live: LiveOptions,
    broker: Broker | None,
    gateways: Sequence[Gateway] = (),
    several: bool = False,
) -> Pipeline:
    tally = Tally()
    fanout = Fanout([tally])
    pipeline = Pipeline(fanout, live.methods, live.duration)
    # The broker comes first, so that whatever has been shown is already in the spool.
    if broker:
        fanout.add(
            MqttOutput(
                broker,
                prefix=live.mqtt_prefix,
                trust_acks=live.mqtt_trust_acks,
                payload=live.payload,
                wave=live.wave,
                discovery=live.home_assistant,
                spool=live.spool,
                backlog=live.backlog,
            )
        )
    if live.record:
        from stream.outputs.recorder import Recorder

        fanout.add(Recorder(live.record, per_stream=several))
    if live.web or live.web_host is not None or live.web_port is not None:
        fanout.add(_web(live, tally, fanout, gateways))

    view: Output
    if live.json:
        view = JsonLines()
    else:
        view = LiveView(tally, fanout.dropped) if sys.stdout.isatty() else PlainView(tally)
    if isinstance(view, LineOutput) and fanout.outputs == [tally]:
        view.on_closed = pipeline.stop
    fanout.add(view)
    return pipeline


def _web(live: LiveOptions, tally: Tally, fanout: Fanout, gateways: Sequence[Gateway]) -> Output:
    from stream.outputs.metrics import Metrics
    from stream.outputs.web import WebOutput

    class Page(WebOutput):
        async def start(self) -> None:
            await super().start()
            log.info("Live page: %s", self.url)

    metrics = Metrics(tally, fanout, gateways)
    return Page(
        **site_keywords(live.web_host, live.web_port),
        metrics=metrics.text,
        health=metrics.health,
        methods=live.methods,
    )


def _stop_on_signals(stop: Callable[[], None]) -> None:
    """Ask for a clean end. Only a third signal cuts it short: wrappers often pass one on twice."""
    loop = asyncio.get_running_loop()
    received = []

    def handle(number: int) -> None:
        received.append(number)
        if len(received) > 2:
            os._exit(128 + number)
        stop()

    for number in (getattr(signal, name) for name in _SIGNALS if hasattr(signal, name)):
        if number == getattr(signal, "SIGHUP", None) and signal.getsignal(number) == signal.SIG_IGN:
            continue  # as under nohup
        try:
            loop.add_signal_handler(number, handle, number)
        except NotImplementedError:
            signal.signal(number, lambda number, _: loop.call_soon_threadsafe(handle, number))


async def run_pipeline(pipeline: Pipeline, jobs: Sequence[Callable[[], Job]]) -> None:
    _stop_on_signals(pipeline.stop)
    collecting = asyncio.create_task(collect_in_small_steps())
    try:
        await pipeline.run(jobs)
    finally:
        collecting.cancel()


def run(live: LiveOptions, main: Callable[[], Job]) -> None:
    warm_up(live.methods)
    with asyncio.Runner(loop_factory=new_loop) as runner:
        runner.run(main())
