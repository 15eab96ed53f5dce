"""Makes the recordings and the spool of `stored/`, in the working directory. See its README."""

import socket
import subprocess
import sys
from pathlib import Path

import numpy as np

from drivers.synthetic import synthesize

COMMAND = [sys.executable, "-m", "stream"]


def run(arguments):
    subprocess.run([*COMMAND, *arguments.split()], check=True)


# A port that is held and not listened on is a broker that is away.
with socket.socket() as away:
    away.bind(("127.0.0.1", 0))
    spool = f"--mqtt mqtt://127.0.0.1:{away.getsockname()[1]} --spool spool"

    emulate = "emulate --tcp 0 --duration 48 --fault silence@12+1 --fault lead-off@33+3"
    with subprocess.Popen([*COMMAND, *emulate.split()], stdout=subprocess.PIPE, text=True) as board:
        address = board.stdout.readline().strip()
        run(f"monitor bed1={address} --duration 40 --record night {spool}")
        board.terminate()

    # Counts without a unit. Every hundredth has more digits than the signal file can hold.
    counts = 512 + 200 * synthesize(12, fs=128, labels="NNNNV").samples
    counts = np.where(np.arange(len(counts)) % 100, counts.round(), counts)
    np.savetxt("table.csv", counts, "%.17g")
    options = "--fs 128 --speed 10 --id bed2 --record table --payload msgpack"
    run(f"replay table.csv {options} {spool}")
    Path("table.csv").rename("table-samples.txt")
