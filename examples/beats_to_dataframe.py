"""From a recording to a pandas DataFrame and a plot. It needs pandas and Matplotlib.

python examples/beats_to_dataframe.py RECORDING [PLOT.png]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from stream import analyze, read

if len(sys.argv) < 2:
    sys.exit(__doc__)

recording = read(sys.argv[1])
result = analyze(recording)
print(result)

beats = pd.DataFrame(result.beats)
print(beats[["t", "label", "rr_ms", "quality", "nn"]].head())

figure, (trace, intervals) = plt.subplots(2, figsize=(10, 6), layout="constrained")
first = recording.mv[: round(10 * recording.fs)]
trace.plot(np.arange(len(first)) / recording.fs, first, "k", linewidth=0.8)
for beat in beats[beats["sample"] < len(first)].itertuples():
    trace.annotate(beat.label, (beat.t, first[beat.sample]), ha="center", va="bottom")
trace.set(xlabel="Time, s", ylabel="mV" if recording.calibrated else "Counts")

intervals.plot("t", "rr_ms", ".", data=beats[beats.nn], label="Normal-to-normal")
intervals.plot("t", "rr_ms", "x", data=beats[~beats.nn], label="Left out of HRV")
intervals.set(xlabel="Time, s", ylabel="RR interval, ms")
intervals.legend()

if len(sys.argv) > 2:
    figure.savefig(sys.argv[2])
else:
    plt.show()
