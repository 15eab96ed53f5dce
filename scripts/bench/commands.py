"""How quickly the commands start, and how closely `replay` keeps real time.

python -m scripts.bench.commands data/mitdb/119
"""

import argparse
import json
import statistics
import subprocess
import time
from collections.abc import Callable
from typing import Any

from scripts.rig.processes import COMMAND, running

RUNS = 5


def help_s() -> float:
    began = time.monotonic()
    subprocess.run([*COMMAND, "--help"], stdout=subprocess.DEVNULL, check=True)
    return time.monotonic() - began


def reading_s(*arguments: Any) -> float:
    """From the start of the process to its `online` status."""
    began = time.monotonic()
    command = [*COMMAND, *arguments, "--json"]
    with running(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdout
        json.loads(process.stdout.readline())
        return time.monotonic() - began


def monitor_s() -> float:
    with running([*COMMAND, "emulate"], stdout=subprocess.PIPE, text=True) as emulator:
        assert emulator.stdout
        return reading_s("monitor", emulator.stdout.readline().split()[-1])


def lateness_ms(record: str, seconds: float) -> list[float]:
    """How long after its moment each `vitals` event is read, counting from `online`."""
    command = [*COMMAND, "replay", record, "--json", "--duration", seconds]
    with running(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdout
        arrivals = [(time.monotonic(), json.loads(line)) for line in process.stdout]
    began = arrivals[0][0]
    return [1000 * (at - began - e["t"]) for at, e in arrivals if e["type"] == "vitals"]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("record")
    parser.add_argument("--seconds", type=float, default=60, help="of replay in real time")
    arguments = parser.parse_args()
    timings: dict[str, Callable[[], float]] = {
        "--help answers": help_s,
        "replay is reading": lambda: reading_s("replay", arguments.record),
        "monitor is reading": monitor_s,
        "demo is reading": lambda: reading_s("demo"),
    }
    for name, timing in timings.items():
        median_s = statistics.median(timing() for _ in range(RUNS))
        print(f"{name} after {median_s:.2f} s (median of {RUNS})", flush=True)
    late = lateness_ms(arguments.record, arguments.seconds)
    print(f"replay is {min(late):.0f} to {max(late):.0f} ms behind real time; last {late[-1]:.0f}")


if __name__ == "__main__":
    main()
