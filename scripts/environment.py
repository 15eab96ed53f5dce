"""The checkout's own virtual environment. Needs nothing but the standard library."""

import hashlib
import os
import re
import subprocess
import sys
import venv
from pathlib import Path
from typing import NoReturn

ROOT = Path(__file__).resolve().parent.parent
_HOME = ROOT / ".venv"
_PYTHON = _HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
_COMPILE = """
import logging
from stream import engine, settings
logging.basicConfig(level="INFO", format="%(message)s")
engine.warm_up(settings.Methods())
"""


def run_installed(arguments: "list[str]", extra: str = "", compiled: bool = False) -> NoReturn:
    """Install the project if that is still to do, then hand over to its Python.

    `compiled` compiles the kernels first, for a program that would do so in silence.
    """
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"ecg-stream needs Python 3.11 or later; this is {sys.version.split()[0]}.")
    _install(extra)
    if compiled:
        subprocess.run([str(_PYTHON), "-c", _COMPILE])
    command = [str(_PYTHON), *arguments]
    if os.name != "nt":
        os.execv(command[0], command)
    process = subprocess.Popen(command)
    while True:
        try:
            sys.exit(process.wait())
        except KeyboardInterrupt:  # the child has had it too, and is finishing
            continue


def _install(extra: str) -> None:
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    done = _HOME / f"installed-{extra or 'base'}"
    if done.exists() and done.read_text() == wanted:
        return
    print(f"Installing into {_HOME}. This takes a minute or two, once.", file=sys.stderr)
    try:
        if not any(_PYTHON.parent.glob("pip*")):
            venv.create(_HOME, with_pip=True, symlinks=os.name != "nt")
    except (OSError, subprocess.CalledProcessError, SystemExit):
        sys.exit(f"Cannot create {_HOME}. On Debian and Ubuntu, install python3-venv first.")
    target = f"{ROOT}[{extra}]" if extra else str(ROOT)
    if not _pip_install(target):
        sys.exit("The installation failed; pip says why above. Mend that, and run this again.")
    done.write_text(wanted)


def _pip_install(target: str) -> bool:
    """Show a short line for each package, in place of all that pip says. Its errors pass."""
    command = [str(_PYTHON), "-um", "pip", "install", "--disable-pip-version-check", "-e", target]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, errors="replace") as pip:
        for line in pip.stdout or ():
            if package := re.match(r"Collecting ([\w.-]+)", line):
                print(f"  fetching {package[1]}", file=sys.stderr)
            elif line.startswith("Installing collected packages"):
                print(f"  unpacking {line.count(',') + 1} packages", file=sys.stderr)
    return pip.returncode == 0
