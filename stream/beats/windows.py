"""The stretches of the trace that the fitted stages read, and so how much of it must be kept.

All are in frames. A name that ends in `_AT` is a start, counted from the candidate or the R peak.
"""

from stream.beats.records import MAX_DETECTION_DELAY_S

FRAME_HZ = 125.0


def frames(seconds: float) -> int:
    return round(seconds * FRAME_HZ)


QRS = frames(0.192)  # compared with a known shape, with the R peak in the middle
LAGS = frames(0.128)  # alignments tried, around the one expected
CUT_MARGIN = 2  # interpolation reads this far beyond what it cuts

# The detector. Its band-pass, and then its envelope, each take `SPAN` to either side.
SPAN = frames(0.048)
ENVELOPE_DELAY = 2 * SPAN
BATCH = 16  # frames filtered at once, which may reach past the newest
# How long each look waits after the candidate. With no recent beat to compare with, the careful
# look waits for the next one.
QUICK_LOOK, CAREFUL_LOOK, COLD_SPAN = frames(0.24), frames(0.424), frames(1.28)
COLD_LOOK = CAREFUL_LOOK + COLD_SPAN
# The candidate's own waves, in slopes, and in heights of the envelope taken every `HEIGHT_STEP`.
SLOPES, LATE_SLOPES, EDGE = frames(0.384), frames(0.128), frames(0.128)
HEIGHTS_AT, HEIGHT_STEP = -frames(0.464), frames(0.032)
FLANK = frames(0.064)  # to each side: the QRS itself
LAST_SECOND_AT, LAST_SECOND = -frames(0.896), frames(1.024)
# The envelope before the candidate: four stretches of `PAST`, going back.
PAST = frames(0.512)
NEAR_AT, MIDDLE_AT, FAR_AT, FARTHEST_AT = (-ENVELOPE_DELAY - k * PAST for k in (1, 2, 3, 4))
# Bends show muscle noise: two stretches of `PAST` before the QRS, and one after it for each look.
BENDS_AT, OLDER_BENDS_AT = -FLANK - PAST, -FLANK - 2 * PAST
LATER_BENDS_AT, LATER_BENDS = frames(0.08), frames(0.128)
LATEST_BENDS = frames(0.32)
LATEST_BENDS_AT = CAREFUL_LOOK + 1 - LATEST_BENDS
# The latest `CYCLE_SPAN` is compared with itself at each lag, to see whether it repeats.
CYCLE_SPAN, CYCLE_LAGS = frames(0.768), frames(0.64)

# The classifier. It cuts out a wave with the R peak in the middle, after waiting for each look.
WAVE_FRAMES = 4 * QRS
QUICK_LABEL, CAREFUL_LABEL = frames(0.256), frames(0.448)
LEAD_IN_AT, LEAD_IN = -frames(0.352), frames(0.256)
LEAD_OUT_AT, LEAD_OUT = frames(0.112), frames(0.128)

# A look is taken as soon as its frames have come, so nothing older than this is ever read.
HISTORY = 1 + max(
    COLD_LOOK - min(FARTHEST_AT, OLDER_BENDS_AT - 1, LAST_SECOND_AT, -CYCLE_SPAN - CYCLE_LAGS),
    frames(MAX_DETECTION_DELAY_S) + max(WAVE_FRAMES // 2 + LAGS // 2 + CUT_MARGIN, 1 - LEAD_IN_AT),
)
