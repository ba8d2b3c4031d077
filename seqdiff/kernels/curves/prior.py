"""A curve model's prior, on the whole real line."""

import math

import numpy as np

from seqdiff.compiler.expression import where
from seqdiff.compiler.loop import Array, Loop, read_rows, write, write_rows
from seqdiff.errors import ModelError
from seqdiff.kernels.matrices import add_up
from seqdiff.kernels.parameters import ParameterSpace
from seqdiff.models.curves.contract import CurveModel


class Prior:
    """Points are columns of unbounded coordinates. `params` gets the last ones' natural values."""

    def __init__(self, model: CurveModel, params: Array) -> None:
        self._model, self.space = model, ParameterSpace(model)
        self._points, self._logs = np.zeros(params.shape), np.zeros(params.shape[1])
        pairs = [
            x.bounded(raw)
            for x, raw in zip(self.space.learned, read_rows(self._points), strict=True)
        ]
        values = [value for value, _ in pairs]
        log = self.space.log_prior(values) + add_up(slope for _, slope in pairs)
        allowed = model.given(dict(zip(self.space.names, values, strict=True))).allowed()
        self._place = Loop(
            *write_rows(params, values), write(self._logs, where(allowed, log, -math.inf))
        )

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
            values = self.space.quantiles(random.uniform(1e-9, 1 - 1e-9, (len(self.space), size)))
            allowed = self._model.given(dict(zip(self.space.names, values, strict=True))).allowed()
            kept = np.hstack([kept, values[:, np.broadcast_to(allowed, size)]])
            if kept.shape[1] >= count:
                return self.points_at(kept[:, :count])
        raise ModelError(
            f"the priors of {self._model!r} hardly ever give rising values of kappa_q and "
            "correlations that fit together"
        )
