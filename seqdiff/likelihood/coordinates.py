"""The learned parameters as one point on the real line, where an optimiser needs no constraints."""

import math
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from seqdiff.compiler.loop import Array
from seqdiff.kernels.parameters import ParameterSpace

# The log or logit of a parameter goes no further, so that it stays strictly inside its range.
_EDGE = 30.0
# A start leaves a prior's median only for this gain, which is more than noise could give.
_CLEAR_GAIN = 20.0


class Coordinates:
    def __init__(self, space: ParameterSpace) -> None:
        self.learned = space.learned
        self.lows, self.highs = np.array([(x.low, x.high) for x in self.learned]).reshape(-1, 2).T
        self.bounded = np.isfinite(self.lows) | np.isfinite(self.highs)
        levels = np.array([0.01, 0.16, 0.5, 0.84, 0.99])
        quantiles = [self._raw(i, x.quantiles(levels)) for i, x in enumerate(self.learned)]
        self._quantiles = np.reshape(quantiles, (-1, len(levels))).T
        self.medians = self._quantiles[2]
        spread = self._quantiles[3] - self._quantiles[1]
        self.scales = np.where(self.bounded, 3.0, np.maximum(5 * spread, 1.0))
        self.strides = np.where(self.bounded, 1.5, 100 * self.scales)

    def natural(self, points: Array) -> Array:
        values = self._limited(points)
        for i, parameter in enumerate(self.learned):
            values[..., i] = parameter.bounded(values[..., i])[0]
        return values

    def slopes(self, point: Array) -> Array:
        """Of each parameter in its coordinate."""
        pairs = zip(self.learned, self._limited(point), strict=True)
        # `bounded` leaves out the width of a range, which is a constant to a sampler.
        widths = np.nan_to_num(self.highs - self.lows, posinf=1.0)
        return np.asarray(widths * np.exp([parameter.bounded(raw)[1] for parameter, raw in pairs]))

    def outward(self, point: Array) -> Array:
        """The sign of the way to the nearer end of each range, and 0 where it has no end."""
        below, above = np.isfinite(self.lows), np.isfinite(self.highs)
        return np.where(below & above, np.where(point > 0, 1.0, -1.0), 1.0 * above - below)

    def unusual(self, point: Array) -> NDArray[np.bool_]:
        """Which parameters lie far out in their priors' tails."""
        return np.asarray((point < self._quantiles[0]) | (point > self._quantiles[-1]))

    def start(self, heights: Callable[[Array], Array], given: Mapping[str, float]) -> Array:
        """The values given, and the priors' medians, except where the data clearly object."""
        point: Array = self.medians.copy()
        open_ = []
        for i, parameter in enumerate(self.learned):
            if parameter.low < given.get(parameter.name, math.nan) < parameter.high:
                point[i] = self._raw(i, np.array(given[parameter.name]))
            else:
                open_.append(i)
        height = heights(point[None])[0]
        while open_:
            trials = np.tile(point, (len(open_), 4, 1))
            for row, i in zip(trials, open_, strict=True):
                row[:, i] = self._quantiles[[0, 1, 3, 4], i]
            found = heights(trials.reshape(-1, len(point)))
            if not found.max() > height + _CLEAR_GAIN:
                break
            # Only the best move is made: the others may be standing in for it.
            best = int(found.argmax())
            point, height = trials[best // 4, best % 4], found[best]
            if height - np.median(found) < 1e3:
                break
            del open_[best // 4]
        return point

    def _raw(self, index: int, values: Array) -> Array:
        raw = self.learned[index].unbounded(values)
        return np.asarray(np.clip(raw, -_EDGE, _EDGE) if self.bounded[index] else raw)

    def _limited(self, points: Array) -> Array:
        return np.where(self.bounded, np.clip(points, -_EDGE, _EDGE), points)
