"""A curve model's prior, on the whole real line."""

import math

import numpy as np

from seqdiff.compiler.expression import Real, maximum, where
from seqdiff.compiler.loop import Array, Loop, read_rows, write, write_rows
from seqdiff.compiler.matrices import add_up
from seqdiff.errors import ModelError
from seqdiff.kernels.parameters import ParameterSpace
from seqdiff.models.curves.contract import CurveModel

# A crowded speed is this many times the one before. The wall is steep but smooth, for the sake of
# the Laplace approximation, and ends at a ratio that no data could push it to.
_APART, _GIVE, _NEAREST = 1.5, 0.005, 1.3


class Prior:
    """Points are columns of unbounded coordinates. `params` gets the last ones' natural values."""

    def __init__(self, model: CurveModel, params: Array, keeps_apart: bool = True) -> None:
        self._model, self.space = model, ParameterSpace(model)
        self._crowded = model._crowded() if keeps_apart else []
        self._points, self._logs = np.zeros(params.shape), np.zeros(params.shape[1])
        pairs = [
            x.bounded(raw)
            for x, raw in zip(self.space.learned, read_rows(self._points), strict=True)
        ]
        values = [value for value, _ in pairs]
        log = self.space.log_prior(values) + add_up(slope for _, slope in pairs)
        named = dict(zip(self.space.names, values, strict=True))
        allowed = self._are_apart(named, _NEAREST)
        for slower, faster in self._crowded:
            log = (
                log - 0.5 * (maximum(_APART * named[slower] / named[faster] - 1, 0.0) / _GIVE) ** 2
            )
        self._place = Loop(
            *write_rows(params, values), write(self._logs, where(allowed, log, -math.inf))
        )

    def _are_apart(self, values: dict[str, Real], ratio: float) -> Real:
        allowed: Real = True
        for slower, faster in self._crowded:
            allowed = allowed & (ratio * values[slower] < values[faster])
        return allowed

    def allows(self, values: Array) -> Real:
        """Which columns of natural values lie within the walls."""
        named = dict(zip(self.space.names, values, strict=True))
        return self.space.allowed(values) & self._are_apart(named, _APART)

    def place(self, points: Array) -> Array:
        """Returns the log density. Spare lanes repeat the first point."""
        count = points.shape[1]
        self._points[:, :count], self._points[:, count:] = points, points[:, :1]
        self._place()
        return np.asarray(np.fmax(self._logs[:count], -np.inf))

    def points_at(self, values: Array) -> Array:
        pairs = zip(self.space.learned, values, strict=True)
        return np.array([x.unbounded(row) for x, row in pairs]).reshape(values.shape)

    def values_at(self, points: Array) -> Array:
        pairs = zip(self.space.learned, points, strict=True)
        return np.array([x.bounded(row)[0] for x, row in pairs]).reshape(points.shape)

    def draw(self, count: int, random: np.random.Generator) -> Array:
        kept, size = np.zeros((len(self.space), 0)), max(2 * count, 512)
        for _ in range(200):
            values = self.space.draw(size, random, 1e-9)
            kept = np.hstack([kept, values[:, np.broadcast_to(self.allows(values), size)]])
            if kept.shape[1] >= count:
                return self.points_at(kept[:, :count])
        raise ModelError(
            f"the priors of {self._model!r} hardly ever give rising values of kappa_q and "
            "correlations that fit together"
        )
