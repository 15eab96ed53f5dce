"""Lays a summary out as one HTML page, with no script and nothing to fetch."""

from pathlib import Path

from stream.analysis.history import History
from stream.analysis.report import charts
from stream.analysis.report.highlights import Moment, moments
from stream.analysis.report.markup import (
    Markup,
    cards,
    columns,
    join,
    letter,
    note,
    section,
    sentence,
    table,
    tag,
    wide,
)
from stream.analysis.report.variability import variability_section
from stream.analysis.report.waveforms import shapes_section, strips_section, waves_section
from stream.analysis.summary import CLASSES, Summary
from stream.analysis.trace import Traces
from stream.analysis.wording import (
    UNKNOWN,
    Clock,
    amount,
    caution,
    duration,
    figure,
    headline,
    percent,
    quality_shares,
    tallies,
)
from stream.rhythm.priority import RANKS

MOST_LISTED = 40
HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; '
    "style-src 'unsafe-inline'\">"
)


def document(title: str, *content: Markup) -> str:
    style = Markup(Path(__file__).with_name("report.css").read_text(encoding="utf-8"))
    head = tag("head", HEAD, tag("title", title), tag("style", style))
    return "<!doctype html>\n" + tag("html", head, tag("body", *content), lang="en") + "\n"


def render(title: str, history: History, summary: Summary, traces: Traces) -> str:
    shown = moments(history, summary)
    if summary["not_ecg"]:
        findings = [section("Summary", columns(_signal(summary)))]
    else:
        findings = [
            _summary(summary),
            section("Heart rate trend", wide(charts.rate_trend(history, summary))),
            _episodes(summary, shown),
            _burden(history, summary),
            variability_section(history, summary),
            waves_section(history, summary),
            shapes_section(history, traces.clean),
        ]
    return document(
        f"ECG report: {title}",
        _header(title, history, summary),
        *findings,
        strips_section(history, summary, shown, traces),
        tag("footer", f"Made by ecg-stream. {caution(summary)}"),
    )


def _header(title: str, history: History, summary: Summary) -> Markup:
    info, start = history.info, Clock(summary).start
    facts = [info.description or f"{info.fs:g} Hz"]
    if not info.calibrated:
        facts.append("amplitudes are in the source's own units")
    if start:
        assumed = (
            "" if info.recorded_at and info.recorded_at.tzinfo else " (the file names no zone)"
        )
        facts.append(f"starts {start:%Y-%m-%d %H:%M:%S %Z}{assumed}")
    else:
        facts.append("times such as +1:30 count from the start")
    statements = (tag("li", words, class_=level) for level, words in headline(summary))
    return tag(
        "header",
        tag("p", "ECG report", class_="kind"),
        tag("h1", title),
        note(" · ".join(facts)),
        tag("ul", *statements, class_="headline"),
        tag("p", caution(summary), class_="caution"),
    )


def _summary(summary: Summary) -> Markup:
    totals = {
        "Duration": duration(summary["duration_s"]),
        "Good signal": percent(summary["good_pct"]),
        "Beats": figure(summary["beats"]),
        "Mean rate": amount(summary["mean_hr_bpm"], "bpm"),
        "AF burden": percent(summary["af_burden_pct"]),
        "PVC burden": percent(summary["pvc_burden_pct"]),
    }
    readable = summary["beats"] - summary["unreadable_beats"]
    by_class = []
    for label, name in CLASSES.items():
        count = summary[f"{name}_beats"]
        share = percent(round(100 * count / readable, 3) if readable else None)
        by_class.append((join([letter(label), sentence(name)]), figure(count), share))
    if unreadable := summary["unreadable_beats"]:
        by_class.append((join([letter(""), "Not readable"]), figure(unreadable), ""))
    longest_s = summary["longest_rr_ms"] and summary["longest_rr_ms"] / 1000
    rhythm = [
        ("Lowest rate", amount(summary["min_hr_bpm"], "bpm")),
        ("Highest rate", amount(summary["max_hr_bpm"], "bpm")),
        ("Longest RR interval", amount(longest_s, "s", 2)),
    ]
    return section(
        "Summary",
        cards(totals),
        columns(
            table(["Beats", "Count", "Share"], by_class),
            table(["In readable signal", ""], rhythm),
            _signal(summary),
        ),
    )


def _signal(summary: Summary) -> Markup:
    rows = [
        (sentence(name), duration(summary["quality_s"][name]), percent(share))
        for name, share in quality_shares(summary).items()
    ]
    return table(["Signal", "Time", "Share"], rows)


def _episodes(summary: Summary, shown: list[Moment]) -> Markup:
    episodes, clock, kinds = summary["episodes"], Clock(summary), tallies(summary)
    if not episodes:
        return section("Episodes", note("No episode was found."))

    def title(kind: str) -> Markup:
        return tag("span", RANKS[kind].title, class_=RANKS[kind].level)

    totals = [
        (title(kind), figure(number), duration(total_s), duration(longest_s), clock.full(first_s))
        for kind, number, total_s, longest_s, first_s in kinds
    ]
    parts = [table(["Kind", "Episodes", "In all", "Longest", "First at"], totals)]
    order, with_strip = list(RANKS), {moment.episode for moment in shown}

    def importance(number: int) -> tuple[bool, int, float]:
        kind, start_s, end_s = episodes[number].values()
        return number not in with_strip, order.index(kind), start_s - end_s

    rows = []
    for number in sorted(sorted(range(len(episodes)), key=importance)[:MOST_LISTED]):
        kind, start_s, end_s = episodes[number].values()
        link = tag("a", "strip", href=f"#episode-{number}") if number in with_strip else ""
        times = clock.full(start_s), clock.full(end_s), duration(end_s - start_s)
        rows.append((title(kind), *times, link))
    listed = table(["Episode", "From", "To", "Lasting", ""], rows)
    parts = [*parts, listed] if len(episodes) > len(kinds) else [listed]
    if len(episodes) > len(rows):
        parts.append(
            note(
                f"These are {len(rows)} of {len(episodes):,} episodes: the longest of each kind, "
                "and then the most serious. analyze --summary FILE.json lists them all."
            )
        )
    return section("Episodes", *parts, style="long")


def _burden(history: History, summary: Summary) -> Markup:
    count, longest = summary["ventricular_beats"], summary["most_pvcs_in_a_row"]
    if not count:
        words = "No beat could be read." if count is None else "No ventricular beats were found."
        return section("PVC burden", note(words))
    minutes = history.readable.sum() / 60
    per, periods = ("Per hour", minutes / 60) if minutes >= 60 else ("Per minute", minutes)
    figures = {
        "PVCs": figure(count),
        "Share of beats": percent(summary["pvc_burden_pct"]),
        per: figure(count / periods, 1),
        "Single": figure(summary["pvc_singles"]),
        "Couplets": figure(summary["pvc_couplets"]),
        "Runs of 3 or more": figure(summary["pvc_runs"]),
        "Longest run": f"{longest} beats" if longest >= 3 else UNKNOWN,
    }
    if summary["duration_s"] < 60:
        return section("PVC burden", cards(figures, "small"))
    chart, period = charts.pvc_burden(history, summary)
    words = f"A PVC is a premature ventricular beat. Each bar is {period}, of readable signal only."
    return section("PVC burden", cards(figures, "small"), wide(chart), note(words))
