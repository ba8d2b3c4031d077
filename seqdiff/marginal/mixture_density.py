"""The density of a mixture of normals at the nodes of a grid, for many filters side by side.

This is nearly all the arithmetic of a grid filter, and the same for every model. It runs in single
precision, and each normal visits only the nodes that it reaches in some lane.
"""

import math
from typing import Any

import numpy as np

from seqdiff.compiler.loop import Array
from seqdiff.compiler.sequential import sequential, standalone

# A distance of z deviations is given as a `gap` of z times this.
GAP_SCALE = math.sqrt(math.sqrt(0.5) / 128)


@standalone
def mixture_density(
    normals: Array, bands: Array, places: Array, widest: float, densities: Array, room: Any
) -> None:
    """densities[node] = sum over sources of weight × the product over axes of exp(-z² / 2).

    Args:
        normals: a block of rows, one for each source, for the weights. Then for each axis two
            blocks, a and b, such that the gap at a node is a × its place − b.
        bands: for each axis, three blocks with a number for each source: minus the first node that
            it reaches, the last, and the last that it reaches by reflection at zero.
        places: a row for each node along the first axis, and then along any second.
        widest: the gap beyond which a normal is taken as zero.
        room: single-precision rows: one for each place twice over, for each node, and three more.
    """
    nodes, limit = len(densities), np.float32(widest * widest)
    side = len(places) if nodes == len(places) else len(places) // 2
    rank, count = len(places) // side, len(places)
    sources = len(bands) // (3 * rank)
    factors, sums = room[count : 2 * count], room[2 * count : 2 * count + nodes]
    weight, slope, offset = room[-3], room[-2], room[-1]
    for j in range(count):
        _copy(places[j], room[j])
    for j in range(nodes):
        _fill(sums[j], 0.0)
    for source in range(sources):
        first = last = first_row = last_row = 0
        for axis in range(rank):
            first_row, last_row, band = first, last, 3 * axis * sources + source
            first, last = _node(-bands[band, 0], side), _node(bands[band + sources, 0], side)
            _copy(normals[(1 + 2 * axis) * sources + source], slope)
            _copy(normals[(2 + 2 * axis) * sources + source], offset)
            if axis == 0:
                _copy(normals[source], weight)
            else:
                _fill(weight, 1.0)
            targets = sums if rank == 1 else factors[axis * side :]
            for j in range(first, last):
                if rank > 1:
                    _fill(targets[j], 0.0)
                _add_bell(room[axis * side + j], slope, offset, weight, limit, -1, targets[j])
            for j in range(_node(bands[band + 2 * sources, 0], side)):
                _add_bell(room[axis * side + j], slope, offset, weight, limit, 1, targets[j])
        for row in range(first_row, last_row):
            for j in range(first, last):
                _add_product(factors[row], factors[side + j], sums[row * side + j])
    for j in range(nodes):
        _copy(sums[j], densities[j])


@sequential
def _node(place: float, side: int) -> int:
    """The number of nodes below a place, which may be infinite."""
    return int(min(max(place + 1, 0.0), side))


@sequential
def _add_bell(
    place: Any, slope: Any, offset: Any, weight: Any, limit: Any, sign: int, target: Any
) -> None:
    """exp(-x) is taken as (1 - y + y² / 2)^64 with y = x / 64: to 0.03% within two deviations."""
    half, root_half, way = np.float32(0.5), np.float32(0.7071067811865476), np.float32(sign)
    for lane in range(target.size):
        gap = place[lane] * slope[lane] + way * offset[lane]
        square = gap * gap
        value = root_half - square
        value = value * value + half
        for _ in range(6):
            value *= value
        value *= weight[lane]
        target[lane] += value if square < limit else np.float32(0.0)


@sequential
def _add_product(first: Any, second: Any, target: Any) -> None:
    for lane in range(target.size):
        target[lane] += first[lane] * second[lane]


@sequential
def _copy(source: Any, target: Any) -> None:
    for lane in range(target.size):
        target[lane] = source[lane]


@sequential
def _fill(target: Any, value: float) -> None:
    for lane in range(target.size):
        target[lane] = value
