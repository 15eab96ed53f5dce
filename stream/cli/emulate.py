import contextlib
import logging
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from drivers.errors import UsageError
from stream.cli import options

if TYPE_CHECKING:
    from drivers.emulator import Emulator

log = logging.getLogger(__name__)


def emulate(
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="A recording. Without one, a synthetic patient."),
    ] = None,
    protocol: options.Protocol = "nrf51",
    tcp: Annotated[
        str | None,
        typer.Option(metavar="[HOST:]PORT", help="Listen on a TCP port; 0 takes any free one."),
    ] = None,
    link: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Give the pseudo-terminal this name.")
    ] = None,
    rate: Annotated[
        float | None,
        typer.Option(
            metavar="HZ",
            callback=options.positive,
            help="The device's true sampling rate, if not the protocol's own.",
        ),
    ] = None,
    fault: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KIND@START+SECONDS",
            help="Inject unplug, silence, restart, junk, stall or lead-off. Repeat for more.",
        ),
    ] = None,
    speed: options.Speed = 1.0,
    loop: options.Loop = False,
    start: options.Start = 0.0,
    duration: options.Duration = None,
    fs: options.Fs = None,
    lead: options.Lead = None,
    units: options.Units = None,
    config: options.Config = None,
) -> None:
    """Act as a device on a pseudo-terminal or a TCP port."""
    import asyncio

    from drivers.emulator import Emulator, Fault
    from drivers.emulator.signal import recorded_signal
    from drivers.files import opener
    from drivers.files.recording import Choices
    from drivers.protocols import DEVICES, find_protocol
    from drivers.source import check_rate
    from drivers.synthetic import demo_patient

    firmware = find_protocol(protocol, DEVICES).firmware
    assert firmware
    faults = [Fault.parse(text) for text in fault or []]
    if tcp and link:
        raise UsageError("--link names a pseudo-terminal, so it cannot go with --tcp.")
    endpoint = _endpoint(tcp) if tcp else None
    if file is None:
        if start or lead or units:
            log.warning("--start, --lead and --units describe a file, and are ignored without one.")
        signal_fs = fs or 250.0
        check_rate(signal_fs)
        blocks = demo_patient(signal_fs)
    else:
        choices = Choices(fs, lead, units)
        if choices.wants_best:  # only then is the engine loaded
            from stream.analysis.best_lead import open_lead

            recording = open_lead(file, choices)
        else:
            recording = opener(file)(choices)
        log.info("%s: %s", file, recording.info.description)
        blocks, signal_fs = recorded_signal(recording, start, loop=loop), recording.true_fs
    emulator = Emulator(
        blocks,
        signal_fs,
        protocol=protocol,
        tcp=endpoint,
        link=link,
        rate=rate,
        speed=speed,
        duration_s=duration,
        faults=faults,
    )
    advice = "" if firmware.streaming else f" --protocol {protocol}"
    if (protocol == "text" and speed != 1) or (protocol == "movesense" and rate):
        advice += f" --fs {emulator.fs:g}"
    with contextlib.suppress(KeyboardInterrupt, asyncio.CancelledError):
        asyncio.run(_serve(emulator, advice))


async def _serve(emulator: "Emulator", advice: str) -> None:
    import asyncio

    # A signal cancels the emulator, so that its link is removed.
    if (task := asyncio.current_task()) and sys.platform != "win32":
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    async with emulator:
        print(emulator.address, flush=True)
        log.info("Waiting for a reader: ecg-stream monitor %s%s", emulator.address, advice)
        await emulator.finished()
    log.info("The signal has ended.")


def _endpoint(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (port.isdecimal() and len(port) <= 5 and int(port) < 65536):
        raise UsageError(f"--tcp takes PORT or HOST:PORT with a port up to 65535, not {text!r}.")
    return host.strip("[]") or "127.0.0.1", int(port)
