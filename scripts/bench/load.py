"""Many devices through Mosquitto into one `ecg-stream monitor`, which is held to one core.

    python -m scripts.bench.load --devices 500 1000

Each device sends 250 Hz as five messages a second. Latency runs from the sending of the message
that holds a beat's `emitted` sample to the beat's arrival at `mosquitto_sub`, so it includes both
passes through the broker. A beat is lost unless it arrives as `find_beats` gives it.
"Stolen" is CPU time that a hypervisor gave to others: above a few percent, latency measures that.
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import psutil

from drivers.source import Samples
from drivers.synthetic import synthesize
from scripts.rig.processes import COMMAND, Mosquitto, Publisher, as_nrf51, running
from stream import find_beats

FS = 250
PACKETS_A_MESSAGE = 5
SAMPLES_A_MESSAGE = 50
PERIOD_S = SAMPLES_A_MESSAGE / FS
PATIENTS = 23
# All devices appear at once. Opening their streams is over by then.
SETTLED_S = 10


class Patient:
    def __init__(self, number: int, seconds: int) -> None:
        mv = synthesize(
            seconds, FS, bpm=58 + 1.7 * number, labels="NNNNNNNNV", wander_mv=0.2, seed=number
        ).samples
        packets, samples = as_nrf51(mv)
        starts = range(0, len(packets), PACKETS_A_MESSAGE)
        self.messages = [b"".join(packets[at : at + PACKETS_A_MESSAGE]) for at in starts]
        self.beats = {
            (int(beat["sample"]), str(beat["label"]))
            for beat in find_beats(samples, FS)
            if beat["emitted"] < len(samples) - FS
        }


def pin(process: int, cores: list[int]) -> None:
    if hasattr(os, "sched_setaffinity") and cores:
        os.sched_setaffinity(process, cores)


def send(
    port: int, patients: list[Patient], devices: int, monitor: psutil.Process
) -> tuple[Samples, float]:
    """Returns when each message of each device was sent, and the monitor's share of a core."""
    sent_at = np.zeros((len(patients[0].messages), devices))
    with closing(Publisher(port)) as publisher:
        began = time.monotonic()
        for turn in range(len(sent_at)):
            if turn in (0, round(SETTLED_S / PERIOD_S)):
                monitor.cpu_percent()
                psutil.cpu_times_percent()
            for device in range(devices):
                early_s = began + (turn + device / devices) * PERIOD_S - time.monotonic()
                if early_s > 0:
                    time.sleep(early_s)
                sent_at[turn, device] = time.time()
                publisher.publish(f"gateway/{device}", patients[device % PATIENTS].messages[turn])
    return sent_at, monitor.cpu_percent()


def measure(devices: int, patients: list[Patient], cores: list[int], extra: list[str]) -> str:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Mosquitto(folder))
        received = stack.enter_context((folder / "beats").open("w+"))
        stack.enter_context(running(broker.subscriber("ecg/+/beat", "%U %p"), stdout=received))
        command = [*COMMAND, "monitor", f"{broker.url}/gateway/+", "--mqtt", broker.url, *extra]
        process = stack.enter_context(
            running(
                [*command, "--max-streams", devices],
                stdout=subprocess.DEVNULL,
                preexec_fn=lambda: pin(0, cores[-1:]),
            )
        )
        broker.wait_for_log("gateway/+")
        broker.wait_for_log("ecg/+/beat")
        monitor = psutil.Process(process.pid)
        idle_bytes = monitor.memory_info().rss
        sent_at, cpu = send(broker.port, patients, devices, monitor)
        stolen = getattr(psutil.cpu_times_percent(), "steal", 0)
        megabytes = (monitor.memory_info().rss - idle_bytes) / devices / 1e6
        time.sleep(2)
        process.terminate()
        process.wait()
        lines = (folder / "beats").read_text().splitlines()

    missing = [set(patients[device % PATIENTS].beats) for device in range(devices)]
    expected = sum(map(len, missing))
    all_ms, settled_ms = [], []
    for line in lines:
        arrived_at, _, payload = line.partition(" ")
        beat = json.loads(payload)
        device, key = int(beat["stream"]), (beat["sample"], beat["label"])
        turn = beat["emitted"] // SAMPLES_A_MESSAGE
        if key in missing[device] and turn < len(sent_at):
            missing[device].remove(key)
            all_ms.append(1000 * (float(arrived_at) - sent_at[turn, device]))
            if turn * PERIOD_S >= SETTLED_S:
                settled_ms.append(all_ms[-1])
    median, p99 = np.percentile(settled_ms or [np.nan], [50, 99])
    return (
        f"| {devices} | {sum(map(len, missing))} of {expected} | {median:.1f} | {p99:.1f} "
        f"| {np.percentile(all_ms or [np.nan], 99):.1f} | {cpu:.0f} % | {megabytes:.2f} "
        f"| {stolen:.0f} % |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__,
        formatter_class=argparse.RawTextHelpFormatter,
        epilog="Other options are passed to the monitor.",
    )
    parser.add_argument("--devices", type=int, nargs="+", default=[500])
    parser.add_argument("--seconds", type=int, default=60)
    arguments, extra = parser.parse_known_args()
    cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
    pin(0, cores[:-1])
    patients = [Patient(number, arguments.seconds) for number in range(PATIENTS)]
    print(f"Load average before the run: {os.getloadavg()[0]:.1f}")
    print("| Devices | Lost | Median ms | p99 ms | p99 with start | Core | MB a stream | Stolen |")
    print("|---" * 8 + "|")
    for devices in arguments.devices:
        print(measure(devices, patients, cores, extra), flush=True)


if __name__ == "__main__":
    main()
