"""Prints each beat and alarm of a sensor: python examples/heart_rate.py /dev/ttyUSB0

Without a sensor, `ecg-stream emulate` prints a port to give it.
"""

import sys

from stream import watch

for event in watch(*sys.argv[1:]):
    if event["type"] == "beat" and event["hr_bpm"]:
        print(f"{event['t']:7.2f} s  {event['label']}  {event['hr_bpm']:.0f} bpm", flush=True)
    elif event["type"] == "alarm":
        print(event["kind"], "began" if event["active"] else "ended", flush=True)
