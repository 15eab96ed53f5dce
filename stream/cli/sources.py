"""Works out, from the arguments and the file, which sources `monitor` reads."""

from dataclasses import replace
from typing import Any

from stream.cli.options import limit_pairs
from stream.pipeline.sources import SourceSpec, from_argument, name_sources


def _from_table(table: dict[str, Any], defaults: SourceSpec) -> SourceSpec:
    own = {key: value for key, value in table.items() if key not in ("id", "limits")}
    if "lead" in own:
        own["lead"] = str(own["lead"])
    limits = [*defaults.limits, *limit_pairs(table.get("limits", {}))]
    return replace(defaults, **own, name=table.get("id", defaults.name), limits=limits)


def choose_sources(
    arguments: list[str], tables: list[dict[str, Any]], defaults: SourceSpec
) -> list[SourceSpec]:
    """Arguments replace the file's sources."""
    specs = [from_argument(argument, defaults) for argument in arguments]
    return name_sources(specs or [_from_table(table, defaults) for table in tables], defaults)
