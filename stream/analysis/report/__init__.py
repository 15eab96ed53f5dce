"""One self-contained HTML page about a recording."""

from pathlib import Path
from typing import TYPE_CHECKING

from drivers.errors import EcgError
from drivers.source import Block, SignalInfo
from stream.analysis.report.findings import Findings
from stream.analysis.report.page import render

if TYPE_CHECKING:
    from stream.engine import Result


class Report:
    """Give `add` each block with the engine's result for it, then the flush, then call `write`."""

    def __init__(self, title: str, info: SignalInfo) -> None:
        self._title = title
        self._findings = Findings(info)

    def add(self, raw: Block | None, result: "Result") -> None:
        self._findings.add(raw, result)

    def write(self, path: str | Path) -> None:
        self._findings.finish()
        page = render(self._title, self._findings)
        try:
            Path(path).write_text(page, encoding="utf-8", errors="replace")
        except OSError as error:
            raise EcgError(
                f"Cannot write the report {path}: {error.strerror}. "
                "Give a file in a folder that exists and can be written to."
            ) from error
