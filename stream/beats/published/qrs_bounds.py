"""Where a QRS complex starts and ends: where the signal goes quiet on either side of its R peak."""

from drivers.source import Samples
from stream.kernels.compile import kernel, step

SLOPE_S = 0.008  # slopes are taken over this long
NEAR_S = 0.06  # the steepest slope and the height of the complex are sought this near to R
TOP_SHARE = 0.4  # of the height: a broad or notched top is not the end of the complex
QUIET_SHARE = 0.06  # of the steepest slope
# Or this many times the roughness of the signal after the complex, if that is more.
QUIET_ROUGHNESS, ROUGHNESS_FROM_S = 1.5, 0.14
# Nor is the bottom of a broad S wave: this far from the onset level, as a share of the height,
# and back by a third within this time.
TROUGH_SHARE, TROUGH_S = 0.2, 0.045
LOUDEST_SHARE = 0.3  # past this, nothing can be called quiet
QUIET_S = 0.02  # longer than the turn at the tip of a wave
# How far the complex may reach from R. The waveform must reach `TROUGH_S` further.
FARTHEST_S = 0.18


@step
def _edge(wave: Samples, r: int, way: int, fs: float, onset: int) -> int:
    """Walk from R, one `way` or the other, to the start of the first quiet stretch, or else R."""
    lag, stretch = max(1, int(SLOPE_S * fs + 0.5)), int(QUIET_S * fs + 0.5)
    near, trough = int(NEAR_S * fs), int(TROUGH_S * fs)
    steepest = height = 0.0
    for at in range(r - near, r + near):
        steepest = max(steepest, abs(wave[at + lag] - wave[at]))
        height = max(height, abs(wave[at] - wave[r]))

    first, farthest, roughness = int(ROUGHNESS_FROM_S * fs), int(FARTHEST_S * fs), 0.0
    for at in range(r + first, r + farthest):
        roughness += abs(wave[at - lag] - 2.0 * wave[at] + wave[at + lag]) / (farthest - first)

    # If nowhere is that quiet, settle for less and less.
    quiet = max(QUIET_SHARE * steepest, QUIET_ROUGHNESS * roughness)
    while 1e-300 < quiet < LOUDEST_SHARE * steepest:
        run = 0
        for distance in range(1, farthest):
            at = r + way * distance
            on_top = distance < near and abs(wave[at] - wave[r]) < TOP_SHARE * height
            depth, later = abs(wave[at] - wave[onset]), abs(wave[at + trough] - wave[onset])
            in_trough = way > 0 and depth > TROUGH_SHARE * height and later < depth * 2 / 3
            moving = abs(wave[at + way * lag] - wave[at]) > quiet
            run = 0 if on_top or in_trough or moving else run + 1
            if run + lag > stretch:
                return at - way * (run - 1)
        quiet *= 1.3
    return r


@kernel
def qrs_bounds(wave: Samples, r_index: int, fs: float) -> tuple[int, int]:
    """The indices of QRS onset and of the J point; both are `r_index` if noise hides either.

    They mean nothing if there is a gap within reach.
    """
    onset = end = r_index
    for way in range(-1, 2, 2):
        onset, end = end, _edge(wave, r_index, way, fs, end)
        if end == r_index:
            return r_index, r_index
    return onset, end
