"""Jumps as seen at the time and with hindsight, beside a test that needs no model."""

import math

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from seqdiff.compiler.loop import Array

_BINS = [0.0, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 1.0]


def lee_mykland(changes: Array, dt: float, size: float = 0.05) -> tuple[Array, float]:
    """Each move over the local bipower deviation before it, and the bar for calling it a jump.

    Lee and Mykland (2008), whose window is the root of the number of rows in a year. As rows get
    closer, the chance of a false call within a year tends to `size`. In daily data it is far more.
    """
    per_year = max(round(1 / dt), 12)
    window = max(math.ceil(math.sqrt(per_year)), 7)
    moves = pd.Series(changes).dropna()
    bipower = (moves.abs() * moves.abs().shift()).rolling(window - 2).mean().shift()
    ratios = (moves / np.sqrt(bipower.where(bipower > 0))).reindex(range(len(changes)))
    mean_size, root = math.sqrt(2 / math.pi), math.sqrt(2 * math.log(per_year))
    centre = root - (math.log(math.pi) + math.log(math.log(per_year))) / (2 * root)
    return ratios.to_numpy(), (centre - math.log(-math.log(1 - size)) / root) / mean_size


def detection(chances: Array, truth: NDArray[np.bool_]) -> dict[str, float]:
    """A jump is called where it is more likely than not."""
    called = chances > 0.5
    right = float((called & truth).sum())
    return {
        "jumps": truth.sum(),
        "called": called.sum(),
        "precision": right / called.sum() if called.any() else math.nan,
        "recall": right / truth.sum() if truth.any() else math.nan,
        "brier": float(((chances - truth) ** 2).mean()),
    }


def calibration(chances: Array, truth: NDArray[np.bool_]) -> pd.DataFrame:
    """How often a jump came, among rows with about the same stated probability."""
    places = np.digitize(chances, _BINS[1:-1])
    groups = pd.DataFrame({"stated": chances, "found": truth}).groupby(places)
    table = groups.mean().assign(rows=groups.size())
    return table.set_axis(
        pd.Index([f"{_BINS[i]:g}-{_BINS[i + 1]:g}" for i in table.index], name="bin")
    )
