"""The detector's loop. It takes candidates strictly in order, each at a fixed delay.

A quick look settles most. A doubtful candidate waits for a careful look, which sees more of what
follows. Every look is tied to a frame, so the results do not depend on how the input is cut.
"""

import math

import numpy as np

from drivers.source import Samples
from stream.beats.adaptive.candidates import (
    APART,
    BANDS,
    next_peak,
    peak_to_peak,
    slide_bands,
    update_bands,
)
from stream.beats.adaptive.cycles import CYCLE_CHANCE, CYCLES, ends_a_cycle
from stream.beats.adaptive.features import (
    COLD_AFTER,
    FEATURES,
    QUICK_FEATURES,
    describe,
    describe_further,
    measure,
)
from stream.beats.adaptive.memory import (
    CANDIDATE,
    MEMORY,
    remember_beat,
    remember_rejected,
    start_memory,
)
from stream.beats.matching import MATCHER, MOST_REPEATS, REPEATED_SHAPE
from stream.beats.records import Beats
from stream.beats.trace import TRACE, feed, known_at, missing_share, must_slide
from stream.beats.windows import (
    CAREFUL_LOOK,
    COLD_LOOK,
    FRAME_HZ,
    LAST_SECOND,
    LAST_SECOND_AT,
    QUICK_LOOK,
)
from stream.kernels.compile import Record, small_step, step
from stream.kernels.lanes import largest, load
from stream.kernels.network import WORKSPACE, Floats, note_look, score

REFRACTORY_S = 0.16
SMALLEST_MV = 0.03
SMALLEST_COUNTS = 3.0
# A candidate below this share of both the recent beats and the last second is not looked at.
FAINT = 0.09
# The quick look settles a candidate if the log-odds are beyond this.
SURE = 4.0
# The log-odds that a beat needs when there has been none lately; otherwise 0.
COLD_ODDS = 1.5
# For a candidate to be spared its look: the last beat's log-odds, and shares of the usual values.
_CERTAIN, _SAME_TIMING, _SAME_HEIGHT = 7.0, 0.25, 0.3

DETECTOR = np.dtype(
    [
        ("calibrated", "?"),
        ("doubtful", "?"),  # the candidate waits for its careful look
        ("scanned", "i8"),  # the next frame that could be a candidate
        ("decided", "i8"),  # the frame at which the last look was taken
        ("missing_at_last_beat", "i8"),
        ("last_odds", "f4"),  # of the last beat
        ("repeats", "i8"),  # candidates in a row that were given those without a look
        ("trace", TRACE),
        ("bands", BANDS),
        ("candidate", CANDIDATE),
        ("cycles", CYCLES),
        ("memory", MEMORY),
        ("matcher", MATCHER),
        ("features", "f4", FEATURES),
        ("work", WORKSPACE),
        ("looks", "i8"),
    ],
    align=True,
)


def start_detector(state: Record, calibrated: bool) -> None:
    state["calibrated"] = calibrated
    start_memory(state["memory"])


@step
def feed_detector(state: Record, taps: Floats, samples: Samples, start: int) -> int:
    """As `trace.feed`, for the detector's trace and what is derived from it."""
    if must_slide(state.trace):
        slide_bands(state.bands)
    taken = feed(state.trace, taps, samples, start)
    update_bands(state.bands, state.trace)
    return taken


