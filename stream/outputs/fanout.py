"""Hands everything to every output, so that one which fails harms no other."""

import asyncio
import logging
from collections import Counter
from collections.abc import Sequence
from typing import Any

from stream.outputs.base import Output
from stream.outputs.queued import QueuedOutput
from stream.outputs.tally import Tally

log = logging.getLogger(__name__)


class Fanout:
    def __init__(self, outputs: Sequence[Output] = ()) -> None:
        self.outputs: list[Output] = []
        self.queued: list[QueuedOutput] = []
        self.sampling: list[Output] = []
        # Calls that raised, by output name.
        self.failures: Counter[str] = Counter()
        self._started: list[Output] = []
        for output in outputs:
            self.add(output)

    def add(self, output: Output) -> None:
        self.outputs.append(output)
        if isinstance(output, QueuedOutput):
            self.queued.append(output)
        if output.wants_samples:
            self.sampling.append(output)

    async def start(self) -> None:
        for output in self.outputs:
            await output.start()
            self._started.append(output)

    def call(self, outputs: Sequence[Output], method: str, *arguments: Any) -> None:
        for output in outputs:
            try:
                getattr(output, method)(*arguments)
            except Exception as error:
                self._failed(output, error)

    def dropped(self) -> dict[str, int]:
        return {
            output.name: output.dropped + self.failures.get(output.name, 0)
            for output in self.outputs
            if not isinstance(output, Tally)
        }

    def problems(self) -> dict[str, list[str]]:
        """What keeps each output from delivering, by its name."""
        return {
            output.name: (output.problems if isinstance(output, QueuedOutput) else [])
            + (["has failed"] if self.failures[output.name] else [])
            for output in self.outputs
        }

    async def close(self) -> None:
        async def close_one(output: Output) -> None:
            try:
                await output.close()
            except Exception as error:
                self._failed(output, error)

        await asyncio.gather(*map(close_one, reversed(self._started)))

    def _failed(self, output: Output, error: Exception) -> None:
        if not self.failures[output.name]:
            log.error("The %s output failed: %s: %s", output.name, type(error).__name__, error)
        self.failures[output.name] += 1
