"""The command line. A command imports heavy modules in its body, so that `--help` is quick."""

import io
import logging
import os
import signal
import sys
from importlib import import_module
from types import FrameType
from typing import TYPE_CHECKING, Annotated

from drivers.errors import EcgError, UsageError

if TYPE_CHECKING:
    import typer

COMMANDS = ("demo", "monitor", "replay", "analyze", "review", "emulate", "evaluate", "devices")
# For these a signal is the usual way to end, and no failure.
_RUN_UNTIL_STOPPED = ("demo", "monitor", "replay", "emulate")


class _Notices(logging.Handler):
    """Plain lines on whatever standard error is now, since a live view redirects it."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "" if record.levelno < logging.WARNING else f"{record.levelname.title()}: "
        try:
            print(prefix + self.format(record), file=sys.stderr, flush=True)
        except OSError:
            self.handleError(record)


def make_app() -> "typer.Typer":
    # Imported late, so that `main` is ready for Ctrl-C first.
    import typer

    def show_version(asked: bool) -> None:
        if asked:
            from importlib.metadata import version

            print("ecg-stream", version("ecg-stream"))
            raise typer.Exit

    def root(
        version: Annotated[
            bool,
            typer.Option(
                "--version", callback=show_version, is_eager=True, help="Show the version."
            ),
        ] = False,
    ) -> None:
        """Real-time ECG: sensors and recordings in; beats, vitals and alarms out.

        Not a medical device. Start with: ecg-stream demo
        """

    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(root)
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


def _end_on_signals(runs_until_stopped: bool) -> None:
    """Holds until a command has something open, and sets handlers of its own."""

    def end(number: int, _: FrameType | None) -> None:
        if runs_until_stopped:
            # An exception could be swallowed by an import or by the compiler.
            os._exit(0)
        # Unwinding removes half-written files. A second signal does not wait for that.
        signal.signal(number, signal.SIG_DFL)
        sys.exit(128 + number)

    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, end)


def main() -> None:
    """Exit with 0 when done, 1 on failure and 2 on wrong usage."""
    _end_on_signals("".join(sys.argv[1:2]) in _RUN_UNTIL_STOPPED)
    _show_notices()
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A file's name may not fit the encoding, as in a pipe on Windows.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        make_app()(prog_name="ecg-stream")
    except (EcgError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, UsageError) else 1)
