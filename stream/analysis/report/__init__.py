"""One self-contained HTML page about a recording."""

from pathlib import Path

from stream.analysis.history import History
from stream.analysis.report.page import render
from stream.analysis.summary import Summary
from stream.analysis.trace import Traces


def write_report(
    path: Path, title: str, history: History, summary: Summary, traces: Traces
) -> None:
    path.write_text(render(title, history, summary, traces), encoding="utf-8", errors="replace")
