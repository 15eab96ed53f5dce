"""Turns the sources that a user names into the jobs of a pipeline."""

from collections.abc import Callable
from functools import partial

from drivers.catch_up import CatchUp
from drivers.device import DeviceSource, PacketSource, PipedSource
from drivers.gateway import Gateway
from drivers.source import Source
from drivers.transports.mqtt_broker import Broker, is_mqtt
from stream.outputs.events import DEFAULT_PREFIX
from stream.pipeline.gateways import GatewayStreams, Names
from stream.pipeline.runner import Feed, Job, Pipeline
from stream.pipeline.sources import STANDARD_INPUT, SourceSpec
from stream.rhythm.limits import AlarmLimits


class Plan:
    def __init__(
        self,
        broker_at: Callable[[str], tuple[Broker, str]],
        prefix: str = DEFAULT_PREFIX,
        *,
        catch_up: bool = False,
    ) -> None:
        """`broker_at` gives the broker and topic of a URL. Our own topics start with `prefix`."""
        self._broker_at = broker_at
        self._prefix = prefix
        self._catch_up = catch_up
        self._feeds: list[Feed] = []
        self._groups: list[GatewayStreams] = []

    @property
    def gateways(self) -> list[Gateway]:
        return [group.gateway for group in self._groups]

    def add(self, spec: SourceSpec, limits: AlarmLimits) -> None:
        """The source is made once now, so that a wrong option is refused before anything starts."""
        signal = spec.signal_keywords()
        if is_mqtt(spec.address):
            packets = partial(PacketSource, **signal)
            packets()
            catch_up = CatchUp(self._prefix, packets) if self._catch_up else None
            gateway = Gateway(*self._broker_at(spec.address), catch_up)
            self._groups.append(GatewayStreams(gateway, spec.name, packets, limits, self._prefix))
            return
        make: Callable[[], Source] = partial(DeviceSource, spec.address, baud=spec.baud, **signal)
        if piped := spec.address == STANDARD_INPUT:
            make = partial(PipedSource, **signal)
        make()
        self._feeds.append(Feed(str(spec.name), make, limits, can_wait=piped))

    def jobs(self, pipeline: Pipeline, max_streams: int) -> list[Callable[[], Job]]:
        names = Names((feed.name for feed in self._feeds), max_streams)
        return [
            *(partial(pipeline.monitor, feed) for feed in self._feeds),
            *(partial(group.run, pipeline, names) for group in self._groups),
        ]
