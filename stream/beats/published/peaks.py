"""The recent peaks, as the papers' rules for telling R waves from other peaks see them.

A rule is asked once about each peak, in order. The rings `times` and `heights` may already hold
later ones.
"""

from stream.kernels.compile import Record, step

# Against the noise that a narrow element and a second derivative would let through.
CUTOFF_HZ = 30.0
MEMORY_S = 8.0
PEAKS_KEPT = 64  # more than fit into that time

PEAK_FIELDS = [
    ("fs", "f8"),
    ("times", "i8", PEAKS_KEPT),
    ("heights", "f8", PEAKS_KEPT),
    ("peaks", "i8"),  # how many there have been
    ("beat_time", "i8"),  # of the last peak taken for a beat
]


@step
def largest_since(s: Record, time: float) -> float:
    largest = 0.0
    for slot in range(min(s.peaks, PEAKS_KEPT)):
        if s.times[slot] > time:
            largest = max(largest, s.heights[slot])
    return largest
