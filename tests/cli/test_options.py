import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import UsageError
from stream.cli import main
from stream.cli.config import read_config
from stream.cli.options import alarm_limits
from stream.cli.sources import SourceSpec, choose_sources
from stream.outputs.events import check_name, safe_name

DEFAULTS = SourceSpec("", None, "nrf51", None, None, None, None, ["asystole_s=5"])


@pytest.fixture
def refusal(monkeypatch, capsys):
    """What a command says as it exits with 2."""

    def refusal(*arguments):
        monkeypatch.setattr(sys, "argv", ["ecg-stream", *map(str, arguments)])
        monkeypatch.setattr("stream.cli._show_notices", lambda: None)
        monkeypatch.setattr("stream.cli._end_on_signals", lambda _: None)
        with pytest.raises(SystemExit) as ending:
            main()
        said = capsys.readouterr()
        assert (ending.value.code, said.out) == (2, "")
        return said.err

    return refusal


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("monitor", "Name a source"),
        ("monitor a b --id x", "NAME=SOURCE"),
        ("monitor x=a x=b", "Two sources are named 'x'"),
        ("monitor a a", "given twice"),
        ("monitor ../x=a", "cannot name a stream"),
        ("monitor a --id bed/#", "cannot name a stream"),
        ("monitor a b --max-streams 1", "--max-streams"),
        ("monitor a --detector best", "adaptive, threshold"),
        ("monitor a --protocol morse", "nrf51"),
        ("monitor a --duration nan", "above zero"),
        ("monitor a --record=", "--record is empty"),
        ("emulate --fs 5", "not supported"),
        ("monitor a --limit asystole=4", "Did you mean 'asystole_s'"),
        ("monitor a --limit asystole_s=long", "must be a number"),
        ("monitor a --limit asystole_s=0", "asystole_s cannot be"),
        ("monitor a --home-assistant", "add --mqtt"),
        ("monitor a --spool s", "add --mqtt"),
        ("monitor a --mqtt mqtt://localhost/topic", "takes no topic"),
        ("monitor a --mqtt mqtt://localhost --mqtt-ca ca.pem", "mqtts://"),
        ("monitor a --mqtt localhost --mqtt-prefix ward/#", "first levels of a topic"),
        ("monitor a --mqtt localhost --mqtt-prefix=", "first levels of a topic"),
        ("monitor a --mqtt localhost --mqtt-client-id=", "printable characters"),
        ("monitor mqtt://localhost/a --catch-up", "add --mqtt-client-id"),
        ("monitor a --catch-up --mqtt-client-id x", "for mqtt:// sources"),
        ("monitor ws://localhost/mqtt", "?topic="),
        ("monitor mqtt://localhost", "not a topic"),
        ("monitor mqtt://localhost/#/x", "not a topic"),
        ("monitor mqtt://localhost/$share/g/+", "shared subscription"),
        ("demo --home-assistant --payload msgpack", "only JSON"),
        ("replay f --speed 0", "above zero"),
        ("replay f --config absent.toml", "absent.toml"),
    ],
)
def test_wrong_usage_is_explained(refusal, arguments, message):
    assert message in refusal(*arguments.split())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("detecter = 'tracer'", "Unknown key 'detecter'"),
        ("version = 2", "format version 2"),
        ("mqtt = ", "not valid TOML"),
        ("duration = 'long'", "--duration"),
        ("[mqtt]\nurl = 'x'", "'mqtt' must be one string"),
        ("[[source]]\naddress = 'a'\nbuad = 9600", "'buad' in source 1"),
        ("[[source]]\naddress = 'a'\nfs = 'fast'", "'fs' must be a number"),
        ("[[source]]\nid = 'a'", "no address"),
        ("[source]\naddress = 'a'", "[[source]]"),
        ("[limits]\npulse = 3\n[[source]]\naddress = 'a'", "'pulse' in the alarm limits"),
        ("detector = 'best'\n[[source]]\naddress = 'a'", "Unknown detector 'best'"),
        pytest.param("a = " + "[" * 5000 + "]" * 5000, "nested more than 16", id="arrays"),
        pytest.param("a = " + "{a=" * 5000, "nested more than 16", id="tables"),
        pytest.param("\n" + "a." * 40_000 + "a = 1", "Line 2 of", id="dotted key"),
        pytest.param("[" + "'a' . " * 40_000 + "a]", "nested more than 16", id="quoted key"),
        pytest.param("backlog = " + "9" * 5000, "over 100 characters", id="digits"),
        pytest.param("backlog = 0x" + "f" * 5000, "over 100 characters", id="hex digits"),
        pytest.param(f"'{'k' * 900_000}' = 1", "over 4096 characters", id="long key"),
        pytest.param('"""' + '\\"' * 400_000, "over 4096 characters", id="open string"),
        ('record = "a\\u0000"', "NUL character"),
    ],
)
def test_a_wrong_file_is_explained(refusal, tmp_path, text, message):
    (tmp_path / "site.toml").write_text(text)
    assert message in refusal("monitor", "--config", tmp_path / "site.toml")


