"""The report's sections that show the signal: wave bounds, representative beats and strips."""

import math
from dataclasses import replace

from stream.analysis.history import WAVE_TIMES, History
from stream.analysis.report.highlights import ROW_S, Moment
from stream.analysis.report.markup import (
    Markup,
    letter,
    note,
    section,
    sentence,
    table,
    tag,
    wide,
)
from stream.analysis.report.paper import SQUARE, Paper, draw_bounds, draw_row, draw_shapes
from stream.analysis.report.shapes import commonest_shapes
from stream.analysis.summary import CLASSES, Summary
from stream.analysis.trace import Trace, Traces
from stream.analysis.wording import Clock, amount
from stream.beats.records import Event

MOST_SHAPES = {"N": 2, "S": 1, "V": 3, "Q": 1}
# A recording that fits in so many rows is shown whole.
MOST_WHOLE_ROWS = 9


def waves_section(history: History, summary: Summary) -> Markup:
    title = "Waves"
    if all(summary[name] is None for name in WAVE_TIMES):
        return section(title, note("The waves could not be measured."))
    rows = [
        ("PR interval", amount(summary["pr_ms"], "ms")),
        ("QRS width", amount(summary["qrs_ms"], "ms")),
        ("QT interval", amount(summary["qt_ms"], "ms")),
        ("QTc, by Fridericia", amount(summary["qtc_ms"], "ms")),
    ]
    if history.info.calibrated:
        rows.append(("ST level", amount(summary["st_mv"], "mV", 2)))

    def distance(template: Event) -> float:
        """From the medians, in ms. Having or lacking a wave that they do not counts for more."""
        pairs = [(template.get(name), summary[name]) for name in WAVE_TIMES]
        return sum(
            1000 * (one != other) if None in (one, other) else abs(one - other)
            for one, other in pairs
        )

    typical = min(history.examples, key=distance)
    if summary["pr_ms"] is None:
        typical = typical | {"p_onset": None, "p_offset": None}
    drawing, square = draw_bounds(typical, history.info.calibrated)
    when = Clock(summary).full(typical["sample"] / history.true_fs)
    return section(
        title,
        tag("div", drawing, table(["Median of the recording", ""], rows), class_="measured"),
        note(
            f"The average of {typical['beats']} normal beats before {when}, which is close to the "
            f"medians, with the bounds that were found. {_square(square, history)} "
            "One lead can understate these times."
        ),
    )


def shapes_section(history: History, clean: Trace) -> Markup:
    title, fs, found = "Representative beats", history.true_fs, []
    for label, most in MOST_SHAPES.items():
        peaks = history.beats["sample"][history.counted & (history.beats["label"] == label)]
        found += [(label, shape) for shape in commonest_shapes(peaks, clean, fs, most)]
    if not found:
        return section(title, note("No whole beat was found in readable signal."))
    drawings, square = draw_shapes([shape for _, shape in found], fs, history.info.calibrated)
    figures = []
    for (label, shape), drawing in zip(found, drawings, strict=True):
        size = len(shape.members)
        made_of = f"median of {size}" if size > 1 else "one beat"
        detail = note(f"{made_of} · {100 * shape.share:.0f} %")
        caption = tag("figcaption", letter(label), sentence(CLASSES[label]), detail)
        figures.append(tag("figure", drawing, caption))
    return section(
        title,
        tag("div", *figures, class_="shapes"),
        note(
            "The commonest shapes of each class, from beats spread over the recording, with some "
            f"of those beats behind. {_square(square, history)}"
        ),
    )


def strips_section(
    history: History, summary: Summary, moments: list[Moment], traces: Traces
) -> Markup:
    if not history.length:
        return section("Strips", note("The recording is empty."))
    rows = math.ceil(history.duration_s / ROW_S)
    if rows <= MOST_WHOLE_ROWS:
        whole = Moment("The whole recording", 0, rows, is_raw=not history.counted.any())
        moments = [*(moment for moment in moments if moment.episode is not None), whole]
    figures = [strip_figure(history, Clock(summary), moment, traces) for moment in moments]
    words = "Print at 100 % for a true scale. Only beats in readable signal have a letter."
    return section("Strips", note(words), *figures, style="long")


def strip_figure(history: History, clock: Clock, moment: Moment, traces: Traces) -> Markup:
    row = round(ROW_S * history.true_fs)
    length = min(moment.rows * row, history.length)
    moment = replace(moment, start=max(0, min(moment.start, history.length - length)))
    samples = (traces.raw if moment.is_raw else traces.clean).cut(moment.start, length)
    paper = Paper.for_signal(samples, history.info.calibrated)
    rows = (
        wide(draw_row(samples[at : at + row], moment.start + at, paper, moment, history, clock))
        for at in range(0, length, row)
    )
    gain = "10 mm/mV" if history.info.calibrated else f"{SQUARE / paper.gain:g} units in 5 mm"
    when = clock.full(moment.start / history.true_fs)
    facts = f"{when} · {'raw' if moment.is_raw else 'clean'} · 25 mm/s · {gain}"
    caption = tag("figcaption", tag("h3", moment.title), note(facts))
    anchor = {} if moment.episode is None else {"id": f"episode-{moment.episode}"}
    return tag(
        "figure", caption, *rows, class_="strip whole" if moment.rows > 2 else "strip", **anchor
    )


def _square(units: float, history: History) -> str:
    return f"A large square is 0.2 s × {units:g} {'mV' if history.info.calibrated else 'units'}."
