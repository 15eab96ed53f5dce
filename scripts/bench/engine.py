"""The engine's speed beside SleepECG and NeuroKit2, its cost over ten days, and the first compile.

python -m scripts.bench.engine DATA
"""

import argparse
import itertools
import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import psutil
from threadpoolctl import threadpool_limits

from drivers.source import Samples
from scripts.fit.cases import annotated_records, read_lead
from scripts.score.peers import PEERS
from stream import Engine, find_beats

ROUNDS = 3
PACKET = 10
CHECKPOINTS_H = (0.5, 24, 240)


def whole_engine(samples: Samples, fs: float) -> object:
    engine = Engine(fs)
    return engine.push(samples), engine.flush()


Contender = Callable[[Samples, float], object]


def best_time(run: Contender, samples: Samples, fs: float) -> float:
    times = []
    with threadpool_limits(1):
        for _ in range(ROUNDS):
            start = time.process_time()
            run(samples, fs)
            times.append(time.process_time() - start)
    return min(times)


def compare(signals: list[Samples], fs: float, peers: Iterable[str]) -> None:
    """Contenders take turns on each record, so that a busy moment costs all alike.

    Each has a process of its own, since one's use of memory changes the speed of the next.
    """
    contenders: dict[str, Contender] = {
        **{name: PEERS[name] for name in peers},
        "find_beats": find_beats,
        "Engine": whole_engine,
    }
    seconds = dict.fromkeys(contenders, 0.0)
    with ExitStack() as stack:
        fresh = multiprocessing.get_context("spawn")
        process = {name: stack.enter_context(ProcessPoolExecutor(1, fresh)) for name in contenders}
        for samples, (name, run) in itertools.product(signals, contenders.items()):
            seconds[name] += process[name].submit(best_time, run, samples, fs).result()
    count = sum(map(len, signals))
    for name, spent in seconds.items():
        ratio = seconds["SleepECG"] / spent
        print(f"{name:<12} {count / spent / 1e6:6.1f} million samples/s  {ratio:5.2f} × SleepECG")


def time_packets(signals: list[Samples], fs: float) -> None:
    means = []
    for samples in signals:
        engine, packets = Engine(fs), list(samples[: 10_000 * PACKET].reshape(-1, PACKET))
        start = time.perf_counter()
        for packet in packets:
            engine.push(packet)
        means.append((time.perf_counter() - start) / len(packets))
    print(f"Engine.push of {PACKET} samples: {1e6 * statistics.mean(means):.1f} µs on average")


def run_for_days(samples: Samples, fs: float) -> None:
    engine, hours, start = Engine(fs), 0.0, time.perf_counter()
    for checkpoint in CHECKPOINTS_H:
        while hours < checkpoint:
            engine.push(samples)
            hours += len(samples) / fs / 3600
        cost = 1000 * (time.perf_counter() - start) / hours
        resident = psutil.Process().memory_info().rss / 1e6
        print(f"after {hours:5.1f} h: {cost:5.1f} ms an hour of signal, {resident:.1f} MB resident")


def time_first_compile() -> None:
    program = "from stream import engine, settings; engine.warm_up(settings.Methods())"
    with tempfile.TemporaryDirectory() as empty:
        before = os.times()
        environment = os.environ | {"NUMBA_CACHE_DIR": empty}
        subprocess.run([sys.executable, "-c", program], env=environment, check=True)
        _, _, user, system, elapsed = (b - a for a, b in zip(before, os.times(), strict=True))
    print(f"first compile: {elapsed:.0f} s, and {user + system:.0f} s of processor time")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with mitdb")
    parser.add_argument("--alone", action="store_true", help="with SleepECG as the only peer")
    arguments = parser.parse_args()
    threadpool_limits(1)
    leads = [read_lead(r, 0) for r in annotated_records(arguments.data / "mitdb")]
    signals, fs = [samples.copy() for samples, _ in leads], leads[0][1]
    compare(signals, fs, ["SleepECG"] if arguments.alone else PEERS)
    time_packets(signals, fs)
    run_for_days(signals[0], fs)
    time_first_compile()


if __name__ == "__main__":
    main()
