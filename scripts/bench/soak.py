"""Days of signal through one `ecg-stream replay`, with every output on, as fast as it goes.

    python -m scripts.bench.soak --days 7

The same ten minutes repeat, so any difference between the second lap and a later one is drift.
Exits with 1 if an event is lost, anything drifts or memory grows.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import wfdb

from drivers.synthetic import synthesize
from scripts.rig.processes import COMMAND, Mosquitto, running

FS = 250
# With the missing sample that --loop puts at the seam, a lap is whole seconds long.
LAP_S = 600
DAY_S = 86_400
MAX_GROWTH_MB = 5
MAX_SHIFT_MS = 4
MAX_TIME_ERROR_MS = 2


class Checker:
    """Reads the subscriber's lines, and keeps only the second lap and the latest whole one."""

    def __init__(self, replay: psutil.Process, duration_s: float) -> None:
        self.counts: Counter[str] = Counter()
        self.out_of_sequence = 0
        self.time_error_ms = 0.0
        self.peak_mb_by_day: dict[int, float] = {}
        self.laps: dict[int, list[dict[str, Any]]] = {1: [], int(duration_s // LAP_S) - 2: []}
        self._replay = replay
        self._origin: float | None = None

    def read(self, lines: Iterable[bytes]) -> None:
        for line in lines:
            event = json.loads(line)
            kind, t = event["type"], event["t"]
            self.out_of_sequence += event["seq"] != self.counts[kind]
            self.counts[kind] += 1
            if event.get("status") == "offline":
                return
            if int(t // LAP_S) in self.laps:
                self.laps[int(t // LAP_S)].append(event)
            if kind == "vitals" and event["seq"] % LAP_S == LAP_S // 2:
                self._sample(event)

    def _sample(self, vitals: dict[str, Any]) -> None:
        origin = datetime.fromisoformat(vitals["time"]).timestamp() - vitals["t"]
        self._origin = self._origin or origin
        self.time_error_ms = max(self.time_error_ms, 1000 * abs(origin - self._origin))
        day, megabytes = int(vitals["t"] // DAY_S), self._replay.memory_info().rss / 1e6
        self.peak_mb_by_day[day] = max(self.peak_mb_by_day.get(day, 0), megabytes)

    def in_laps(self, kind: str, field: str) -> list[list[Any]]:
        return [[e[field] for e in lap if e["type"] == kind] for lap in self.laps.values()]

    def largest_change(self, kind: str, field: str, period: float = np.inf) -> float:
        early, late = (np.array(values, float) % period for values in self.in_laps(kind, field))
        return float(np.nanmax(abs(late - early))) if len(early) == len(late) else np.inf


def soak(duration_s: float, folder: Path) -> Checker:
    mv = synthesize(LAP_S, FS, labels="NNNNNNVNNNNNSNN", wander_mv=0.3, mains_mv=0.05).samples
    wfdb.wrsamp("lap", FS, ["mV"], ["ECG"], mv[:-1, None], fmt=["16"], write_dir=str(folder))
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder))
        subscriber = stack.enter_context(
            running(broker.subscriber("ecg/#", "%p"), stdout=subprocess.PIPE)
        )
        broker.wait_for_log("ecg/#")
        source = ["replay", folder / "lap", "--loop", "--speed", 10**6]
        outputs = ["--mqtt", broker.url, "--spool", folder / "spool", "--web-port", 0, "--json"]
        command = [*COMMAND, *source, *outputs, "--record", folder / "record"]
        replay = stack.enter_context(
            running([*command, "--duration", duration_s], stdout=subprocess.DEVNULL)
        )
        checker = Checker(psutil.Process(replay.pid), duration_s)
        reader = threading.Thread(target=checker.read, args=[subscriber.stdout], daemon=True)
        reader.start()
        while reader.is_alive():
            reader.join(1)
            # Not `poll`: an ended process has to stay readable for the checker.
            if psutil.Process(replay.pid).status() == psutil.STATUS_ZOMBIE:
                reader.join(30)
                break
        if replay.wait():
            sys.exit("The replay failed.")
    return checker


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--days", type=float, default=7)
    duration_s = max(round(parser.parse_args().days * DAY_S), 4 * LAP_S)
    began = time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        checker = soak(duration_s, Path(folder))
    took_s = time.monotonic() - began

    peaks = list(checker.peak_mb_by_day.values())
    early, late = checker.in_laps("beat", "label")
    shift_ms = checker.largest_change("beat", "sample", LAP_S * FS) * 1000 / FS
    print(f"{duration_s / DAY_S:.2f} days in {took_s:.0f} s: {dict(checker.counts)}")
    print(f"Events out of sequence: {checker.out_of_sequence}")
    print("Peak memory on each day, MB:", ", ".join(f"{peak:.1f}" for peak in peaks))
    print(f"Largest error of `time`: {checker.time_error_ms:.1f} ms")
    print(f"Second lap against the last but one: {len(early)} and {len(late)} beats")
    print(f"  labels are the same: {early == late}; largest shift of a beat: {shift_ms:g} ms")
    for field in ("hr_bpm", "rmssd_ms", "sdnn_ms", "st_mv"):
        print(f"  largest change of {field}: {checker.largest_change('vitals', field):g}")
    sys.exit(
        bool(checker.out_of_sequence)
        or not early
        or early != late
        or shift_ms > MAX_SHIFT_MS
        or checker.time_error_ms > MAX_TIME_ERROR_MS
        or max(peaks) - peaks[0] > MAX_GROWTH_MB
    )


if __name__ == "__main__":
    main()
