"""Decides whether a device's values are taken as millivolts, and says what its signal is."""

import logging
from collections.abc import Iterable

import numpy as np

from drivers.plausible import LARGEST_MV, SMALLEST_MV, STRETCH_S, absurd_size, disbelief
from drivers.protocols.base import Format, Run
from drivers.source import SignalInfo

log = logging.getLogger(__name__)

# Electrodes that are being put on give any size, so an absurd one is watched for this long.
SECOND_LOOK_S = 4 * STRETCH_S
# How much longer than the signal needed is waited for it.
GRACE_S = 1.0

# Millivolts per count, or None without a calibration, and the words that say so.
Unit = tuple[float | None, str]


class Scale:
    """Give `look` every run. Ask `is_settled` until it is, and then take the `info`."""

    def __init__(self, name: str, format_: Format, fs: float, given: Unit | None) -> None:
        self._name = name
        self._format = format_
        self._fs = fs
        self._given = given
        own = format_.mv_per_count
        self._mv_per_count, self._words = given or (own, "in mV" if own else "uncalibrated")
        self._counts: list[float] = []
        self._samples = 0
        self._in_use = False
        self._in_doubt = self._can_be_absurd()

    @property
    def factor(self) -> float:
        """From a count to a sample."""
        return self._mv_per_count or 1.0

    def _can_be_absurd(self) -> bool:
        rails, step = self._format.rails, self._mv_per_count
        if step is None:
            return False
        return not rails or step < SMALLEST_MV or step * (rails[1] - rails[0]) > LARGEST_MV

    def look(self, runs: Iterable[Run]) -> None:
        if not self._in_doubt:
            return
        rails, enough = self._format.rails or (), SECOND_LOOK_S * self._fs
        for run in runs:
            self._samples += len(run.counts)
            if not run.lead_off and len(self._counts) < enough:
                self._counts += (count for count in run.counts if count not in rails)
        if self._in_use and len(self._counts) >= enough:
            self._judge()

    def is_settled(self, waited_s: float) -> bool:
        """Whether enough has been seen, `waited_s` after the first samples."""
        needed_s = SECOND_LOOK_S if self._absurd_size() else STRETCH_S
        seen_s = max(self._samples / self._fs, waited_s - GRACE_S)
        return not self._in_doubt or bool(self._given) or seen_s >= needed_s

    def info(self, fs: float, rate: str) -> SignalInfo:
        if self._absurd_size():
            self._judge()
        self._in_use = True
        rails, factor = self._format.rails, self.factor
        return SignalInfo(
            float(fs),
            calibrated=self._mv_per_count is not None,
            description=f"{self._format.name}, {rate}, {self._words}",
            rails=rails and (rails[0] * factor, rails[1] * factor),
            resolution=factor if rails else None,
        )

    def _absurd_size(self) -> float | None:
        # Less than a second may be all baseline.
        if len(self._counts) < self._fs:
            return None
        return absurd_size(np.array(self._counts, np.float64) * self.factor, self._fs)

    def _judge(self) -> None:
        """As with files, the user's word holds. Nor can the unit of a running stream change."""
        size_mv, words = self._absurd_size(), self._words
        self._in_doubt, self._counts = False, []
        if not size_mv:
            return
        if self._given:
            outcome = "It is used all the same, so check --units."
        elif self._in_use:
            outcome = "Its millivolts are wrong: start again with --units counts."
        else:
            outcome = "It is read as uncalibrated. Check the sensor's gain and electrodes."
            self._mv_per_count, self._words = None, "uncalibrated"
        log.warning("%s: %s %s. %s", self._name, words, disbelief(size_mv), outcome)
