"""Histories to test with: of a real engine, or of a synthetic recording's true beats."""

import re
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from typer.testing import CliRunner

from drivers.files import Recording
from drivers.files.recording import Choices
from drivers.source import Block, SignalInfo
from stream.analysis.history import Historian
from stream.analysis.recording import Excerpt, Settings
from stream.beats.records import PUBLIC_BEAT
from stream.cli import make_app
from stream.engine import Result

FS = 250


def run(*arguments):
    return CliRunner().invoke(make_app(), list(map(str, arguments)))


def save(path, samples):
    np.savetxt(path, samples, "%.3f", header=f"fs={FS}\nECG (mV)")
    return path


class Blocks(Recording):
    def __init__(self, blocks, info=None):
        super().__init__(Path("blocks"), Choices())
        self.info, self._blocks = info or SignalInfo(FS), blocks

    def _blocks_from(self, start):
        yield from self._blocks


def engine_steps(blocks, info=None):
    return Excerpt(Blocks(blocks, info), Settings()).steps()


def dictated_steps(truth, alarms=(), templates=(), **seconds):
    """`alarms` are (kind, start, end) in seconds. `seconds` are the keywords of `vitals`."""
    events = [
        # Each is announced two seconds after the fact.
        {"type": "alarm", "sample": (at + 2) * FS, "since": at * FS, "kind": kind, "active": active}
        for kind, *times in alarms
        for at, active in zip(times, (True, False), strict=False)
    ]
    events += [vitals(second, **seconds) for second in range(len(truth.samples) // FS)]
    events = sorted([*events, *templates], key=lambda event: event["sample"])
    return [(Block(truth.samples), Result(records(truth), truth.samples, 0, events))]


def history_of(steps, info=None):
    info = info or SignalInfo(FS)
    historian = Historian(info, info.fs)
    for step in steps:
        historian.add(*step)
    return historian.history()


def dictated(truth, **options):
    return history_of(dictated_steps(truth, **options))


def vitals(second, noisy=(), atrial=(), not_ecg=()):
    is_noisy = second in noisy or second in not_ecg
    return {
        "type": "vitals",
        "sample": (second + 1) * FS - 1,
        "hr_bpm": 200.0 if is_noisy else 70.0,
        "st_mv": None,
        "quality": "noisy" if is_noisy else "good",
        "rhythm": None if is_noisy else "atrial_fibrillation" if second in atrial else "normal",
        "not_ecg": second in not_ecg,
    }


def template(second, **fields):
    bounds = {"p_onset": 20, "p_offset": 45, "qrs_onset": 60, "qrs_offset": 83, "t_offset": 160}
    return {
        "type": "template",
        "sample": second * FS,
        "waveform": np.exp(-(((np.arange(200) - 70) / 4) ** 2)).tolist(),
        "fs": FS,
        "beats": 12,
        **{"pr_ms": 160, "qrs_ms": 92, "qt_ms": 400, "qtc_ms": 420, "t_onset": 110},
        **bounds,
        **fields,
    }


def records(truth, shift=0):
    beats = np.zeros(len(truth.beats), PUBLIC_BEAT)
    beats["sample"], beats["label"] = truth.beats + shift, truth.labels
    beats["rr_ms"] = 1000 * np.diff(truth.times_s, prepend=np.nan)
    beats["position"], beats["confidence"] = truth.times_s * FS + shift, 1
    return beats.view(np.recarray)


class Page(HTMLParser):
    """The words of a report outside its drawings, and the drawings by name."""

    def __init__(self, path):
        super().__init__()
        self.html = path.read_text(encoding="utf-8")
        self.tags, self.words = set(), []
        self.feed(re.sub(r"<(svg|style).*?</\1>", "", self.html, flags=re.S))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.words.append(data.strip())

    def after(self, name):
        return self.words[self.words.index(name) + 1]

    def number(self, name):
        return float(self.after(name).split()[0].replace(",", ""))

    def drawings(self, name):
        return [svg for svg in _drawings(self.html) if svg.get("aria-label") == name]

    @property
    def strips(self):
        """The rows of each, by title."""
        figures = re.findall(r"<h3>(.*?)</h3>(.*?)</figure>", self.html, flags=re.S)
        return {title: _drawings(html) for title, html in figures}

    def strip_of(self, title):
        return next(rows for titles, rows in self.strips.items() if title in titles)


def _drawings(html):
    return list(map(ElementTree.fromstring, re.findall(r"<svg.*?</svg>", html, flags=re.S)))
