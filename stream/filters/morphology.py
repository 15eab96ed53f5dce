"""The `morphology` baseline: what is left when the QRS, and then P and T, have been cut away."""

from drivers.source import Samples
from stream.filters.compose import Chain, Without
from stream.filters.extremes import Dilation, Erosion

QRS_ELEMENT_S = 0.11
T_ELEMENT_S = 0.45


class Stage:
    """The mean of open-then-close and close-then-open: removes waves narrower than the element.

    The second operation's element is `second_ratio` times as wide as the first's.
    """

    def __init__(self, fs: float, element_s: float, second_ratio: int = 1) -> None:
        self._fs = fs
        self._ratios = (1, 1, second_ratio, second_ratio)
        reach = self._reach(element_s)
        self._steps = [
            [kind(ratio * reach) for kind, ratio in zip(kinds, self._ratios, strict=True)]
            for kinds in (
                (Erosion, Dilation, Dilation, Erosion),
                (Dilation, Erosion, Erosion, Dilation),
            )
        ]
        self._open_close, self._close_open = (Chain(*steps) for steps in self._steps)
        self.delay = self._open_close.delay

    def resize(self, element_s: float) -> None:
        """Use a narrower element than the first one given. The delay stays."""
        for steps in self._steps:
            for step, ratio in zip(steps, self._ratios, strict=True):
                step.resize(ratio * self._reach(element_s))

    def push(self, samples: Samples) -> Samples:
        return 0.5 * (self._open_close.push(samples) + self._close_open.push(samples))

    def _reach(self, element_s: float) -> int:
        return round(element_s * self._fs / 2)


class MorphologyBaseline(Without):
    def __init__(
        self,
        fs: float,
        qrs_s: float = QRS_ELEMENT_S,
        t_s: float = T_ELEMENT_S,
        second_ratio: int = 1,
    ) -> None:
        self._qrs_stage, self._t_stage = (
            Stage(fs, qrs_s, second_ratio),
            Stage(fs, t_s, second_ratio),
        )
        super().__init__(Chain(self._qrs_stage, self._t_stage))

    def resize(self, qrs_s: float, t_s: float) -> None:
        self._qrs_stage.resize(qrs_s)
        self._t_stage.resize(t_s)
