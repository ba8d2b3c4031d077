"""The density of a mixture of normals at the nodes of a grid, for many filters side by side.

This is nearly all the arithmetic of a grid filter, and the same for every model. It runs in single
precision, and each normal visits only the nodes that it reaches in some lane.
"""

import math
from typing import Any

import numpy as np

from seqdiff.compiler.loop import Array
from seqdiff.compiler.sequential import sequential, standalone

# A distance of z deviations is a *gap* of z times this.
_GAP_SCALE = math.sqrt(math.sqrt(0.5) / 128)
# A smaller weight could leave the range of single precision.
_NEGLIGIBLE = 1e-15


@standalone
def mixture_density(
    normals: Array, frames: Array, positive: Any, reach: float, densities: Array, room: Any
) -> None:
    """densities[node] = the sum over sources of weight × the product over axes of exp(-z²/2) / sd.

    Args:
        normals: blocks with a row for each source: the weights, then each axis's means and
            variances.
        frames: two rows for each axis: the coordinate of its first node, and the spacing.
        positive: for each axis, whether the state is the square of its coordinate. If so, each
            normal is reflected at zero. If not, means are measured from the first node.
        reach: the deviations beyond which a normal is taken as zero.
        room: single-precision rows: two for each node of each axis, one a node, and seven more.
    """
    rank, nodes = len(positive), len(densities)
    side, sources = nodes if rank == 1 else round(nodes**0.5), len(normals) // (1 + 2 * rank)
    places, factors, sums = room, room[rank * side :], room[2 * rank * side :]
    weight, slope, offset, limit = room[-7], room[-6], room[-5], np.float32(reach * _GAP_SCALE)
    for axis in range(rank):
        _lay_out(
            frames[2 * axis :],
            positive[axis] > 0,
            places[axis * side :][:side],
            room[-2 * axis - 2 :],
        )
    for j in range(nodes):
        _fill(sums[j], 0.0)
    for source in range(sources):
        first = stop = first_row = stop_row = 0
        for axis in range(rank):
            if axis:
                _fill(weight, 1.0)
            else:
                _copy(normals[source], weight)
            mean, variance = (
                normals[(1 + 2 * axis) * sources + source],
                normals[(2 + 2 * axis) * sources + source],
            )
            _standardise(mean, variance, weight, slope, offset)
            first_row, stop_row = first, stop
            first, stop, mirrored = _band(
                slope, offset, limit, room[-2 * axis - 2 :], positive[axis] > 0, side
            )
            targets = sums if rank == 1 else factors[axis * side :]
            for j in range(first, stop):
                if rank > 1:
                    _fill(targets[j], 0.0)
                _add_bell(places[axis * side + j], slope, offset, weight, limit, -1, targets[j])
            for j in range(mirrored):
                _add_bell(places[axis * side + j], slope, offset, weight, limit, 1, targets[j])
        for row in range(first_row, stop_row):
            for j in range(first, stop):
                _add_product(factors[row], factors[side + j], sums[row * side + j])
    for j in range(nodes):
        _copy(sums[j], densities[j])


@sequential
def _lay_out(frame: Array, is_positive: bool, places: Any, line: Any) -> None:
    """The state at each node, and the `line` from a coordinate to a node's number."""
    for lane in range(frame.shape[1]):
        first, spacing = frame[0, lane] * is_positive, frame[1, lane]
        line[0, lane], line[1, lane] = 1 / spacing, 1 - first / spacing
        for j in range(len(places)):
            place = first + j * spacing
            places[j, lane] = place * place if is_positive else place


@sequential
def _standardise(mean: Array, variance: Array, weight: Any, slope: Any, offset: Any) -> None:
    """The gap at a state x is then slope × x − offset."""
    for lane in range(mean.size):
        precision = np.float32(1.0) / np.sqrt(np.float32(variance[lane]))
        slope[lane] = np.float32(_GAP_SCALE) * precision
        offset[lane] = slope[lane] * np.float32(mean[lane])
        is_alive = weight[lane] > np.float32(_NEGLIGIBLE)
        weight[lane] = weight[lane] * precision if is_alive else np.float32(0.0)


@sequential
def _band(
    slope: Any, offset: Any, limit: Any, line: Any, is_positive: bool, side: int
) -> tuple[Any, Any, Any]:
    """The first node that any lane reaches, the one after the last, and the same by reflection."""
    first, stop, mirrored = np.int32(side), np.int32(0), np.int32(0)
    zero, most, rise, base = np.float32(0.0), np.float32(side), line[0], line[1]
    for lane in range(slope.size):
        width = np.float32(1.0) / slope[lane]
        low, high = (offset[lane] - limit) * width, (offset[lane] + limit) * width
        is_reflected = is_positive & (low < zero)
        if is_positive:
            low, high = np.sqrt(abs(low)), np.sqrt(high)
        low, high = low * rise[lane] + base[lane], high * rise[lane] + base[lane]
        # Comparisons with NaN fail, so that a lane with no numbers reaches nothing.
        below = np.int32((low if low > zero else zero) if low < most else most)
        above = np.int32((high if high < most else most) if high > zero else zero)
        first, stop = min(first, np.int32(0) if is_reflected else below), max(stop, above)
        mirrored = max(mirrored, below if is_reflected & (above > np.int32(0)) else np.int32(0))
    return first, stop, mirrored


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
        target[lane] += value if square < limit * limit else np.float32(0.0)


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
