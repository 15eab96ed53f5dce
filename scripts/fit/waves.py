"""Fits the network that finds the bounds of P, QRS and T. Needs PyTorch."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from scripts.fit.folds import FOLDS
from scripts.fit.ludb import read_leads
from scripts.fit.wave_examples import draw_examples
from scripts.fit.wave_sources import Source, averaged
from stream.beats.representative.waves import (
    BEFORE_S,
    BOUNDS,
    CELL_S,
    CELLS,
    DISTANCES,
    PLACES_AT,
    WIDTH,
)
from stream.kernels.network import Floats

Tensor = Any

SEED = 0
# To save time, the models of the folds get this share of the examples and steps.
FOLD_EFFORT = 0.25
EXAMPLES, STEPS, BATCH = 60_000, 6_000, 64
PEAK_RATE, DECAY = 0.012, 0.02
# The offset of P and the onset of T are drawn, but no interval depends on them.
BOUND_WEIGHTS = (1.0, 0.4, 1.5, 1.5, 0.3, 1.0)


def read_sources(data: Path) -> list[Source]:
    return [source for lead in read_leads(data / "ludb") if (source := averaged(lead))]


def fit_waves(data: Path) -> Floats:
    return fit_model(read_sources(data))


def left_out_models(data: Path) -> dict[int, Floats]:
    """For each patient, a model that has not seen them."""
    sources = read_sources(data)
    patients = sorted({source.patient for source in sources})
    models: dict[int, Floats] = {}
    for fold in range(FOLDS):
        without = patients[fold::FOLDS]
        model = fit_model(
            [source for source in sources if source.patient not in without], FOLD_EFFORT
        )
        models |= dict.fromkeys(without, model)
    return models


def fit_model(sources: Sequence[Source], effort: float = 1.0) -> Floats:
    """For each layer, a row of biases and then a row of weights for each input."""
    import torch

    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(SEED)
    examples, steps = round(effort * EXAMPLES), round(effort * STEPS)
    inputs, answers = map(
        torch.from_numpy, draw_examples(sources, examples, np.random.default_rng(SEED))
    )
    weights = (0.07 * torch.randn(len(DISTANCES), WIDTH, 3 * WIDTH)).requires_grad_()
    biases = torch.zeros(len(DISTANCES), WIDTH, requires_grad=True)
    adam, momentum = torch.optim.Adam([biases]), torch.zeros_like(weights)
    for step in range(steps):
        rows = torch.randint(examples, (BATCH,))
        weights.grad = biases.grad = None
        _loss(scores(weights, biases, inputs[rows].float()), answers[rows]).backward()
        rate = PEAK_RATE * min((step + 1) / 50, 1 - step / steps)
        adam.param_groups[0]["lr"] = rate / 2
        adam.step()
        slopes: Tensor = weights.grad
        with torch.no_grad():
            momentum.lerp_(slopes, 0.08)
            weights -= rate * (_orthogonal(momentum.lerp(slopes, 0.08)) + DECAY * weights)
    return torch.cat([biases[:, None], weights.mT], dim=1).detach().numpy()


def scores(weights: Tensor, biases: Tensor, inputs: Tensor) -> Tensor:
    """What the kernel computes, for a batch: (example, cell, value)."""
    from torch.nn.functional import conv2d

    seen = inputs.view(-1, 1, CELLS, WIDTH).permute(0, 3, 1, 2)
    sums = None
    for taps, bias, distance in zip(weights, biases, DISTANCES, strict=True):
        taps = taps.view(WIDTH, 1, 3, WIDTH).permute(0, 3, 1, 2)
        if sums is not None:
            seen = sums.relu()
        added = conv2d(seen, taps, bias, padding=(0, distance), dilation=(1, distance))
        sums = added if sums is None else sums + added
    return added[:, :, 0].mT


def _loss(scored: Tensor, bounds_s: Tensor) -> Tensor:
    """The cross-entropy of the two nearest cells, or of absence, and the error of the place."""
    import torch

    present = ~bounds_s.isnan()
    position = ((bounds_s.nan_to_num() + BEFORE_S) / CELL_S).clamp(0, CELLS - 1.001)
    odds = scored[..., : len(BOUNDS)].mT.contiguous()
    log_chances = torch.nn.functional.pad(odds, (0, 1)).log_softmax(dim=2)
    cells = (position.long()[..., None] + torch.arange(-1, 3)).clamp(0, CELLS - 1)
    away = position[..., None] - cells
    chosen = log_chances.gather(2, cells[..., 1:3]) * (1 - away[..., 1:3].abs())
    places = scored[..., PLACES_AT : PLACES_AT + len(BOUNDS)].mT.gather(2, cells)
    misses = ((places - away).square() + 0.02).sqrt() * (1 - away.abs() / 2)
    losses = torch.where(present, misses.sum(2) / 2 - chosen.sum(2), -log_chances[..., -1])
    return (losses * torch.tensor(BOUND_WEIGHTS)).mean()


def _orthogonal(slopes: Tensor) -> Tensor:
    """Each layer's step with all its singular values near 1, as in the Muon optimiser."""
    step = slopes / (slopes.norm(dim=(1, 2), keepdim=True) + 1e-12)
    for _ in range(5):
        gram = step @ step.mT
        step = 3.4445 * step + (2.0315 * gram @ gram - 4.775 * gram) @ step
    return step
