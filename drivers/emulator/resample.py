"""Changes the rate of a stream of blocks by any ratio, without delay and in bounded memory."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from drivers.source import Block, Samples

# A Kaiser-windowed sinc, with this many zero crossings each side, tabled at this many phases.
CROSSINGS = 10
KAISER_BETA = 5.0
PHASES = 1024
MAX_PIECE = 2048


def _kernels(step: float) -> Samples:
    stretch = max(step, 1.0)
    half = math.ceil(CROSSINGS * stretch)
    offsets = np.arange(-half, half + 1) - np.linspace(0, 1, PHASES + 1)[:, None]
    inside = np.clip(1 - (offsets / (CROSSINGS * stretch)) ** 2, 0, None)
    kernels = np.sinc(offsets / stretch) * np.i0(KAISER_BETA * np.sqrt(inside)) * (inside > 0)
    return kernels / kernels.sum(axis=1, keepdims=True)


def _pieces(blocks: Iterable[Block]) -> Iterator[Block]:
    for block in blocks:
        for first in range(0, len(block.samples), MAX_PIECE):
            yield Block(block.samples[first : first + MAX_PIECE], block.lead_off)


def resample(blocks: Iterable[Block], fs: float, new_fs: float) -> Iterator[Block]:
    """Beside a gap, the nearest sample stands in, so that gaps keep their length."""
    pieces = _pieces(blocks)
    if fs == new_fs:
        yield from pieces
        return
    step = fs / new_fs
    kernels = _kernels(step)
    half = kernels.shape[1] // 2
    # Rows of (value, lead off). Row `half` is input sample `base`; the ends repeat outwards.
    rows = np.empty((0, 2))
    base = made = 0
    for piece in chain(pieces, [None]):
        if piece is None:
            new = rows[-1:].repeat(half, axis=0)
        else:
            new = np.column_stack([piece.samples, np.full(len(piece.samples), piece.lead_off)])
        rows = np.concatenate([rows if len(rows) else new[:1].repeat(half, axis=0), new])
        usable = len(rows) - 2 * half
        if usable <= 0:
            continue
        places = np.arange(made, math.ceil((base + usable) / step) + 1) * step - base
        places = places[places < usable]
        whole = places.astype(np.intp)
        windows = sliding_window_view(rows[:, 0], 2 * half + 1)[whole]
        phases = np.rint((places - whole) * PHASES).astype(np.intp)
        values = np.einsum("ij,ij->i", windows, kernels[phases])
        nearest, lead_off = rows[np.rint(places).astype(np.intp) + half].T
        values = np.where(np.isfinite(values), values, nearest)
        edges = np.flatnonzero(np.diff(lead_off, prepend=-1, append=-1))
        for first, end in pairwise(edges):
            yield Block(values[first:end], bool(lead_off[first]))
        rows, base, made = rows[usable:], base + usable, made + len(places)
