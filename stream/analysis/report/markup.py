"""Builds HTML and SVG so that text stays text."""

from collections.abc import Iterable, Sequence
from html import escape

import numpy as np

from drivers.source import Samples
from stream.analysis.history import Rows


class Markup(str):
    """A string that is already HTML. `tag` escapes any other."""


def tag(name: str, /, *children: object, **attributes: object) -> Markup:
    """`class_` and `stroke_width` are written `class` and `stroke-width`."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_value(value)}"'
        for key, value in attributes.items()
    )
    return Markup(f"<{name}{written}>{join(children)}</{name}>")


def join(parts: Iterable[object]) -> Markup:
    return Markup(
        "".join(part if isinstance(part, Markup) else escape(str(part)) for part in parts)
    )


def _value(value: object) -> str:
    return f"{round(value, 2):g}" if isinstance(value, float) else escape(str(value))


def svg(width: float, height: float, label: str, *children: object) -> Markup:
    return tag("svg", *children, viewBox=f"0 0 {width:g} {height:g}", role="img", aria_label=label)


def text(words: object, x: float, y: float, style: str = "middle") -> Markup:
    return tag("text", words, x=float(x), y=float(y), class_=style)


def path(commands: str | Iterable[str], style: str) -> Markup:
    return tag("path", d="".join(commands), class_=style)


def box(left: float, top: float, width: float, height: float) -> str:
    return f"M{left:.1f} {top:.1f}h{width:.1f}v{height:.1f}h{-width:.1f}z"


def runs(mask: Rows) -> list[tuple[int, int]]:
    """The start and stop of each run of true values."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], mask, [0]]))).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def points(xs: Samples, ys: Samples) -> str:
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(xs.tolist(), ys.tolist(), strict=True))


def line(xs: Samples, ys: Samples) -> str:
    """Path commands, broken where `ys` is NaN. A lone point shows as a dot."""
    return "".join(f"M{points(xs[a:b], ys[a:b])}h0" for a, b in runs(np.isfinite(ys)))


def sentence(name: str) -> str:
    return name[0].upper() + name[1:].replace("_", " ").replace("-", " ")


def section(title: str, *content: Markup, style: str = "") -> Markup:
    return tag("section", tag("h2", title), *content, class_=style)


def columns(*content: Markup) -> Markup:
    return tag("div", *content, class_="columns")


def wide(drawing: Markup) -> Markup:
    return tag("div", drawing, class_="wide")


def note(words: str) -> Markup:
    return tag("p", words, class_="note")


def letter(label: str) -> Markup:
    return tag("b", label, class_=f"letter {label}")


def cards(values: dict[str, str], style: str = "") -> Markup:
    each = (tag("div", tag("dt", name), tag("dd", value)) for name, value in values.items())
    return tag("dl", *each, class_=f"cards {style}".rstrip())


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> Markup:
    head = tag("thead", tag("tr", *(tag("th", heading) for heading in headings)))
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    return tag("table", head, tag("tbody", *body))
