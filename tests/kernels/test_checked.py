"""The checked mode must be able to fail, or running the engine under it would show nothing."""

import os
import subprocess
import sys

TRIALS = """
import numpy as np
from stream.kernels.compile import packet_kernel, small_step
from stream.kernels.lanes import load, store, total

@small_step
def touch(s, how, at):
    if how == 0:
        s.after = total(load(s.row, at, 8))
    elif how == 1:
        store(s.row, at, load(s.row, 0, 8))
    else:
        s.after = s.row[at]

@packet_kernel
def run(state, how, at):
    touch(state[0], how, at)

state = np.zeros(1, [("before", "f4"), ("row", "f4", 16), ("after", "f4")])
for how, at in [(0, 8), (0, 9), (0, -1), (1, 8), (1, 9), (1, -1), (2, 15), (2, 16)]:
    try:
        run(state, how, at)
        print("inside")
    except IndexError:
        print("outside")
"""


def test_one_step_past_a_buffer_is_caught():
    checked = os.environ | {"ECG_CHECKED": "1"}
    said = subprocess.check_output([sys.executable, "-c", TRIALS], env=checked, text=True).split()
    assert said == ["inside", "outside", "outside"] * 2 + ["inside", "outside"]
