"""Install into .venv and run `ecg-stream` with these arguments, or else the demo."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from scripts.environment import run_installed

run_installed(["-m", "stream", *(sys.argv[1:] or ["demo"])])
