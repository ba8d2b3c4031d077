"""Resampling in linear time (Douc, Cappé and Moulines, 2005).

Every scheme is a rising sequence of points along the cumulative weights. Weights need not sum to
one, and a particle of zero weight is never chosen, whatever the rounding.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from seqdiff.compiler.cache import sequential
from seqdiff.compiler.loop import Array

Indices: TypeAlias = NDArray[np.uint32]
# Takes the weights, their sum, one more uniform than ancestors, and the ancestors to fill.
Scheme: TypeAlias = Callable[[Array, float, Array, Indices], None]


@sequential
def _last_alive(weights: Array) -> int:
    last = weights.size - 1
    while last > 0 and not weights[last] > 0:
        last -= 1
    return last


@sequential
def systematic(weights: Array, total: float, uniforms: Array, ancestors: Indices) -> None:
    """Counts offspring without a search or a branch. Uses the first uniform only."""
    count = ancestors.size
    scale, offset = count / total, 1.0 - uniforms[0]
    ancestors[:] = 0
    reached = 0.0
    # Each particle writes its successor at the first point beyond its own weight. A successor of
    # zero weight is overwritten in turn.
    for particle in range(_last_alive(weights)):
        reached += weights[particle]
        beyond = np.uint64(reached * scale + min(offset, 1 - 2.0**-53))
        if beyond < count:
            ancestors[beyond] = particle + 1
    latest = np.uint32(0)
    for point in range(count):
        latest = max(latest, ancestors[point])
        ancestors[point] = latest


@sequential
def _locate(weights: Array, points: Array, ancestors: Indices) -> None:
    particle, last, reached = 0, _last_alive(weights), weights[0]
    for i in range(ancestors.size):
        while reached <= points[i] and particle < last:
            particle += 1
            reached += weights[particle]
        ancestors[i] = particle


@sequential
def stratified(weights: Array, total: float, uniforms: Array, ancestors: Indices) -> None:
    count = ancestors.size
    _locate(weights, (np.arange(count) + uniforms[:count]) * (total / count), ancestors)


@sequential
def multinomial(weights: Array, total: float, uniforms: Array, ancestors: Indices) -> None:
    """Sorted uniforms come from the spacings of exponentials."""
    arrivals = np.cumsum(1e-300 - np.log1p(-uniforms[: ancestors.size + 1]))
    _locate(weights, arrivals * (total / arrivals[-1]), ancestors)


@sequential
def residual(weights: Array, total: float, uniforms: Array, ancestors: Indices) -> None:
    expected = weights * (ancestors.size / total)
    filled = 0
    for particle in range(weights.size):
        certain = min(int(expected[particle]), ancestors.size - filled)
        ancestors[filled : filled + certain] = particle
        filled += certain
        expected[particle] -= certain
    multinomial(expected, expected.sum(), uniforms, ancestors[filled:])


@sequential
def in_order(
    places: Array, weights: Array, total: float, uniform: float, ancestors: Indices
) -> None:
    """Systematic resampling in the order of `places`, which lie from 0 to 1, by a counting sort."""
    size = weights.size
    bins, starts = np.empty(size, np.uint32), np.zeros(size + 2, np.uint32)
    for i in range(size):
        bins[i] = np.int32(places[i] * size if places[i] > 0 else 0.0)
    for i in range(size):
        starts[bins[i] + np.uint32(1)] += np.uint32(1)
    reached = np.uint32(0)
    for i in range(size + 1):
        reached += starts[i]
        starts[i] = reached
    order, ordered = np.empty(size, np.uint32), np.empty(size)
    for i in range(size):
        place = starts[bins[i]]
        starts[bins[i]] = place + np.uint32(1)
        order[place], ordered[place] = i, weights[i]
    systematic(ordered, total, np.full(1, uniform), ancestors)
    for i in range(size):
        ancestors[i] = order[ancestors[i]]


@sequential
def gather(source: Array, ancestors: Indices, target: Array) -> None:
    """Copy the ancestors' columns of `source`, which may be `target` itself."""
    chosen = np.empty(ancestors.size)
    for row in range(source.shape[0]):
        values, result = source[row], target[row]
        for i in range(ancestors.size):
            chosen[i] = values[ancestors[i]]
        for i in range(ancestors.size):
            result[i] = chosen[i]


SCHEMES: dict[str, Scheme] = {
    "systematic": systematic,
    "stratified": stratified,
    "residual": residual,
    "multinomial": multinomial,
}
