"""The command line. A command imports heavy modules in its body, so that `--help` is quick."""

import logging
import sys
from importlib import import_module
from typing import Annotated

import typer

from drivers.errors import EcgError, UsageError

COMMANDS = ("demo", "monitor", "replay", "analyze", "emulate", "evaluate", "devices")


class _Notices(logging.Handler):
    """Plain lines on whatever standard error is now, since a live view redirects it."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "" if record.levelno < logging.WARNING else f"{record.levelname.title()}: "
        try:
            print(prefix + self.format(record), file=sys.stderr, flush=True)
        except OSError:
            self.handleError(record)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print("ecg-stream", version("ecg-stream"))
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Real-time ECG: sensors and recordings in; beats, vitals and alarms out.

    Not a medical device. Start with: ecg-stream demo
    """


def make_app() -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_root)
    for name in COMMANDS:
        app.command(name)(getattr(import_module(f"stream.cli.{name}"), name))
    return app


def _show_notices() -> None:
    # Libraries stay silent: what matters of their failures is reported in the user's terms.
    logging.getLogger().addHandler(logging.NullHandler())
    for package in ("stream", "drivers", "asyncio"):
        logger = logging.getLogger(package)
        logger.handlers = [_Notices()]
        logger.setLevel(logging.ERROR if package == "asyncio" else logging.INFO)


def main() -> None:
    """Exit with 0 when done, 1 on failure and 2 on wrong usage."""
    _show_notices()
    try:
        make_app()(prog_name="ecg-stream")
    except (EcgError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, UsageError) else 1)
