"""Commands, options, their defaults, the keys of the configuration and the exit statuses."""

import json
import re
from importlib.metadata import entry_points

import pytest

from .rig import run

FLAGS = {"json", "web", "wave", "home-assistant", "loop"}
READING = "fs lead units"
METHODS = "baseline detector classifier mains"
LIVE = (
    "id duration json record web web-host web-port mqtt payload wave home-assistant spool backlog "
    f"mqtt-ca mqtt-cert mqtt-key {METHODS} representative limit config"
)
OPTIONS = {
    "demo": LIVE,
    "monitor": f"{LIVE} {READING} protocol baud max-streams",
    "replay": f"{LIVE} {READING} speed start loop",
    "analyze": (
        f"out format clean report json duration id {READING} {METHODS} representative limit config"
    ),
    "evaluate": f"annotator annotations reference skip duration json {READING} {METHODS} config",
    "emulate": f"protocol tcp link speed rate start duration loop fault {READING} config",
    "devices": "scan json config",
}
DEFAULTS = {
    "baseline": "linear",
    "detector": "adaptive",
    "classifier": "template",
    "mains": "auto",
    "representative": "trimmed-mean",
    "payload": "json",
    "backlog": "500000",
    "protocol": "nrf51",
    "max-streams": "1000",
    "speed": "1.0",
    "start": "0.0",
    "format": "csv",
    "reference": "atr",
    "skip": "300.0",
    "scan": "5.0",
}


@pytest.mark.parametrize("command", OPTIONS)
def test_a_command_takes_its_options_and_keeps_their_defaults(command, tmp_path):
    names = OPTIONS[command].split()
    # Every option is parsed before --help is answered, but no value is used.
    given = [f"--{name}" if name in FLAGS else f"--{name}=1" for name in names]
    text = run(command, "--help", *given, cwd=tmp_path).stdout
    entries = dict(re.findall(r"^  --([\w-]+)(.*(?:\n   .*)*)", text, re.MULTILINE))
    # That `monitor` still reads an nRF51 without --protocol is held by test_ward.py.
    defaults = DEFAULTS | ({"protocol": "auto"} if command == "monitor" else {})
    for name in defaults.keys() & names:
        assert re.search(rf"\[default: ?{defaults[name]}[];]", " ".join(entries[name].split()))


def test_wrong_usage_exits_with_2_even_beside_help(tmp_path):
    assert "--no-such" in run("demo", "--help", "--no-such=1", cwd=tmp_path, status=2).stderr


def test_the_program_keeps_its_name_and_version_option(tmp_path):
    (script,) = entry_points(group="console_scripts", name="ecg-stream")
    assert callable(script.load())
    assert re.match(r"ecg-stream \d+\.\d+", run("--version", cwd=tmp_path).stdout)


@pytest.mark.parametrize("separator", ["-", "_"])
def test_every_option_is_a_key_of_the_configuration(separator, tmp_path):
    names = set(" ".join(OPTIONS.values()).split()) - {"config", "limit"}
    values = {name: "true" if name in FLAGS else "1" for name in names}
    values |= {name: f'"{value}"' for name, value in DEFAULTS.items()}
    lines = [f"{name.replace('-', separator)} = {value}" for name, value in values.items()]
    (tmp_path / "all.toml").write_text("\n".join(lines))
    listed = run("devices", "--config", "all.toml", "--scan", 0, cwd=tmp_path).stdout
    for port in map(json.loads, listed.splitlines()):
        assert port["kind"] == "serial"
        assert {"source", "name"} <= port.keys()


def test_an_unknown_key_is_refused_by_name(tmp_path):
    (tmp_path / "bad.toml").write_text("no_such = 1")
    done = run("devices", "--scan", 0, "--config", "bad.toml", cwd=tmp_path, status=2)
    assert "no_such" in done.stderr
