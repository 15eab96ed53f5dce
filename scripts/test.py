"""Install into .venv and run the tests. Arguments go to pytest."""

import os
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from scripts.environment import ROOT, run_installed

if data := os.environ.get("ECG_DATA"):
    os.environ["ECG_DATA"] = os.path.abspath(data)
os.chdir(ROOT)
pytest = ["-m", "pytest", "--numprocesses=auto", "--maxprocesses=4", *sys.argv[1:]]
# Checked kernels are not kept, so compiling them beforehand would gain nothing.
run_installed(pytest, "test", compiled=os.environ.get("ECG_CHECKED") != "1")
