"""Acts as a device, so that everything after the electrodes can run without hardware."""

from drivers.emulator.faults import Fault
from drivers.emulator.player import Emulator

__all__ = ["Emulator", "Fault"]
