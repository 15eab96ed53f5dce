"""Mains removal, at several sampling rates, on and off the nominal frequency."""

from pathlib import Path

import numpy as np

from drivers.synthetic import synthesize
from stream.filters.mains import MainsFilter

from .table import Table

SETTLING_S = 3


def hum_left_uv(fs: float, hum_hz: float, hum_mv: float = 1.0) -> float:
    """RMS of what is left of the hum, together with any harm done to the ECG."""
    ecg = synthesize(60, fs, labels="NNNNV", wander_mv=0.5, noise_mv=0.01).samples
    hum = hum_mv * np.sin(2 * np.pi * hum_hz * np.arange(len(ecg)) / fs + 1)
    error = (MainsFilter(fs).push(ecg + hum) - ecg)[round(SETTLING_S * fs) :]
    return 1e3 * float(np.sqrt(np.mean(error**2)))


def mains_table(data: Path) -> Table:
    frequencies = (50, 49, 60, 61.2)
    return Table(
        ["Left of 1 mV of hum, µV RMS", *(f"{hz} Hz" for hz in frequencies), "No hum"],
        [
            [
                f"sampled at {fs} Hz",
                *(f"{hum_left_uv(fs, hz):.1f}" for hz in frequencies),
                f"{hum_left_uv(fs, 0, 0):.1f}",
            ]
            for fs in (100, 130, 250, 1000)
        ],
    )
