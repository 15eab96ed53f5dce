"""What the detector remembers of earlier beats: their size, their rhythm and their shapes.

Each beat teaches in proportion to how sure the detector was of it, so noise changes little.
"""

import numpy as np

from stream.beats.matching import cut
from stream.beats.windows import FRAME_HZ, QRS
from stream.kernels.compile import Record, small_step, step
from stream.kernels.lanes import load, store

SHAPES = 4
SAME_SHAPE = 0.85  # correlation
LONG_AGO = -1e9
_LONGEST_RR = 4 * FRAME_HZ
_INTERVALS = 5

CANDIDATE = np.dtype(
    [
        ("frame", "i8"),  # of the envelope's peak
        ("r_offset", "f8"),  # frames from there to the R peak
        ("polarity", "f8"),
        ("prominence", "f8"),
        ("amplitude", "f8"),
        ("height", "f8"),  # of the envelope
        ("edge", "f8"),  # the same for the second derivative
        ("fits", "f8", SHAPES),  # correlation with the shapes that could be the closest
        ("offsets", "f8", SHAPES),
        ("closest", "i8"),
        ("window", "f4", QRS),
    ],
    align=True,
)

MEMORY = np.dtype(
    [
        ("beats", "i8"),
        ("last_r", "f8"),  # in frames
        ("last_frame", "i8"),  # of the envelope's peak
        ("last_chance", "f8"),
        ("last_height", "f8"),
        ("last_edge", "f8"),
        ("last_fit", "f8"),
        ("last_shape", "f4", QRS),
        ("sure_r", "f8"),  # the last beat that left no doubt
        ("height", "f8"),
        ("edge", "f8"),
        ("chance", "f8"),
        ("fit", "f8"),
        ("intervals", "f8", _INTERVALS),  # newest first
        ("rr", "f8"),  # their median
        ("steady_rr", "f8"),  # a slow mean between sure beats
        ("irregularity", "f8"),
        ("noise", "f8"),  # the height of rejected candidates
        ("noise_edge", "f8"),
        ("noise_fit", "f8"),
        ("rejected_chance", "f8"),  # the likeliest since the last beat
        ("rejected_r", "f8"),
        ("rejected_height", "f8"),
        ("shapes", "f4", (SHAPES, QRS)),
        ("weights", "f8", SHAPES),  # a fading count of each shape's beats
        ("usual", "i8"),
    ],
    align=True,
)


def start_memory(memory: Record) -> None:
    memory["last_r"] = memory["sure_r"] = memory["rejected_r"] = LONG_AGO
    memory["intervals"] = memory["rr"] = memory["steady_rr"] = 0.8 * FRAME_HZ
    memory["irregularity"] = 0.3


@small_step
def _follow(mean: float, value: float, rate: float) -> float:
    """Move a positive mean towards a value, by a bounded factor so that a spike cannot drag it."""
    return mean + rate * (min(value, 3 * mean) - mean) if mean > 0 else value


@step
def remember_rejected(memory: Record, candidate: Record, chance: float) -> None:
    memory.noise = _follow(memory.noise, candidate.height, 0.15)
    memory.noise_edge = _follow(memory.noise_edge, candidate.edge, 0.15)
    memory.noise_fit += 0.1 * (candidate.fits[memory.usual] - memory.noise_fit)
    if chance >= memory.rejected_chance:
        memory.rejected_chance = chance
        memory.rejected_r = candidate.frame + candidate.r_offset
        memory.rejected_height = candidate.height


@step
def remember_beat(memory: Record, candidate: Record, chance: float, band: Record, at: int) -> None:
    memory.beats += 1
    trust = chance**4
    r = candidate.frame + candidate.r_offset
    if r - memory.last_r < _LONGEST_RR:
        _remember_interval(memory, r - memory.last_r, trust * memory.last_chance**4)
    rate = max(0.2 * trust, 1 / memory.beats)
    memory.height = _follow(memory.height, candidate.height, rate)
    memory.edge = _follow(memory.edge, candidate.edge, rate)
    memory.chance += rate * (chance - memory.chance)
    memory.fit += rate * (candidate.fits[memory.usual] - memory.fit)
    memory.last_r, memory.last_frame, memory.last_chance = r, candidate.frame, chance
    memory.last_height, memory.last_edge = candidate.height, candidate.edge
    memory.last_fit = candidate.fits[candidate.closest]
    if chance > 0.97:
        memory.sure_r = r
    memory.rejected_chance = memory.rejected_height = 0.0

    cut(band, at - QRS // 2, candidate.r_offset, candidate.window)
    store(memory.last_shape, 0, load(candidate.window, 0, QRS))
    _remember_shape(memory, candidate, trust)


@small_step
def _remember_interval(memory: Record, rr: float, trust: float) -> None:
    intervals = memory.intervals
    change = min(abs(rr - memory.rr) / memory.rr, 0.6)
    memory.irregularity += max(0.1 * trust, 1 / memory.beats) * (change - memory.irregularity)
    for i in range(_INTERVALS - 1, 0, -1):
        intervals[i] = intervals[i - 1] if memory.beats > 2 else rr
    intervals[0] = rr
    memory.steady_rr = _follow(memory.steady_rr, rr, max(0.06 * trust, 1 / (memory.beats - 1)))
    # The middle two of four intervals, and the fifth, hold the median.
    a, b, c, d, e = intervals[0], intervals[1], intervals[2], intervals[3], intervals[4]
    low, high = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
    memory.rr = max(min(low, high), min(max(low, high), e))


@small_step
def _remember_shape(memory: Record, candidate: Record, trust: float) -> None:
    slot, rarest = candidate.closest, 0
    for i in range(SHAPES):
        memory.weights[i] *= 1 - 0.03 * trust
        if memory.weights[i] < memory.weights[rarest]:
            rarest = i
    window = load(candidate.window, 0, QRS)
    if candidate.fits[slot] < SAME_SHAPE:
        if trust < 0.3 * memory.weights[rarest]:
            return
        slot = rarest
        memory.weights[slot] = 0.0
    memory.weights[slot] += trust
    shape = load(memory.shapes[slot], 0, QRS)
    if abs(candidate.offsets[slot] - candidate.r_offset) > 1.5 and memory.weights[slot] > trust:
        # Marked at another peak than the shape: averaging would blur it.
        rate = 1.0 if candidate.fits[slot] > 0.97 else 0.0
    else:
        rate = max(0.1 * trust, trust / memory.weights[slot])
    store(memory.shapes[slot], 0, shape + (window - shape) * rate)
    if memory.weights[slot] > memory.weights[memory.usual]:
        memory.usual = slot
