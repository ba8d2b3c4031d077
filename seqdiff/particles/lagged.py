"""Fixed-lag smoothing: each particle remembers its last few rows (Kitagawa, 1996)."""

import math

import numpy as np

from seqdiff.compiler.loop import Array

COLUMNS = ("lagged_vol", "lagged_jump_prob")


class LagMemory:
    """A ring of rows in the cloud's table, which resampling carries along."""

    def __init__(self, rows: Array) -> None:
        self._ring = rows.reshape(-1, len(COLUMNS), rows.shape[-1])
        self.lag = len(self._ring) - 1

    @staticmethod
    def rows_needed(lag: int) -> int:
        return len(COLUMNS) * (lag + 1) if lag else 0

    def record(self, number: int, vols: Array | None, jumps: Array) -> None:
        slot = self._ring[number % len(self._ring)]
        slot[0] = vols
        slot[1] = jumps[0] if len(jumps) else 0.0

    def erase(self) -> None:
        self._ring[:] = math.nan

    def estimate(self, number: int, weights: Array) -> dict[str, float]:
        """For the row `lag` before `number`, given the data up to `number`."""
        slot = self._ring[(number - self.lag) % len(self._ring)]
        means = (np.where(weights > 0, slot, 0.0) * weights).sum(axis=1) / weights.sum()
        return dict(zip(COLUMNS, means.tolist(), strict=True))
