"""Options that mean the same in every command. The comment beside each gives its default.

A command that declares `config: Config = None` needs nothing more: the file supplies the defaults
of its other options.
"""

from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from drivers.errors import UsageError
from drivers.protocols import DEVICES
from stream import settings
from stream.cli import config as config_file

if TYPE_CHECKING:
    from stream.rhythm.limits import AlarmLimits

DEFAULT = settings.Methods()
# As seconds, over 30 years. Far larger numbers overflow once they are counted in samples.
_LARGEST = 10**9


def _flags(command: Any) -> dict[str, Any]:
    return {
        flag[2:]: parameter
        for parameter in command.params
        for flag in parameter.opts
        if flag.startswith("--") and flag not in ("--config", "--limit")
    }


def _apply_config(context: typer.Context, path: Path | None) -> Path | None:
    if path is None:
        return None
    # One file serves every command, so each skips the options of the others.
    root: Any = context.find_root().command
    known = {flag for command in root.commands.values() for flag in _flags(command)}
    config = context.meta["config"] = config_file.read_config(path, known)
    own = _flags(context.command)
    context.default_map = {
        own[flag].name: [str(value)] if own[flag].multiple else str(value)
        for flag, value in config.options.items()
        if flag in own
    }
    return path


def configured(context: typer.Context) -> config_file.Config:
    """The file that `--config` named, or an empty one."""
    return context.meta.get("config") or config_file.Config({}, {}, [])


def _after_configured_limits(context: typer.Context, given: list[str] | None) -> list[str]:
    return [*limit_pairs(configured(context).limits), *(given or [])]


def limit_pairs(table: dict[str, Any]) -> list[str]:
    return [f"{name}={value}" for name, value in table.items()]


def alarm_limits(pairs: list[str] | None) -> "AlarmLimits":
    """The limits that `--limit` and the file ask for. A later pair overrides an earlier one."""
    from stream.rhythm.limits import AlarmLimits

    kinds = {field.name: type(field.default) for field in fields(AlarmLimits)}
    values: dict[str, Any] = {}
    for pair in pairs or []:
        name, _, text = pair.partition("=")
        name = name.strip().replace("-", "_")
        config_file.check_key(name, kinds, "the alarm limits")
        try:
            values[name] = int(text) if kinds[name] is int else float(text)
        except ValueError:
            kind = "a whole number" if kinds[name] is int else "a number"
            raise UsageError(f"The limit {name} must be {kind}, not {text!r}.") from None
    return AlarmLimits(**values)


def positive(value: float | None) -> float | None:
    if value is not None and not 0 < value <= _LARGEST:
        raise typer.BadParameter(f"give a number above zero, up to {_LARGEST:,}.")
    return value


def not_negative(value: float) -> float:
    if not 0 <= value <= _LARGEST:
        raise typer.BadParameter(f"give zero or more, up to {_LARGEST:,}.")
    return value


def _choice(flag: str, what: str, choices: tuple[str, ...]) -> Any:
    return typer.Option(flag, metavar="NAME", help=f"{what}: {', '.join(choices)}.")


Config = Annotated[  # None
    Path | None,
    typer.Option(
        "--config",
        metavar="FILE.toml",
        is_eager=True,
        callback=_apply_config,
        help="Take defaults for these options from a file.",
    ),
]
Json = Annotated[  # False
    bool, typer.Option("--json", help="Write JSON Lines on standard output, all else on error.")
]
Duration = Annotated[  # None
    float | None,
    typer.Option(
        "--duration", metavar="SECONDS", callback=positive, help="Stop after this much signal."
    ),
]
Start = Annotated[  # 0.0
    float,
    typer.Option(
        "--start", metavar="SECONDS", callback=not_negative, help="Begin this far into the file."
    ),
]
Speed = Annotated[  # 1.0
    float,
    typer.Option("--speed", metavar="TIMES", callback=positive, help="A multiple of real time."),
]
Loop = Annotated[bool, typer.Option("--loop", help="Start again at the end.")]  # False
Id = Annotated[  # None
    str | None, typer.Option("--id", metavar="NAME", help="The stream's name in events and topics.")
]

Protocol = Annotated[  # "auto"; "nrf51" for the emulator
    str,
    typer.Option(
        "--protocol",
        metavar="NAME",
        help=f"The device's protocol: {', '.join(DEVICES)}; monitor also takes auto.",
    ),
]
Baud = Annotated[  # None
    int | None,
    typer.Option(
        "--baud", metavar="RATE", callback=positive, help="Serial speed, if not the protocol's own."
    ),
]
Fs = Annotated[  # None
    float | None,
    typer.Option(
        "--fs", metavar="HZ", callback=positive, help="The sampling rate, if the source gives none."
    ),
]
Lead = Annotated[  # None
    str | None, typer.Option("--lead", metavar="NAME|NUMBER", help="The channel to use, or best.")
]
Units = Annotated[  # None
    str | None,
    typer.Option("--units", metavar="UNIT", help="The unit of the values, such as mV, uV or V."),
]

# Their defaults are the fields of DEFAULT.
Baseline = Annotated[
    str, _choice("--baseline", "Wander removal, chained by commas", settings.BASELINES)
]
Detector = Annotated[str, _choice("--detector", "Beat detector", settings.DETECTORS)]
Classifier = Annotated[str, _choice("--classifier", "Beat classifier", settings.CLASSIFIERS)]
Mains = Annotated[str, _choice("--mains", "Mains hum to remove", settings.MAINS)]
Representative = Annotated[
    str, _choice("--representative", "How beats are averaged", settings.REPRESENTATIVES)
]

Limit = Annotated[  # None; give the value to `alarm_limits`
    list[str] | None,
    typer.Option(
        "--limit",
        metavar="NAME=VALUE",
        callback=_after_configured_limits,
        help="Set an alarm limit, such as bradycardia_bpm=45. Repeat for more.",
    ),
]
