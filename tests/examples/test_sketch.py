"""The Arduino sketch, compiled with Debian's toolchain and core, and run under simavr."""

import asyncio
import os
import subprocess
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from drivers.emulator.ports import make_port
from drivers.synthetic import synthesize
from tests.conftest import absent
from tests.drivers.device.helpers import until

SKETCH = Path(__file__).parents[2] / "examples" / "ad8232" / "ad8232.ino"
ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
CORE = ARDUINO / "cores" / "arduino"
CORE_FILES = "main.cpp HardwareSerial.cpp HardwareSerial0.cpp Print.cpp abi.cpp hooks.c wiring.c"
CORE_FILES += " wiring_analog.c wiring_digital.c"
BOARDS = {"uno": ("atmega328p", "standard"), "mega": ("atmega2560", "mega")}
CLOCK_HZ = 16_000_000
SECONDS = 40
# When LO+ and LO- are high.
LEADS_OFF_S = [(20, 23), (23, 26)]


@pytest.fixture(scope="module")
def compiler(program):
    if not CORE.is_dir() or not Path("/usr/include/simavr").is_dir():
        absent("needs Debian's packages: run `sudo apt-get install arduino-core-avr libsimavr-dev`")

    def run(board, *arguments, cwd):
        chip, variant = BOARDS[board]
        target = [f"-mmcu={chip}", f"-DF_CPU={CLOCK_HZ}L", "-DARDUINO_ARCH_AVR", "-Os"]
        folders = [f"-I{CORE}", f"-I{ARDUINO / 'variants' / variant}"]
        subprocess.run([program("avr-gcc"), *target, *folders, *arguments], cwd=cwd, check=True)

    return run


def compile_sketch(compiler, board, folder):
    strict = ["-std=gnu++11", "-Wall", "-Wextra", "-Werror"]
    compiler(board, *strict, "-c", "-xc++", SKETCH, "-o", "sketch.o", cwd=folder)


@pytest.fixture(scope="module")
def uno(compiler, program, tmp_path_factory):
    """What the sketch does with a patient on a module that has a gain of 1100 and 3.3 V."""
    folder = tmp_path_factory.mktemp("uno")
    compile_sketch(compiler, "uno", folder)
    for name in CORE_FILES.split():
        language = "-std=gnu11" if name.endswith(".c") else "-std=gnu++11"
        compiler("uno", language, "-ffunction-sections", "-c", CORE / name, cwd=folder)
    compiler("uno", "-Wl,--gc-sections", *folder.glob("*.o"), "-o", "sketch.elf", cwd=folder)
    board = [program("cc"), "-O2", Path(__file__).with_name("uno.c"), "-lsimavr", "-o", "uno"]
    subprocess.run(board, cwd=folder, check=True)

    patient = synthesize(SECONDS, 1000, labels="NNNNNV", wander_mv=0.1, mains_mv=0.03)
    inputs = np.zeros((len(patient.samples), 3), np.uint16)
    inputs[:, 0] = np.clip(1650 + 1100 * patient.samples, 0, 3300)
    for pin, (start, end) in enumerate(LEADS_OFF_S, 1):
        inputs[1000 * start : 1000 * end, [0, pin]] = 3300, 1
    inputs.tofile(folder / "inputs")
    serial = subprocess.check_output(["./uno", "sketch.elf", "inputs", "times"], cwd=folder)
    return SimpleNamespace(patient=patient, serial=serial, cycles=np.loadtxt(folder / "times"))


def test_it_compiles_for_the_mega_too(compiler, tmp_path):
    compile_sketch(compiler, "mega", tmp_path)
    assert (tmp_path / "sketch.o").stat().st_size


def test_it_samples_250_times_a_second_without_drift(uno):
    assert len(uno.cycles) == pytest.approx(250 * SECONDS, abs=1)
    error_s = uno.cycles / CLOCK_HZ - np.arange(len(uno.cycles)) / 250
    assert np.ptp(error_s) < 50e-6


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
async def test_the_one_command_finds_the_beats_and_the_leads_off(uno, start):
    port = make_port(None, None, keep_name=False)
    await port.plug(lambda _: None)
    try:
        monitor = start("monitor", port.address, "--json", "--duration", SECONDS - 0.2)
        await until(lambda: port.connected, 300)
        await port.send(uno.serial)
        await asyncio.to_thread(monitor.finish)
    finally:
        await port.close()
    assert "AD8232 sketch, 250 Hz" in monitor.err()

    def readable(t):
        return 2 < t < LEADS_OFF_S[0][0] - 0.3 or LEADS_OFF_S[1][1] + 2 < t < SECONDS - 0.6

    beats = monitor.events("beat")
    found = [(beat["t"], beat["label"]) for beat in beats if readable(beat["t"])]
    true = [
        pair
        for pair in zip(uno.patient.times_s, uno.patient.labels, strict=True)
        if readable(pair[0])
    ]
    assert len(true) > 30
    assert [t for t, _ in found] == pytest.approx([t for t, _ in true], abs=0.03)
    assert [label for _, label in found] == [label for _, label in true]
    assert not [beat for beat in beats if LEADS_OFF_S[0][0] < beat["t"] < LEADS_OFF_S[1][1]]
    alarms = [(one["kind"], one["active"], one["t"]) for one in monitor.events("alarm")]
    assert [alarm[:2] for alarm in alarms] == [("lead_off", True), ("lead_off", False)]
    assert 20 < alarms[0][2] < 23 and alarms[1][2] > 26
    link = monitor.events("vitals")[-1]["link"]
    assert (link["lost_samples"], link["corrupt_packets"]) == (0, 0)
