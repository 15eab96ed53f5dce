"""The checkout's own virtual environment. Needs nothing but the standard library."""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path
from typing import NoReturn

ROOT = Path(__file__).resolve().parent.parent
_HOME = ROOT / ".venv"
_PYTHON = _HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def run_installed(arguments: "list[str]", extra: str = "") -> NoReturn:
    """Install the project if that is still to do, then hand over to its Python."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"ecg-stream needs Python 3.11 or later; this is {sys.version.split()[0]}.")
    _install(extra)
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
    pip = [str(_PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    if subprocess.run([*pip, "--editable", target], stdout=sys.stderr).returncode:
        sys.exit("The installation failed; pip says why above. Mend that, and run this again.")
    done.write_text(wanted)
