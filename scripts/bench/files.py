"""Processor time and peak memory of `analyze` on a long recording in each format. POSIX only.

The tables are also read by `pandas.read_csv`, in turns with `analyze`, and the ratio is shown.
That of pandas is the time of the call alone; that of `analyze` is the whole command's.

python -m scripts.bench.files
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime, timedelta
from pathlib import Path

from scripts.rig.processes import COMMAND

FS = 250
LAP_S = 600
READ_CSV = """
import sys, time, pandas
began = time.process_time()
pandas.read_csv(sys.argv[1])
print(time.process_time() - began)
"""


def write_recordings(folder: Path, laps: int) -> list[Path]:
    import edfio
    import numpy as np

    from drivers.synthetic import synthesize

    lap_uv = np.rint(1000 * synthesize(LAP_S, FS, seed=1).samples).astype("<i2")
    uv = np.tile(lap_uv, laps)
    uv.tofile(folder / "day.dat")
    (folder / "day.hea").write_text(f"day 1 {FS} {len(uv)}\nday.dat 16 1000 16 0 0 0 0 ECG\n")
    signal = edfio.EdfSignal(uv.astype(float), FS, label="ECG", physical_dimension="uV")
    edfio.Edf([signal]).write(folder / "day.edf")
    rows = [f".{1000 * (k % FS) // FS:03},{n / 1000}\n" for k, n in enumerate(lap_uv.tolist())]
    clocks: dict[str, Callable[[int], str]] = {
        "day.csv": str,
        "dated.csv": lambda s: str(datetime(2024, 3, 5) + timedelta(0, s)),
    }
    for name, clock in clocks.items():
        with (folder / name).open("w") as file:
            file.write("time,ECG (mV)\n")
            for second in range(laps * LAP_S):
                first = second % LAP_S * FS
                file.write(clock(second).join(["", *rows[first : first + FS]]))
    return [folder / name for name in ("day.hea", "day.edf", *clocks)]


def measure(path: Path, *options: str) -> tuple[float, float]:
    """Seconds of processor time, and peak megabytes."""
    process = subprocess.Popen(
        [*COMMAND, "analyze", str(path), *options], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"analyze failed on {path.name}")
    unit = 1 if sys.platform == "darwin" else 1024
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--hours", type=int, default=24)
    parser.add_argument("--turns", type=int, default=3, help="the least time of these counts")
    options = parser.parse_args()
    laps = options.hours * 3600 // LAP_S
    with tempfile.TemporaryDirectory() as folder:
        # In another process, since a child's peak memory starts from its parent's.
        with ProcessPoolExecutor(1) as pool:
            paths = pool.submit(write_recordings, Path(folder), laps).result()
        measure(paths[0], "--duration", "1")  # compiles the kernels, if need be
        for path in paths:
            ours, peers = [], []
            for _ in range(options.turns):
                ours.append(measure(path))
                if path.suffix == ".csv":
                    peers.append(
                        float(subprocess.check_output([sys.executable, "-c", READ_CSV, path]))
                    )
            seconds, megabytes = min(ours)
            ratio = (
                f", {seconds / min(peers):.1f} times the {min(peers):.1f} s of pandas"
                if peers
                else ""
            )
            print(f"{path.name}: {seconds:.1f} s, {megabytes:.0f} MB{ratio}", flush=True)


if __name__ == "__main__":
    main()
