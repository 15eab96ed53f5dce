"""Installs a wheel of the project with each dependency at its floor, and runs the main job.

    python3 scripts/lowest_versions.py

The floors are those of `pyproject.toml`. What the dependencies need in turn is installed at its
newest, as it would be for a user. Run it with the oldest Python that the project supports, since
old releases have no wheels for a newer one. It takes a few minutes.
"""

import argparse
import importlib
import json
import os
import pkgutil
import re
import subprocess
import sys
import tempfile
import time
import tomllib
import urllib.request
import venv
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
HOST = "127.0.0.1"
COMMAND = str(Path(sys.executable).with_name("ecg-stream"))
# Enough to compile the kernels on a loaded machine.
PATIENCE_S = 600


def settings() -> dict[str, Any]:
    return tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))


def at_floor(requirement: str) -> str:
    """`numba>=0.61,<0.69` becomes `numba==0.61`. A marker stays."""
    versions, semicolon, marker = requirement.partition(";")
    name = re.match(r"[\w.-]+", versions.strip())
    floor = re.search(r"(?:>=|~=|==)\s*(\w+(?:\.\w+)*)", versions)
    if not (name and floor):
        sys.exit(f"{requirement!r} has no floor. Give it one in pyproject.toml, with >=.")
    return f"{name[0]}=={floor[1]}{semicolon}{marker}"


def install(folder: Path, extras: list[str]) -> Path:
    """Returns the Python of a new environment in the folder."""
    project = settings()["project"]
    wanted = project["dependencies"] + [
        requirement for extra in extras for requirement in project["optional-dependencies"][extra]
    ]
    # One extra may include another by naming the project itself.
    floors = [at_floor(one) for one in wanted if not one.startswith(project["name"] + "[")]
    print("Installing", ", ".join(floors), flush=True)
    venv.create(folder / "venv", with_pip=True, symlinks=os.name != "nt")
    python = folder / "venv" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    pip: list[str | Path] = [python, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT], check=True)
    (wheel,) = folder.glob("*.whl")
    target = f"{wheel}[{','.join(extras)}]" if extras else wheel
    subprocess.run([*pip, "install", "--prefer-binary", target, *floors], check=True)
    return python


def require(holds: object, failure: str) -> None:
    if not holds:
        sys.exit(failure)


class Command:
    """A running `ecg-stream`, with all that it prints in a log."""

    def __init__(self, process: subprocess.Popen[bytes], log: Path) -> None:
        self._process, self._log = process, log

    def wait_for(self, what: str, condition: Callable[[], Any]) -> Any:
        deadline = time.monotonic() + PATIENCE_S
        while not (result := condition()):
            going = self._process.poll() is None and time.monotonic() < deadline
            require(going, f"There was no {what}.\n{self._log.read_text()}")
            time.sleep(0.1)
        return result

    def printed(self, pattern: str) -> str:
        return self.wait_for(pattern, lambda: re.search(pattern, self._log.read_text()))[1]

    def page(self, route: str) -> str:
        port = self.printed(rf"http://{HOST}:(\d+)/")
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://{HOST}:{port}{route}", timeout=60) as reply:
            return reply.read().decode()


@contextmanager
def running(name: str, *arguments: str) -> Iterator[Command]:
    log = Path(f"{name}.log")
    with log.open("w") as file:
        process = subprocess.Popen([COMMAND, name, *arguments], stdout=file, stderr=file)
    try:
        yield Command(process, log)
        process.terminate()
        # On Windows that kills the process, so its status says nothing.
        ended_well = process.wait(PATIENCE_S) == 0 or os.name == "nt"
        require(ended_well and "Traceback" not in log.read_text(), log.read_text())
    finally:
        process.kill()


@contextmanager
def subscribed(port: int) -> Iterator[dict[str, bytes | bytearray]]:
    """The latest payload of each topic."""
    from paho.mqtt.client import Client
    from paho.mqtt.enums import CallbackAPIVersion

    latest: dict[str, bytes | bytearray] = {}
    client = Client(CallbackAPIVersion.VERSION2)
    client.on_message = lambda _, __, message: latest.update({message.topic: message.payload})
    client.connect(HOST, port)
    client.subscribe("ecg/#")
    client.loop_start()
    try:
        yield latest
    finally:
        client.disconnect()
        client.loop_stop()


