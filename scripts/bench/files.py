"""Processor time and peak memory of `analyze` on a long recording in each format. POSIX only.

python -m scripts.bench.files
"""

import argparse
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from scripts.rig.processes import COMMAND

FS = 250
LAP_S = 600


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
    with (folder / "day.csv").open("w") as file:
        file.write("time (s),ECG (mV)\n")
        for second in range(laps * LAP_S):
            first = second % LAP_S * FS
            file.write(str(second).join(["", *rows[first : first + FS]]))
    return [folder / f"day.{suffix}" for suffix in ("hea", "edf", "csv")]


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
    laps = parser.parse_args().hours * 3600 // LAP_S
    with tempfile.TemporaryDirectory() as folder:
        # In another process, since a child's peak memory starts from its parent's.
        with ProcessPoolExecutor(1) as pool:
            paths = pool.submit(write_recordings, Path(folder), laps).result()
        measure(paths[0], "--duration", "1")  # compiles the kernels, if need be
        for path in paths:
            seconds, megabytes = measure(path)
            print(f"{path.name}: {seconds:.1f} s, {megabytes:.0f} MB", flush=True)


if __name__ == "__main__":
    main()
