"""Brings a recording into the range that an ECG amplifier gives."""

import logging
from collections.abc import Iterator

import numpy as np

from drivers.files import Recording
from drivers.replay import looped, sliced
from drivers.source import Block, Samples

log = logging.getLogger(__name__)

LOOK_S = 10.0
MAX_OFFSET_MV = 2.0
PEAK_MV = 1.2


def recorded_signal(recording: Recording, start_s: float, *, loop: bool) -> Iterator[Block]:
    """The recording in mV, without a large offset. An uncalibrated one gets a usual size."""
    first = _first_values(recording, start_s)
    offset, scale = float(np.median(first)), 1.0
    if not recording.info.calibrated:
        scale = PEAK_MV / (float(np.percentile(np.abs(first - offset), 99.8)) or PEAK_MV)
        log.info("The recording is uncalibrated, so its peaks are played as %g mV.", PEAK_MV)
    elif abs(offset) > MAX_OFFSET_MV:
        log.info("An offset of %.1f mV is removed.", offset)
    else:
        offset = 0.0
    blocks = looped(recording, start_s) if loop else recording.blocks(start_s)
    return (Block((block.samples - offset) * scale, block.lead_off) for block in sliced(blocks))


def _first_values(recording: Recording, start_s: float) -> Samples:
    wanted = round(LOOK_S * recording.info.fs)
    values = np.empty(0)
    for block in sliced(recording.blocks(start_s)):
        values = np.append(values, block.samples[np.isfinite(block.samples)])
        if len(values) >= wanted:
            break
    return values[:wanted] if len(values) else np.zeros(1)
