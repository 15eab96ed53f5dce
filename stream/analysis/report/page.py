"""Lays the findings out as one HTML page, with no script and nothing to fetch."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from drivers.source import Samples
from stream.analysis.report import charts, highlights
from stream.analysis.report.findings import Findings, Strip
from stream.analysis.report.history import ventricular_groups
from stream.analysis.report.markup import (
    Markup,
    clock,
    duration,
    figure,
    join,
    percent,
    sentence,
    tag,
)
from stream.analysis.report.paper import draw_shapes, draw_strip
from stream.analysis.report.variability import measure
from stream.rhythm.limits import ALARM_KINDS
from stream.rhythm.quality import GOOD, QUALITIES

CLASSES = {"N": "Normal", "S": "Supraventricular", "V": "Ventricular", "Q": "Unclassified"}
MOST_SHAPES = {"N": 2, "S": 1, "V": 3, "Q": 1}
CAUTION = (
    "Not a medical device. These findings are automatic and unreviewed, and not for diagnosis."
)
HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; '
    "style-src 'unsafe-inline'\">"
)


def render(title: str, findings: Findings) -> str:
    style = Markup(Path(__file__).with_name("report.css").read_text(encoding="utf-8"))
    head = tag("head", HEAD, tag("title", f"ECG report: {title}"), tag("style", style))
    body = tag(
        "body",
        _header(title, findings),
        _summary(findings),
        _section("Heart rate trend", _wide(charts.rate_trend(findings))),
        _alarms(findings),
        _burden(findings),
        _variability(findings),
        _shapes(findings),
        _strips(findings),
        tag(
            "footer", f"Made by ecg-stream. Times count from the start of the recording. {CAUTION}"
        ),
    )
    return "<!doctype html>\n" + tag("html", head, body, lang="en") + "\n"


def _header(title: str, findings: Findings) -> Markup:
    info = findings.info
    facts = [info.description or f"{info.fs:g} Hz"]
    if not info.calibrated:
        facts.append("amplitudes are in the source's own units")
    if info.recorded_at:
        facts.append(f"recorded {info.recorded_at:%Y-%m-%d %H:%M:%S %Z}")
    return tag(
        "header",
        tag("p", "ECG report", class_="kind"),
        tag("h1", title),
        _note(" · ".join(facts)),
        tag("p", CAUTION, class_="caution"),
    )


def _summary(findings: Findings) -> Markup:
    beats, seconds = findings.beats.rows, findings.seconds.rows
    counts = {label: int(np.sum(beats["label"] == label)) for label in CLASSES}
    rr = beats["rr_ms"][np.isfinite(beats["rr_ms"])]
    qualities = np.bincount(seconds["quality"], minlength=len(QUALITIES))
    cards = {
        "Duration": (duration(findings.length / findings.info.fs), ""),
        "Beats": (figure(len(beats)), ""),
        "Mean rate": (figure(60_000 / rr.mean() if len(rr) else math.nan), "bpm"),
        "PVC burden": (percent(counts["V"], len(beats)), "%"),
        "Alarms": (figure(len(findings.episodes)), ""),
        "Good signal": (percent(qualities[GOOD], len(seconds)), "%"),
    }
    by_class = [
        (join([_letter(label), name]), figure(counts[label]), percent(counts[label], len(beats)))
        for label, name in CLASSES.items()
    ]
    rhythm = [
        *(
            (title, findings.strips[title].moment.detail if title in findings.strips else "–")
            for title in (highlights.SLOWEST, highlights.FASTEST, highlights.LONGEST_RR)
        ),
        ("QRS width, median", _amount(_median(np.array(findings.qrs_ms)), "ms")),
        ("ST level, median", _amount(_median(seconds["st_mv"]), "mV", 2)),
    ]
    by_quality = [
        (sentence(name), duration(count), percent(count, len(seconds)))
        for name, count in zip(QUALITIES, qualities.tolist(), strict=True)
        if count
    ]
    return _section(
        "Summary",
        tag("dl", *(_card(name, *shown) for name, shown in cards.items()), class_="cards"),
        _columns(
            _table(["Beats", "Count", "%"], by_class),
            _table(["Rhythm in good signal", ""], rhythm),
            _table(["Signal", "Time", "%"], by_quality),
        ),
    )


def _alarms(findings: Findings) -> Markup:
    rows = []
    for kind in ALARM_KINDS:
        spans = [(each.start, each.end) for each in findings.episodes if each.kind == kind]
        if spans:
            starts, ends = np.array(spans).T / findings.info.fs
            lengths = ends - starts
            times = duration(lengths.sum()), duration(lengths.max()), clock(starts[0])
            rows.append((sentence(kind), figure(len(spans)), *times))
    table = _table(["Alarm", "Episodes", "In all", "Longest", "First at"], rows)
    return _section("Alarms", table if rows else _note("No alarm was raised."))


def _burden(findings: Findings) -> Markup:
    beats = findings.beats.rows
    _, sizes = ventricular_groups(beats)
    if not len(sizes):
        return _section("PVC burden", _note("No ventricular beats were found."))
    minutes = findings.length / findings.info.fs / 60
    per, periods = ("Per hour", minutes / 60) if minutes >= 60 else ("Per minute", minutes)
    figures = {
        "PVCs": figure(sizes.sum()),
        "Share of beats": f"{percent(sizes.sum(), len(beats))} %",
        per: figure(sizes.sum() / periods, 1),
        "Single": figure(int(np.sum(sizes == 1))),
        "Couplets": figure(int(np.sum(sizes == 2))),
        "Runs of 3 or more": figure(int(np.sum(sizes >= 3))),
        "Longest run": f"{sizes.max()} beats" if sizes.max() >= 3 else "–",
    }
    cards = tag(
        "dl", *(_card(name, value) for name, value in figures.items()), class_="cards small"
    )
    if minutes < 1:
        return _section("PVC burden", cards)
    chart, period = charts.pvc_burden(findings)
    note = f"Each bar is {period}. Every V beat counts, in poor signal and fibrillation too."
    return _section("PVC burden", cards, _wide(chart), _note(note))


def _variability(findings: Findings) -> Markup:
    title = "Heart rate variability (HRV) and Poincaré plot"
    hrv = measure(findings.beats.rows, findings.seconds.rows, findings.info.fs)
    if not len(hrv.nn_pairs) + len(hrv.other_pairs):
        return _section(title, _note("There are too few beats in good signal."))
    rows = [
        ("NN intervals", figure(len(hrv.nn))),
        ("Mean NN", _amount(hrv.mean, "ms")),
        ("SDNN", _amount(hrv.sdnn, "ms", 1)),
        ("SDANN", _amount(hrv.sdann, "ms", 1)),
        ("RMSSD", _amount(hrv.rmssd, "ms", 1)),
        ("pNN50", _amount(hrv.pnn50_pct, "%", 1)),
        ("SD1", _amount(hrv.sd1, "ms", 1)),
        ("SD2", _amount(hrv.sd2, "ms", 1)),
    ]
    plots = [charts.poincare(hrv), *([charts.histogram(hrv.nn)] if len(hrv.nn) else [])]
    note = (
        "NN intervals run from one normal beat to the next, in good signal without fibrillation. "
        "The Poincaré plot has them in blue, with an ellipse of SD1 by SD2, and the rest in red."
    )
    if hrv.nn.sum() < 120_000:
        note += " There are under two minutes of them, so these figures are rough."
    return _section(title, _columns(_table(["Whole recording", ""], rows), *plots), _note(note))


def _shapes(findings: Findings) -> Markup:
    found = []
    for label, most in MOST_SHAPES.items():
        if shapes := findings.samples_of[label, True].shapes(most):
            found += [(label, shape, f"{100 * shape.share:.0f} % of {label}") for shape in shapes]
        else:
            shapes = findings.samples_of[label, False].shapes(1)
            found += [(label, shape, "in poor signal or fibrillation") for shape in shapes]
    if not found:
        return _section("Representative beats", _note("No whole beat was found."))
    info = findings.info
    drawings, square = draw_shapes([shape for _, shape, _ in found], info.fs, info.calibrated)
    figures = []
    for (label, shape, remark), drawing in zip(found, drawings, strict=True):
        size = len(shape.members)
        detail = _note(f"{f'median of {size}' if size > 1 else 'one beat'} · {remark}")
        caption = tag("figcaption", _letter(label), CLASSES[label], detail)
        figures.append(tag("figure", drawing, caption))
    return _section(
        "Representative beats",
        tag("div", *figures, class_="shapes"),
        _note(
            "The commonest shapes of each class, from beats spread over the recording, with some "
            f"of those beats behind. A large square is {_square(square, info.calibrated)}."
        ),
    )


def _strips(findings: Findings) -> Markup:
    # In a short recording, one stretch is the example of several things.
    stretches: dict[tuple[int, bool], list[Strip]] = {}
    for key in (highlights.RHYTHM_SAMPLE, *ALARM_KINDS, *highlights.ORDER):
        if strip := findings.strips.get(key):
            stretches.setdefault((strip.start, strip.is_raw), []).append(strip)
    figures = [_strip(findings, strips) for strips in stretches.values()]
    return _section("Strips", *figures or [_note("The recording is empty.")], style="long")


def _strip(findings: Findings, strips: Sequence[Strip]) -> Markup:
    info, first = findings.info, strips[0]
    moments = [strip.moment for strip in strips]
    titles = [
        f"{sentence(moment.title)} alarm, lasting {moment.detail}"
        if moment.title in ALARM_KINDS
        else ": ".join(filter(None, [moment.title, moment.detail]))
        for moment in moments
    ]
    beats = findings.beats.between(first.start, first.start + len(first.samples))
    drawing, square = draw_strip(first, moments, beats, info.fs, info.calibrated)
    scale = f"{'raw' if first.is_raw else 'clean'} · square {_square(square, info.calibrated)}"
    caption = tag("figcaption", tag("h3", " · ".join(titles)), _note(scale))
    return tag("figure", caption, _wide(drawing), class_="strip")


def _square(units: float, calibrated: bool) -> str:
    return f"0.2 s × {units:g} {'mV' if calibrated else 'units'}"


def _median(values: Samples) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else math.nan


def _amount(value: float, unit: str, digits: int = 0) -> str:
    return f"{figure(value, digits)} {unit}" if math.isfinite(value) else "–"


def _section(title: str, *content: Markup, style: str = "") -> Markup:
    return tag("section", tag("h2", title), *content, class_=style)


def _columns(*content: Markup) -> Markup:
    return tag("div", *content, class_="columns")


def _wide(drawing: Markup) -> Markup:
    return tag("div", drawing, class_="wide")


def _note(words: str) -> Markup:
    return tag("p", words, class_="note")


def _letter(label: str) -> Markup:
    return tag("b", label, class_=f"letter {label}")


def _card(name: str, value: str, unit: str = "") -> Markup:
    return tag("div", tag("dt", name), tag("dd", value, tag("small", f" {unit}".rstrip())))


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> Markup:
    head = tag("thead", tag("tr", *(tag("th", heading) for heading in headings)))
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    return tag("table", head, tag("tbody", *body))