@step
def judge_ready(state: Record, model: Floats, out: Beats, count: int, log: Floats) -> int:
    """Judge every candidate whose frames have come. Beats go to `out[count:]`."""
    trace, candidate = state.trace, state.candidate
    while state.doubtful or _find_candidate(state):
        at = candidate.frame - trace.origin
        cold = candidate.frame - state.memory.last_r > COLD_AFTER
        careful = state.doubtful
        due = candidate.frame + ((COLD_LOOK if cold else CAREFUL_LOOK) if careful else QUICK_LOOK)
        if due >= trace.frames:
            break
        state.decided = max(state.decided, due)
        position = (candidate.frame + candidate.r_offset) * trace.samples_a_frame
        state.repeats = state.repeats + 1 if not len(log) and _repeats_the_last(state) else 0
        odds = state.last_odds
        if not state.repeats:
            if careful:
                describe_further(state, at, cold)
            else:
                describe(state, at)
            features = FEATURES if careful else QUICK_FEATURES
            score(model, careful, state.features, features, state.work)
            note_look(state, log, careful, position)
            odds = state.work.scores[0]
        state.doubtful = not careful and abs(odds) < SURE
        if state.doubtful:
            continue
        chance = 1 / (1 + math.exp(-odds))
        is_beat = odds > (COLD_ODDS if cold else 0.0)
        if not is_beat and ends_a_cycle(state, at):
            is_beat, chance = True, CYCLE_CHANCE
        if is_beat:
            _emit(state, out[count], position, chance)
            count, state.last_odds = count + 1, odds
            remember_beat(state.memory, candidate, chance, state.bands.band, at)
        else:
            remember_rejected(state.memory, candidate, chance)
    return count


@small_step
def _repeats_the_last(state: Record) -> bool:
    """Whether the candidate has the shape, size and timing of the last, certain beats."""
    candidate, memory = state.candidate, state.memory
    since = candidate.frame + candidate.r_offset - memory.last_r
    return (
        not state.doubtful
        and state.repeats < MOST_REPEATS
        and state.last_odds > _CERTAIN
        and min(candidate.fits[candidate.closest], memory.last_fit) > REPEATED_SHAPE
        and abs(since - memory.rr) < _SAME_TIMING * memory.rr
        and abs(candidate.height - memory.height) < _SAME_HEIGHT * memory.height
    )


@step
def _find_candidate(state: Record) -> bool:
    """Move on to the next peak that is worth a look, if its quick look is due."""
    trace, candidate, memory = state.trace, state.candidate, state.memory
    envelope = state.bands.envelope
    stop = trace.frames - QUICK_LOOK - trace.origin
    while state.scanned - trace.origin < stop:
        # While the last beat lies in the last second, what is faint beside it can be passed over.
        beside = min(stop, memory.last_frame - trace.origin - LAST_SECOND_AT + 1)
        start = state.scanned - trace.origin
        least = FAINT * min(memory.height, memory.last_height) if start < beside else 0.0
        end = beside if start < beside else stop
        at = next_peak(envelope, start, end, least)
        state.scanned = trace.origin + (end if at == end else at + 1 + APART)
        if at == end:
            continue
        height = envelope[at]
        if height < FAINT * min(
            memory.height, largest(load(envelope, at + LAST_SECOND_AT, LAST_SECOND))
        ):
            continue
        candidate.frame, candidate.height = at + trace.origin, height
        candidate.amplitude = peak_to_peak(trace.slope, at)
        if candidate.amplitude < _smallest_beat(state):
            continue
        measure(state, at)
        r = candidate.frame + candidate.r_offset
        r_at = at + round(candidate.r_offset)
        seen = r >= 0 and missing_share(trace, r_at - 2, r_at + 2) < 0.7
        if seen and r - memory.last_r >= REFRACTORY_S * FRAME_HZ:
            return True
    return False


@small_step
def _smallest_beat(state: Record) -> float:
    if state.calibrated:
        return SMALLEST_MV
    # Whole numbers are a converter's counts, whose last bit flickers.
    counts = state.trace.whole_until > known_at(state.trace, state.candidate.frame + QUICK_LOOK)
    return SMALLEST_COUNTS if counts else 0.0


@small_step
def _emit(state: Record, beat: Record, position: float, chance: float) -> None:
    trace, candidate = state.trace, state.candidate
    r_at = candidate.frame + math.floor(candidate.r_offset) - trace.origin
    unbroken = state.memory.beats and trace.missing_by_frame[r_at + 1] == state.missing_at_last_beat
    rr_frames = candidate.frame + candidate.r_offset - state.memory.last_r
    state.missing_at_last_beat = trace.missing_by_frame[r_at]
    beat.sample, beat.position = round(position), position
    beat.emitted = known_at(trace, state.decided)
    beat.rr_ms = rr_frames * 1000 / FRAME_HZ if unbroken else math.nan
    beat.confidence = chance
