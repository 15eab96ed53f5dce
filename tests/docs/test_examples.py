"""Runs the manual's commands and Python blocks as typed, but for the addresses in them."""

import os
import re
import shutil
import sys
import tomllib
from itertools import count
from pathlib import Path

import pytest
from typer.main import get_command

from scripts.rig.processes import HOST, free_port, running, wait_for
from stream.cli import make_app
from tests.conftest import absent
from tests.docs import reader
from tests.docs.pages import PAGES, ROOT, blocks, commands, words
from tests.docs.unrunnable import PATTERNS, is_runnable
from tests.processes import Command

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs pseudo-terminals and fork")

COMMANDS = {command: page for page in PAGES for command in commands(page)}
# What shows that a command which runs until it is stopped is doing its work.
SIGNS_OF_WORK = {
    r"ecg-stream replay .*--json": r'"type": ?"beat"',
    r"ecg-stream (demo|replay|monitor (?!- ))": r"\d+ bpm",
    r"ecg-stream review": r"Review page: http",
    r"ecg-stream emulate": r"Waiting for a reader",
    r"mosquitto_sub": r'"type": ?"beat"',
}
# Python blocks that do not end, by a part of their code, and the line that they print for a beat.
ENDLESS = {"in watch(": r" N \d+", "client.messages": r"bed1 .* N \d+"}
# The names that a page's text tells the reader to provide.
GIVEN = {"docs/alarms.md": "from drivers.synthetic import synthesize; mv = synthesize(20).samples"}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    reader.write_files(folder)
    return folder


class Desk:
    """The reader's folder. An address in an example is replaced by that of a stand-in."""

    def __init__(self, folder, request):
        self.folder, self._fixture = folder, request.getfixturevalue
        self._enter = self._fixture("stack").enter_context
        self._numbers = count()

    def localize(self, text):
        def sensor(protocol, **options):
            return lambda: self._enter(reader.sensor(protocol, **options))

        def broker():
            return self._fixture("broker")

        stand_ins = {
            "/dev/ttyUSB0": sensor("cyton" if "--protocol cyton" in text else "nrf51"),
            "/dev/ttyACM0": sensor("text" if 'protocol = "text"' in text else "ad8232"),
            "socket://192.168.1.20:7000": sensor("nrf51", tcp=True),
            "mqtt://localhost": lambda: broker().url,
            "mqtt://ward@homeassistant.local": lambda: f"mqtt://ward@{HOST}:{broker().port}",
            'Client("localhost")': lambda: f'Client("{HOST}", {broker().port})',
            "mosquitto_sub": lambda: f"{self._subscriber()} -h {HOST} -p {broker().port}",
            "http://127.0.0.1:8080": self._page,
            "--tcp 5000": lambda: "--tcp 0",
            "/tmp/ecg": lambda: str(self.folder / "ecg"),
        }
        if "mqtt://localhost/" in text:
            self._enter(reader.gateways(broker().port))
        if "mosquitto_sub" in text or "aiomqtt" in text:
            self.type("ecg-stream monitor bed1=/dev/ttyUSB0 --mqtt mqtt://localhost")
        known = re.compile("|".join(map(re.escape, stand_ins)))
        unknown = re.search(r"\w+://|/dev/|localhost", known.sub("", text))
        assert not unknown, "Give this address a stand-in, or list the command in unrunnable.py."
        return known.sub(lambda found: stand_ins[found[0]](), text)

    def _subscriber(self):
        return self._fixture("program")("mosquitto_sub")

    def _page(self):
        self._fixture("program")("curl")
        port = free_port()
        expect(self.type(f"ecg-stream monitor /dev/ttyUSB0 --web-port {port}"), r"\d+ bpm")
        return f"http://{HOST}:{port}"

    def _outputs(self):
        number = next(self._numbers)
        return [self.folder.parent / f"{number}.{name}" for name in ("out", "err")]

    def fork(self, job, argument, folder=None):
        paths = self._outputs()
        process = self._enter(reader.Forked(folder or self.folder, *paths, job, argument))
        return Command(process, *paths)

    def type(self, command):
        if "ward.toml" in command:
            (settings,) = blocks("docs/commands.md", "toml")
            (self.folder / "ward.toml").write_text(self.localize(settings))
        command = self.localize(command)
        if command.startswith("ecg-stream ") and not re.search(r"[<>|;$]", command):
            return self.fork("command", words(command)[1:])
        out, err = self._outputs()
        activated = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        process = running(
            ["bash", "-o", "pipefail", "-c", command],
            cwd=self.folder,
            env=os.environ | {"PATH": activated},
            stdout=self._enter(out.open("w")),
            stderr=self._enter(err.open("w")),
        )
        return Command(self._enter(process), out, err)


@pytest.fixture
def desk(files, tmp_path, request):
    return Desk(Path(shutil.copytree(files, tmp_path / "desk")), request)


def expect(process, sign):
    def shown():
        return re.search(sign, process.out() + process.err())

    wait_for(lambda: shown() or process.process.poll() is not None, reader.PATIENCE_S)
    assert shown(), process.err()


@pytest.mark.parametrize("command", list(filter(is_runnable, COMMANDS)))
def test_a_command_does_its_work(command, desk):
    process = desk.type(command)
    sign = next((sign for start, sign in SIGNS_OF_WORK.items() if re.match(start, command)), None)
    if sign:
        expect(process, sign)
        process.process.terminate()
    process.finish()
    assert process.out() or process.err()
    assert "Error" not in process.err()
    for name in re.findall(r"--(?:out|report|summary|rr|raw|clean) (\S+)", command):
        assert (desk.folder / name).stat().st_size


@pytest.mark.parametrize(
    ("page", "number"), [(page, n) for page in PAGES for n in range(len(blocks(page, "python")))]
)
def test_a_python_block_runs(page, number, desk):
    code = blocks(page, "python")[number]
    process = desk.fork("python", f"{GIVEN.get(page, '')}\n{desk.localize(code)}")
    if sign := next((sign for part, sign in ENDLESS.items() if part in code), None):
        expect(process, sign)
    else:
        process.finish()


@pytest.mark.parametrize("command", [command for command in COMMANDS if not is_runnable(command)])
def test_a_command_that_cannot_run_here_is_well_formed(command, desk):
    match words(command):
        case ["ecg-stream", name, *arguments]:
            get_command(make_app()).commands[name].make_context(name, arguments)
        case ["python", *arguments]:
            from tests.docs.forked import LACKS_A_PACKAGE

            process = desk.fork("parse_for_script", arguments, ROOT)
            if process.process.wait(reader.PATIENCE_S) == LACKS_A_PACKAGE:
                absent('needs the development tools: run `.venv/bin/pip install -e ".[dev]"`')
            process.finish()
            assert process.out() == "accepted\n"
        case ["pip", "install", *_, target]:
            project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
            assert target in [".", *(f".[{extra}]" for extra in project["optional-dependencies"])]
        case ["python3", *paths] if paths[0] != "-m":
            assert all((ROOT / path).exists() for path in paths)
        case _:
            with running(["bash", "-n", "-c", command]) as syntax_check:
                assert syntax_check.wait() == 0


def test_every_exception_is_still_needed():
    assert [p for p in PATTERNS if not any(re.fullmatch(p, command) for command in COMMANDS)] == []
