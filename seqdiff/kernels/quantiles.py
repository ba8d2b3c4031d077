"""Weighted quantiles without sorting the sample."""

import numpy as np
from numpy.typing import NDArray

from seqdiff.compiler.cache import sequential
from seqdiff.compiler.loop import Array

TAIL = 0.05
# By Cantelli's inequality, both ends of the interval lie within 4.36 standard deviations.
_REACH = 4.5


@sequential
def central_interval(values: Array, weights: Array, mean: float, sd: float) -> tuple[float, float]:
    """The exact 5% and 95% points: a histogram finds their bins, and only those are sorted."""
    if not sd > 1e-13 * abs(mean):
        return mean, mean
    size = min(max(values.size // 4, 16), 2048)
    low, scale = mean - _REACH * sd, size / (2 * _REACH * sd)
    bins = np.empty(values.size, np.int32)
    for i in range(values.size):
        place = (values[i] - low) * scale
        place = place if place > 0 else 0.0
        bins[i] = np.int32(place if place < size - 1 else size - 1)
    mass = np.zeros(size)
    for i in range(values.size):
        mass[np.uint32(bins[i])] += weights[i]
    reached = np.cumsum(mass)
    lower = _within_bin(values, weights, bins, reached, TAIL * reached[-1])
    return lower, _within_bin(values, weights, bins, reached, (1 - TAIL) * reached[-1])


@sequential
def _within_bin(
    values: Array, weights: Array, bins: NDArray[np.int32], reached: Array, goal: float
) -> float:
    chosen = np.int32(np.searchsorted(reached, goal))
    members = np.empty(values.size, np.uint32)
    count = 0
    for start in range(0, values.size, 32):
        stretch = bins[start : start + 32]
        hits = np.int32(0)
        for i in range(stretch.size):
            hits |= np.int32(stretch[i] == chosen)
        for i in range(stretch.size if hits else 0):
            members[count] = start + i
            count += stretch[i] == chosen and weights[start + i] > 0
    so_far = reached[chosen - 1] if chosen else 0.0
    order = members[:count][np.argsort(values[members[:count]], kind="mergesort")]
    for member in order:
        so_far += weights[member]
        if so_far >= goal:
            return float(values[member])
    return float(values[order[-1]])
