"""What `/metrics` and `/health` say. Both are worked out only when asked for."""

from collections.abc import Iterator, Sequence
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from drivers.gateway import Gateway
from drivers.lag import LAG
from stream.beats.records import LABELS
from stream.outputs.fanout import Fanout
from stream.outputs.tally import Tally
from stream.rhythm.limits import ALARM_KINDS
from stream.rhythm.verdict import RHYTHMS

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
        states = [tally.stream.link.state for tally in self._tally.streams.values()]
        problems = [
            f"output {name} {problem}"
            for name, of_output in self._fanout.problems().items()
            for problem in of_output
        ]
        if LAG.overloaded:
            problems.append("the monitor is behind its input")
        problems += [
            f"source {gateway.topic} {gateway.problem}"
            for gateway in self._gateways
            if gateway.problem
        ]
        if "connected" not in states and (states or not self._gateways):
            problems.append("no device is connected")
        elif states and all("no_data" in one.alarms for one in self._tally.streams.values()):
            problems.append("no device is sending")
        return {
            "ok": not problems,
            "problems": problems,
            "streams": len(states),
            "connected": states.count("connected"),
        }

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("ecg_streams", "Streams that are open.", len(self._tally.streams))
        meaning = "For how long input has waited without the monitor catching up."
        yield GaugeMetricFamily("ecg_behind_seconds", meaning, LAG.behind_s)
        yield from self._of_streams()
        yield from self._of_findings()
        yield from self._of_outputs()
        ignored = sum(gateway.ignored for gateway in self._gateways)
        yield CounterMetricFamily("ecg_gateway_ignored", "Messages given no stream.", ignored)

    def _of_streams(self) -> Iterator[Metric]:
        rate = GaugeMetricFamily("ecg_heart_rate_bpm", "Heart rate, if known.", labels=["stream"])
        alarms = GaugeMetricFamily("ecg_alarm_active", "Active alarms.", labels=["stream", "kind"])
        up = GaugeMetricFamily("ecg_link_up", "Whether the device is connected.", labels=["stream"])
        counters = {
            field: CounterMetricFamily(f"ecg_{field}", meaning, labels=["stream"])
            for field, meaning in _LINK_COUNTERS.items()
        }
        for name, tally in self._tally.streams.items():
            if (bpm := tally.vitals.get("hr_bpm")) is not None:
                rate.add_metric([name], bpm)
            for kind in tally.alarms:
                alarms.add_metric([name, kind], 1)
            up.add_metric([name], tally.stream.link.state == "connected")
            for field, counter in counters.items():
                counter.add_metric([name], getattr(tally.stream.link, field))
        yield from (rate, alarms, up, *counters.values())

    def _of_findings(self) -> Iterator[Metric]:
        """Every series is there from the start, or `increase()` would miss its first step."""
        beats = CounterMetricFamily("ecg_beats", "Beats found.", labels=["stream", "label"])
        raised = CounterMetricFamily("ecg_alarms", "Alarms raised.", labels=["stream", "kind"])
        rhythms = GaugeMetricFamily("ecg_rhythm", "1 for the rhythm.", labels=["stream", "rhythm"])
        for name, tally in self._tally.streams.items():
            for label in LABELS:
                beats.add_metric([name, label], tally.labels[label])
            for kind in ALARM_KINDS:
                raised.add_metric([name, kind], tally.stream.alarms_raised[kind])
            for rhythm in RHYTHMS:
                rhythms.add_metric([name, rhythm], tally.vitals.get("rhythm") == rhythm)
        yield from (beats, raised, rhythms)

    def _of_outputs(self) -> Iterator[Metric]:
        dropped = CounterMetricFamily("ecg_output_dropped", "Items given up.", labels=["output"])
        backlog = GaugeMetricFamily("ecg_output_backlog", "Items waiting.", labels=["output"])
        up = GaugeMetricFamily("ecg_output_up", "Whether it can deliver.", labels=["output"])
        problems = self._fanout.problems()
        for name, count in self._fanout.dropped().items():
            dropped.add_metric([name], count)
            up.add_metric([name], not problems[name])
        for output in self._fanout.queued:
            backlog.add_metric([output.name], output.backlog)
        yield from (dropped, backlog, up)
