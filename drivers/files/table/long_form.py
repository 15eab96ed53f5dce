"""Tables in which channels share one column of values, and another column says whose a row is."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from drivers.errors import EcgError
from drivers.files.channels import (
    ecg_term,
    find_lead,
    fold,
    listing,
    names_heart_rate,
    refuse_other_sensors,
)
from drivers.files.table.cells import bare
from drivers.files.table.columns import RowChannels
from drivers.files.table.header import read_headings
from drivers.files.table.layout import Layout

_MAX_CHANNELS = 64
_ROWS_JUDGED = 100_000
# Markers stand on few rows. Blank lines may take up half.
_TAGGED_SHARE = 0.45
_TAG_HEADING = re.compile(r"(chan(nel)?|[ck]anal|lead|sensor|signal|variable)[ _]?(name|id|type)?")


def one_channel(
    path: Path, layout: Layout, body: str, lead: str | None
) -> tuple[Layout, RowChannels | None]:
    """A layout that keeps one channel's rows. That of any other table stays as it is."""
    headings = read_headings(layout)
    cells = [column[:_ROWS_JUDGED] for column in layout.cut(body, range(layout.width))]
    sole = None
    for k, column in enumerate(cells):
        if len(set(column)) > _MAX_CHANNELS:
            continue
        tags = np.array([bare(cell)[:100] for cell in column])
        # A heading that is repeated among the rows is no channel, and neither is a rare marker.
        names = [name for name in dict.fromkeys(tags.tolist()) if name and (tags == name).sum() > 2]
        is_headed = _TAG_HEADING.fullmatch(fold(headings[k].name))
        if not (is_headed or any(map(ecg_term, names))):
            continue
        rows = np.isin(tags, names)
        if rows.mean() < _TAGGED_SHARE:
            continue
        others = {j: kind for j, kind in layout.columns.items() if j != k}
        if len(names) == 1:
            if is_headed and lead is None:
                refuse_other_sensors(path, names)
            if ecg_term(names[0]) and rows.mean() > 0.99:
                # The rows of other sensors may follow after all those of the ECG.
                sole = sole or replace(layout, columns=others, only=(k, names[0]))
            continue
        columns = [kind.convert(cells[j])[rows] for j, kind in others.items()]
        rated = any(map(ecg_term, names)) and any(map(names_heart_rate, names))
        if rated or any(_jumps_with(tags[rows], values) for values in columns):
            channels = choose_rows(path, names, lead)
            return replace(layout, columns=others, only=(k, names[channels.chosen])), channels
    return sole or layout, None


def _jumps_with(tags: np.ndarray, values: np.ndarray) -> bool:
    """Whether the values break off where the tag changes, which they do not at a mere remark."""
    tags, values = tags[np.isfinite(values)], values[np.isfinite(values)]
    across = np.abs(np.diff(values))[tags[1:] != tags[:-1]]
    order = np.argsort(tags, kind="stable")
    within = np.abs(np.diff(values[order]))[tags[order][1:] == tags[order][:-1]]
    return bool(len(across) and len(within) and across.mean() > 2 * within.mean())


def choose_rows(path: Path, names: list[str], lead: str | None) -> RowChannels:
    terms = [ecg_term(name) or "" for name in names]
    if lead is not None:
        index = find_lead(path, names, lead, terms)
    elif any(terms):
        index = next(k for k, term in enumerate(terms) if term)
    else:
        refuse_other_sensors(path, names)
        raise EcgError(
            f"The rows of {path} belong to several channels, and none is named as an ECG. "
            f"Give --lead its name, or its place in the file: {listing(terms)}."
        )
    return RowChannels(names, index)
