import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from scripts.fetch_data import SETS

pytest_plugins = ["tests.processes", "tests.outputs.web.chromium"]

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


# Debian's and Ubuntu's package for each program that is not named after it.
_PACKAGES = {
    "mosquitto_passwd": "mosquitto",
    "mosquitto_pub": "mosquitto-clients",
    "mosquitto_sub": "mosquitto-clients",
    "avr-gcc": "gcc-avr avr-libc",
    "cc": "gcc libc6-dev libelf-dev",
}


def _how_to_install(program):
    return f"on Debian, run `sudo apt-get install {_PACKAGES.get(program, program)}`"


def _how_to_get(name, root):
    if name not in SETS:
        return f"they are not published, so only a folder $ECG_DATA/{name} of your own can serve"
    fetch = f"run `.venv/bin/python scripts/fetch_data.py {root or 'data'} {name}`"
    return fetch if root else f"{fetch}, and set ECG_DATA=data"


def absent(reason):
    """Skip, except in CI, where everything must be present."""
    if os.environ.get("CI") and os.environ.get("ECG_DATA"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def data():
    """`data("mitdb")` is that folder of recordings."""

    def folder(name):
        root = os.environ.get("ECG_DATA")
        if not root or not (Path(root) / name).is_dir():
            absent(f"needs the {name} recordings: {_how_to_get(name, root)}")
        return Path(root).resolve() / name

    return folder


@pytest.fixture(scope="session")
def program():
    """`program("mosquitto")` is the path of that system program."""

    def find(name):
        path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/usr/local/sbin")
        return path or absent(f"needs {name} on PATH: {_how_to_install(name)}")

    return find