def test_the_bounds_of_a_file_leave_comments_strings_and_long_lists_alone(tmp_path):
    odd = "[{." * 50
    sources = ", ".join(
        f"{{address = 'p{n}', fs = 250.5, limits.no_data_s = 1.5}}" for n in range(999)
    )
    text = f'# {odd} it\'s\nrecord = \'{odd}\'\nid = """\\"{odd}\n"""\nsource = [{sources}]'
    (tmp_path / "site.toml").write_text(text)
    config = read_config(tmp_path / "site.toml", ["record", "id"])
    assert config.options == {"record": odd, "id": f'"{odd}\n'}
    assert len(config.sources) == 999


@pytest.mark.parametrize("name", ["सीता", "น้ำฝน", "ශ්\u200dරී", "Zoe\u0308", "床1", "_a.b-c_"])
def test_names_may_be_in_any_script(name):
    assert check_name(name) == name
    assert safe_name(f" {name}/x") == f"{name.lstrip('_')}_x"


def test_sources_get_distinct_names():
    arguments = ["/dev/ttyUSB0", "/x/ttyUSB0", "bed=COM3", "socket://host:7?logging=info"]
    specs = choose_sources(arguments, [{"address": "ignored"}], DEFAULTS)
    assert [spec.name for spec in specs] == ["ttyUSB0", "ttyUSB0-2", "bed", "host_7"]
    assert [spec.address for spec in specs[2:]] == ["COM3", "socket://host:7?logging=info"]


def test_a_source_in_the_file_overrides_the_shared_options():
    table = {"address": "COM3", "id": "bed", "protocol": "text", "limits": {"no_data_s": 9}}
    first, second = choose_sources([], [table, {"address": "COM4", "lead": 2}], DEFAULTS)
    assert (first.name, first.protocol, second.protocol, second.lead) == (
        "bed",
        "text",
        "nrf51",
        "2",
    )
    limits = alarm_limits(first.limits)
    assert (limits.asystole_s, limits.no_data_s) == (5, 9)


@given(st.lists(st.sampled_from([*"./\\+#$:-_ aé床\0\n\u202e", "..", "x" * 40])).map("".join))
def test_a_name_stays_one_topic_level_and_one_file_name(text):
    name = check_name(safe_name(text))
    assert name.isprintable() and not {*name} & {*"/\\+#$: "} and name[0] != "."
    if {*text} & {*"/\\+#\n"}:
        with pytest.raises(UsageError):
            check_name(text)


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "stream", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "numba", "aiohttp", "aiomqtt", "scipy"}
    for name in ("demo", "monitor", "replay", "analyze", "emulate", "evaluate", "devices"):
        assert name in done.stdout
