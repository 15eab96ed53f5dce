import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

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
            absent(f"needs the {name} recordings: set ECG_DATA to the folder that holds them")
        return Path(root).resolve() / name

    return folder


@pytest.fixture(scope="session")
def program():
    """`program("mosquitto")` is the path of that system program."""

    def find(name):
        path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/usr/local/sbin")
        return path or absent(f"needs {name} on PATH")

    return find
