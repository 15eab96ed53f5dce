"""What `/metrics` and `/health` say. Both are worked out only when asked for."""

from collections.abc import Iterator, Sequence
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from drivers.gateway import Gateway
from stream.outputs.fanout import Fanout
from stream.outputs.tally import Tally

_LINK_COUNTERS = {
    "packets": "Packets received.",
    "lost_samples": "Samples that never arrived.",
    "corrupt_packets": "Packets rejected.",
    "reconnects": "Times that the device was connected again.",
}


class Metrics(Collector):
    def __init__(self, tally: Tally, fanout: Fanout, gateways: Sequence[Gateway]) -> None:
        self._tally = tally
        self._fanout = fanout
        self._gateways = gateways
        self._registry = CollectorRegistry(auto_describe=False)
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def text(self) -> str:
        return generate_latest(self._registry).decode()

    def health(self) -> dict[str, Any]:
        """One device that is away among others that work is an alarm, not ill health."""
        fanout = self._fanout
        states = [tally.stream.link.state for tally in self._tally.streams.values()]
        problems = [
            f"output {out.name} is unreachable" for out in fanout.queued if not out.reachable
        ]
        problems += [f"output {name} has failed" for name in fanout.failures]
        problems += [
            f"source {gateway.topic} has no broker"
            for gateway in self._gateways
            if not gateway.connection.connected
        ]
        if "connected" not in states and (states or not self._gateways):
            problems.append("no device is connected")
        return {
            "ok": not problems,
            "problems": problems,
            "streams": len(states),
            "connected": states.count("connected"),
        }

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("ecg_streams", "Streams that are open.", len(self._tally.streams))
        yield from self._of_streams()
        yield from self._of_outputs()
        ignored = sum(gateway.ignored for gateway in self._gateways)
        yield CounterMetricFamily("ecg_gateway_ignored", "Messages given no stream.", ignored)

    def _of_streams(self) -> Iterator[Metric]:
        beats = CounterMetricFamily("ecg_beats", "Beats found.", labels=["stream", "label"])
        rate = GaugeMetricFamily("ecg_heart_rate_bpm", "Heart rate, if known.", labels=["stream"])
        alarms = GaugeMetricFamily("ecg_alarm_active", "Active alarms.", labels=["stream", "kind"])
        up = GaugeMetricFamily("ecg_link_up", "Whether the device is connected.", labels=["stream"])
        counters = {
            field: CounterMetricFamily(f"ecg_{field}", meaning, labels=["stream"])
            for field, meaning in _LINK_COUNTERS.items()
        }
        for name, tally in self._tally.streams.items():
            for label, count in tally.labels.items():
                beats.add_metric([name, label], count)
            if (bpm := tally.vitals.get("hr_bpm")) is not None:
                rate.add_metric([name], bpm)
            for kind in tally.alarms:
                alarms.add_metric([name, kind], 1)
            up.add_metric([name], tally.stream.link.state == "connected")
            for field, counter in counters.items():
                counter.add_metric([name], getattr(tally.stream.link, field))
        yield from (beats, rate, alarms, up, *counters.values())

    def _of_outputs(self) -> Iterator[Metric]:
        dropped = CounterMetricFamily("ecg_output_dropped", "Items given up.", labels=["output"])
        backlog = GaugeMetricFamily("ecg_output_backlog", "Items waiting.", labels=["output"])
        up = GaugeMetricFamily("ecg_output_up", "Whether it can deliver.", labels=["output"])
        for name, count in self._fanout.dropped().items():
            dropped.add_metric([name], count)
        for output in self._fanout.queued:
            backlog.add_metric([output.name], output.backlog)
            up.add_metric([output.name], output.reachable)
        yield from (dropped, backlog, up)
