"""The TOML file of `--config`: defaults for options, alarm limits and a list of sources."""

import difflib
import re
import tomllib
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from drivers.errors import UsageError

VERSION = 1
MAX_BYTES = 1_000_000
# Far more than any setting needs. The parser's cost grows with the square of a key's depth.
MAX_DEPTH = 16
MAX_WORD = 100
MAX_STRING = 4096
_TOKEN = re.compile(
    r"""\#[^\n]*
      | (?P<string> "{3} (?:[^"\\] | \\. | "(?!""))*+ (?:"{3,5})?
                  | '{3} (?:[^'] | '(?!''))*+ (?:'{3,5})?
                  | " (?:[^"\\\n] | \\.)*+ "? | ' [^'\n]*+ '? )
      | (?P<word> [\w+-]+ )
      | [][{}.=,\n]""",
    re.VERBOSE | re.DOTALL,
)
_SOURCE_KEYS: dict[str, tuple[type, ...]] = {
    "address": (str,),
    "id": (str,),
    "protocol": (str,),
    "baud": (int,),
    "fs": (int, float),
    "lead": (str, int),
    "units": (str,),
    "limits": (dict,),
}


@dataclass(frozen=True, slots=True)
class Config:
    # By flag, without the leading dashes.
    options: dict[str, Any]
    limits: dict[str, Any]
    sources: list[dict[str, Any]]


def check_key(key: str, known: Collection[str], where: str) -> None:
    if key not in known:
        near = difflib.get_close_matches(key, known, n=1)
        hint = f"Did you mean {near[0]!r}?" if near else f"Known: {', '.join(sorted(known))}."
        raise UsageError(f"Unknown key {key!r} in {where}. {hint}")


def read_config(path: Path, flags: Collection[str]) -> Config:
    """Read and check the file. `flags` are the options that it may set."""
    table = _load(path)
    version = table.pop("version", VERSION)
    if version != VERSION:
        raise UsageError(
            f"{path} has format version {version!r}, and this release reads version {VERSION}. "
            "Upgrade ecg-stream, or correct the file."
        )
    limits = table.pop("limits", {})
    sources = table.pop("source", [])
    if not isinstance(limits, dict):
        raise UsageError(f"In {path}, 'limits' must be a table: write [limits] above its keys.")
    if not isinstance(sources, list) or not all(isinstance(source, dict) for source in sources):
        raise UsageError(f"In {path}, write [[source]] above the keys of each source.")
    for number, source in enumerate(sources, 1):
        _check_source(source, f"source {number} of {path}")

    options = {}
    for key, value in table.items():
        flag = key.replace("_", "-")
        if flag not in flags:
            check_key(key, [*flags, "version", "limits", "source"], str(path))
        if flag == "baseline" and isinstance(value, list):
            value = ",".join(map(str, value))
        if not isinstance(value, str | int | float):
            raise UsageError(f"In {path}, {key!r} must be one string, number, true or false.")
        options[flag] = value
    return Config(options, limits, sources)


def _load(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
        if len(content) > MAX_BYTES:
            raise UsageError(f"{path} is over {MAX_BYTES // 10**6} MB: is it the right file?")
        text = content.decode("utf-8-sig")
        _check_bounds(text, path)
        return tomllib.loads(text)
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror}. Check --config.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise UsageError(f"{path} is not valid TOML in UTF-8: {error}.") from None


def _check_bounds(text: str, path: Path) -> None:
    """Refuse, in one pass, what would exhaust the parser's stack, memory or integers."""
    brackets = dots = 0
    for token in _TOKEN.finditer(text):
        found = token[0]
        brackets += (found in "[{") - (found in "]}")
        dots = 0 if found in "=,\n" else dots + (found == ".")
        if max(brackets, dots) > MAX_DEPTH:
            fault = f"is nested more than {MAX_DEPTH} deep"
        elif token["word"] and len(found) > MAX_WORD:
            fault = f"has a key or number of over {MAX_WORD} characters"
        elif token["string"] and len(found) > MAX_STRING:
            fault = f"has a string of over {MAX_STRING} characters"
        elif found[0] == '"' and re.search(r"(?<!\\)(\\\\)*+\\(u0{4}|U0{8})", found):
            fault = "has a string with a NUL character"
        else:
            continue
        line = text.count("\n", 0, token.start()) + 1
        raise UsageError(f"Line {line} of {path} {fault}. No setting needs that: correct the file.")


def _check_source(source: dict[str, Any], where: str) -> None:
    for key, value in source.items():
        check_key(key, _SOURCE_KEYS, where)
        if type(value) not in _SOURCE_KEYS[key]:
            kind = {str: "a string", int: "a number", dict: "a table"}[_SOURCE_KEYS[key][0]]
            raise UsageError(f"In {where}, {key!r} must be {kind}.")
    if "address" not in source:
        raise UsageError(f'There is no address in {where}. Add one: address = "/dev/ttyUSB0".')