def import_everything() -> None:
    """This reaches the libraries that no job uses without hardware."""
    for name in settings()["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]:
        package = importlib.import_module(name)
        require(package.__path__[0].startswith(sys.prefix), f"{name} is not the wheel's.")
        for module in pkgutil.walk_packages(package.__path__, f"{name}."):
            if not module.name.endswith(".__main__"):
                importlib.import_module(module.name)
    print("Every module imports.")


def analyze() -> None:
    """Leaves the WFDB record `patient`."""
    import wfdb

    from drivers.synthetic import synthesize

    patient = synthesize(60, fs=250, labels="NNNNNNV")
    wfdb.wrsamp("patient", 250, ["mV"], ["ECG"], patient.samples[:, None], fmt=["16"])
    results = ["--out", "patient.qrs", "--report", "patient.html"]
    subprocess.run([COMMAND, "analyze", "patient", *results], check=True, timeout=PATIENCE_S)
    labels = "".join(wfdb.rdann("patient", "qrs").symbol)
    require(labels == "".join(patient.labels), f"analyze gave the wrong beats: {labels}")
    require("<svg" in Path("patient.html").read_text(encoding="utf-8"), "The report has no chart.")
    print(f"analyze labels all {len(labels)} beats rightly, and writes a report.")


def demo_and_replay() -> None:
    """The replay publishes to the demo's own broker."""
    import msgpack

    with running("demo", "--web-port=0") as demo:
        port = int(demo.printed(r"mosquitto_sub .*-p (\d+) "))
        with subscribed(port) as latest:
            beat = json.loads(demo.wait_for("beat", lambda: latest.get("ecg/demo/beat")))
            require(beat["stream"] == "demo", f"The demo published {beat}.")
            require("<canvas" in demo.page("/"), "The demo's page has no trace.")
            print("demo publishes beats and serves its page.")

            outputs = [f"--mqtt=mqtt://{HOST}:{port}", "--wave", "--web-port=0", "--record=copy"]
            with running("replay", "patient", "--loop", "--speed=5", *outputs) as replay:
                replay.wait_for("beat", lambda: latest.get("ecg/patient/beat"))
                wave = replay.wait_for("wave", lambda: latest.get("ecg/patient/wave"))
                require(msgpack.unpackb(wave)["samples"], "The replay's wave is empty.")
                require("ecg_beats_total{" in replay.page("/metrics"), "No beat is in the metrics.")
                require(json.loads(replay.page("/health"))["ok"], "The replay is not healthy.")
            print("replay publishes beats and waves, and serves metrics.")


def check(folder: Path, extras: list[str]) -> None:
    try:
        python = install(folder, extras)
    except subprocess.CalledProcessError:
        sys.exit("The floors cannot be installed together; pip says why above.")
    if subprocess.run([python, "-u", Path(__file__).resolve(), "--jobs"], cwd=folder).returncode:
        sys.exit("The main job fails at the floors. Raise the one at fault in pyproject.toml.")
    print("The floors hold.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    extras = list(settings()["project"]["optional-dependencies"])
    parser.add_argument(
        "--extra", action="append", default=[], choices=extras, help="install its floors too"
    )
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="work in this new folder")
    # The script calls itself with this inside the new environment.
    parser.add_argument("--jobs", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    # It could put the checkout in place of the wheel.
    os.environ.pop("PYTHONPATH", None)
    if arguments.jobs:
        import_everything()
        analyze()
        demo_and_replay()
    elif arguments.keep:
        require(not arguments.keep.exists(), f"{arguments.keep} exists. Name a new folder.")
        check(arguments.keep.resolve(), arguments.extra)
    else:
        with tempfile.TemporaryDirectory() as folder:
            check(Path(folder), arguments.extra)


if __name__ == "__main__":
    main()
