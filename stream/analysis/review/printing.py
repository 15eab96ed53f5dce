"""A strip on a page of its own, to hand to a doctor. The report draws it, true to scale."""

import math

from drivers.errors import UsageError
from stream.analysis.report.highlights import ROW_S, Moment
from stream.analysis.report.markup import note, tag
from stream.analysis.report.page import document
from stream.analysis.report.waveforms import strip_figure
from stream.analysis.review.session import Session
from stream.analysis.wording import Clock, caution, duration
from stream.rhythm.priority import RANKS

LONGEST_S = 600


def strip_page(session: Session, start: int, stop: int, is_raw: bool) -> str:
    history, summary = session.history, session.summary
    fs, clock = history.true_fs, Clock(summary)
    stop = min(stop, history.length)
    if not 0 < stop - start <= LONGEST_S * fs + 1:
        raise UsageError(f"A strip shows up to {LONGEST_S // 60} minutes of the recording.")
    rows = max(1, math.ceil((stop - start - 1) / fs / ROW_S))
    # The last row is filled, from before the start if the recording ends first.
    start = max(0, min(start, history.length - rows * round(ROW_S * fs)))
    first_s, last_s = start / fs, start / fs + rows * ROW_S
    when = f"{clock.at(first_s):%Y-%m-%d %H:%M:%S %Z}" if clock.start else None
    when = when or f"{clock.full(first_s)} from the start"
    remarks = [
        f"{RANKS[each['kind']].title} from {clock.full(each['start_s'])}, "
        f"for {duration(each['end_s'] - each['start_s'])}."
        for each in summary["episodes"]
        if each["start_s"] < last_s and each["end_s"] >= first_s
    ]
    marks = [mark for mark in session.marks if first_s <= mark.sample / fs < last_s]
    remarks += [
        f"Marked at {clock.full(mark.sample / fs)}: {mark.note or 'a symptom'}" for mark in marks
    ]
    subject = (marks[0].sample, marks[0].sample + round(fs / 25)) if marks else None
    moment = Moment(when, start, rows, subject, is_raw=is_raw)
    header = tag(
        "header",
        tag("p", "ECG strip", class_="kind"),
        tag("h1", session.name),
        note(history.info.description),
        *(tag("p", remark) for remark in remarks),
    )
    scale = "Print at 100 % for a true scale: a large square is then 5 mm."
    return document(
        f"ECG strip: {session.name}, {when}",
        header,
        strip_figure(history, clock, moment, session.traces),
        tag("footer", f"{scale} Made by ecg-stream. {caution(summary)}"),
    )
