"""What runs in an example's process.

Each is forked from one process that has loaded this module, and with it the kernels. That takes a
fraction of the time that a fresh start would.
"""

import argparse
import os
import runpy
import sys
from pathlib import Path

import wfdb  # noqa: F401

import stream.analysis.python
import stream.cli.live
from stream.engine import warm_up
from stream.settings import Methods

LACKS_A_PACKAGE = 77

warm_up(Methods())


def enter(folder, out, err, job, argument):
    os.chdir(folder)
    for number, path in enumerate((out, err), start=1):
        os.dup2(os.open(path, os.O_WRONLY), number)
    sys.stdout.reconfigure(line_buffering=True)
    globals()[job](argument)


def command(arguments):
    sys.argv = ["ecg-stream", *arguments]
    stream.cli.main()


def python(code):
    exec(code, {"__name__": "__main__"})


def parse_for_script(arguments):
    """Start `python ARGUMENTS`, and end it once it has accepted them."""
    parse = argparse.ArgumentParser.parse_known_args

    def parse_and_exit(parser, *given):
        _, unknown = parse(parser, *given)
        print(unknown or "accepted")
        sys.exit()

    # `parse_args` calls this too.
    argparse.ArgumentParser.parse_known_args = parse_and_exit
    is_module = arguments[0] == "-m"
    sys.argv = arguments[is_module:]
    path = Path(sys.argv[0].replace(".", "/") if is_module else sys.argv[0])
    source = path / "__main__.py" if path.is_dir() else path.with_suffix(".py")
    assert "ArgumentParser(" in source.read_text(), "Nothing would stop this script."
    try:
        (runpy.run_module if is_module else runpy.run_path)(sys.argv[0], run_name="__main__")
    except ModuleNotFoundError as error:
        if error.name.startswith(("scripts", "stream", "drivers")):
            raise
        sys.exit(LACKS_A_PACKAGE)
