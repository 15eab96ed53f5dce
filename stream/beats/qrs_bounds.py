"""Where a QRS complex starts and ends: where the signal goes quiet on either side of its R peak."""

from numba import njit

from drivers.source import Samples

SLOPE_S = 0.008  # slopes are taken over this long
NEAR_S = 0.06  # the steepest slope and the height of the complex are sought this near to R
TOP_SHARE = 0.4  # of the height: a broad or notched top is not the end of the complex
QUIET_SHARE = 0.07  # of the steepest slope
QUIET_S = 0.02  # longer than the turn at the tip of a wave
# How far the complex may reach from R. The waveform must reach `SLOPE_S` further.
FARTHEST_S = 0.18


@njit(cache=True, nogil=True)
def qrs_bounds(wave: Samples, r_index: int, fs: float) -> tuple[int, int]:
    """The indices of QRS onset and of the J point, in a waveform without gaps."""
    lag, stretch = max(1, int(SLOPE_S * fs + 0.5)), int(QUIET_S * fs + 0.5)
    near, farthest = int(NEAR_S * fs), int(FARTHEST_S * fs)
    steepest = height = 0.0
    for at in range(r_index - near, r_index + near):
        steepest = max(steepest, abs(wave[at + lag] - wave[at]))
        height = max(height, abs(wave[at] - wave[r_index]))

    onset = end = r_index
    for step in range(-1, 2, 2):
        quiet, run, distance = QUIET_SHARE * steepest, 0, 0
        while run + lag <= stretch:
            distance += 1
            if distance == farthest:
                # Nowhere is that quiet in a noisy signal: settle for less.
                quiet, run, distance = 1.3 * quiet + 1e-30, 0, 1
            at = r_index + step * distance
            on_top = distance < near and abs(wave[at] - wave[r_index]) < TOP_SHARE * height
            run = 0 if on_top or abs(wave[at + step * lag] - wave[at]) > quiet else run + 1
        onset, end = end, r_index + step * (distance - run + 1)
    return onset, end
