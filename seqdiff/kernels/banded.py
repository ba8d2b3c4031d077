"""Gaussian paths with a block tridiagonal precision Q = U D U', U unit lower triangular.

Factoring is the forward pass of an information filter, and `colour` is backward sampling (Carter
and Kohn, 1994; Rue, 2001). Paths have the shape (coordinates, groups, nodes + 2): a spare node lies
at each end. A coordinate whose `free` is zero is left out of the system.
"""

import numpy as np

from seqdiff.compiler.loop import Array
from seqdiff.compiler.sequential import sequential


@sequential
def factorise(
    here: Array,
    across: Array,
    behind: Array,
    free: Array,
    nodes: int,
    factor: Array,
    log_det: Array,
) -> None:
    """`factor[group]` gets D^(-1/2) in row 0, and the k-th subdiagonal of U in row k.

    The step into each node adds `here` to that node's block of Q, `behind` to the block of the
    node before it, and `across` between the two.
    """
    width = free.shape[0]
    size = nodes * width
    for group in range(free.shape[1]):
        bands = factor[group]
        for i in range(width):
            bands[width + i + 1 :, i:size:width] = 0.0
            mine, band = free[i, group], bands[0, i::width]
            own, next_ = here[i, i, group], behind[i, i, group]
            for t in range(nodes):
                band[t] = own[t + 1] + next_[t + 2] if mine[t + 1] else 1.0
            for j in range(width):
                theirs, band, entry = (
                    free[j, group],
                    bands[width + i - j, i::width],
                    across[i, j, group],
                )
                for t in range(nodes):
                    band[t] = entry[t + 1] if mine[t + 1] * theirs[t] else 0.0
            for j in range(i):
                theirs, band = free[j, group], bands[i - j, i::width]
                own, next_ = here[i, j, group], behind[i, j, group]
                for t in range(nodes):
                    band[t] = own[t + 1] + next_[t + 2] if mine[t + 1] * theirs[t + 1] else 0.0
        _eliminate(bands, size)
        pivots, log_det[group], running = bands[0], 0.0, 1.0
        for j in range(size):
            running *= pivots[j]
            if not 1e-100 < running < 1e100:
                log_det[group] += np.log(running)
                running = 1.0
        log_det[group] += np.log(running)
        for j in range(size):
            pivots[j] = 1 / np.sqrt(pivots[j])


@sequential
def _eliminate(bands: Array, size: int) -> None:
    pivots = bands[0]
    if bands.shape[0] == 2:  # one coordinate: keep the recurrence in a register
        below, pivot = bands[1], 1.0
        for j in range(size):
            entry = below[j]
            below[j] = entry / pivot
            pivots[j] = pivot = pivots[j] - entry * below[j]
        return
    for j in range(size):
        reach = min(j, bands.shape[0] - 1)
        for k in range(reach, 0, -1):
            entry = bands[k, j]
            for m in range(k + 1, reach + 1):
                entry -= bands[m, j] * bands[m - k, j - k] * pivots[j - m]
            bands[k, j] = entry / pivots[j - k]
            pivots[j] -= entry * bands[k, j]


@sequential
def _substitute(bands: Array, x: Array, forwards: bool) -> None:
    """x <- U^-1 x going forwards, or U'^-1 x going backwards."""
    last, below = 0.0, bands[1]
    if bands.shape[0] == 2 and forwards:
        for j in range(x.size):
            x[j] = last = x[j] - below[j] * last
    elif bands.shape[0] == 2:
        for j in range(x.size - 1, -1, -1):
            x[j] = value = x[j] - last
            last = below[j] * value
    elif forwards:
        for j in range(x.size):
            for k in range(1, min(j + 1, bands.shape[0])):
                x[j] -= bands[k, j] * x[j - k]
    else:
        for j in range(x.size - 1, -1, -1):
            for k in range(1, min(x.size - j, bands.shape[0])):
                x[j] -= bands[k, j + k] * x[j + k]


@sequential
def _by_node(path: Array, group: int, nodes: int, x: Array) -> Array:
    """One group's coordinates in the order of the bands: a view if there is only one."""
    width = path.shape[0]
    if width == 1:
        return path[0, group, 1 : nodes + 1]
    for i in range(width):
        for t in range(nodes):
            x[t * width + i] = path[i, group, t + 1]
    return x


@sequential
def _put_back(x: Array, path: Array, group: int) -> None:
    width = path.shape[0]
    for i in range(width if width > 1 else 0):
        for t in range(x.size // width):
            path[i, group, t + 1] = x[t * width + i]


@sequential
def solve(factor: Array, path: Array, nodes: int) -> None:
    """path <- Q^-1 path."""
    room = np.empty(nodes * path.shape[0])
    for group in range(path.shape[1]):
        x, scales = _by_node(path, group, nodes, room), factor[group, 0]
        _substitute(factor[group], x, True)
        for j in range(x.size):
            x[j] *= scales[j] * scales[j]
        _substitute(factor[group], x, False)
        _put_back(x, path, group)


@sequential
def colour(factor: Array, path: Array, nodes: int) -> None:
    """Turns standard normals into a draw with covariance Q^-1."""
    room = np.empty(nodes * path.shape[0])
    for group in range(path.shape[1]):
        x, scales = _by_node(path, group, nodes, room), factor[group, 0]
        for j in range(x.size):
            x[j] *= scales[j]
        _substitute(factor[group], x, False)
        _put_back(x, path, group)


@sequential
def whiten(factor: Array, path: Array, nodes: int) -> None:
    """The inverse of `colour`."""
    room, result = np.empty(nodes * path.shape[0]), np.empty(nodes * path.shape[0])
    for group in range(path.shape[1]):
        x, scales = _by_node(path, group, nodes, room), factor[group, 0]
        for j in range(x.size):
            result[j] = x[j]
        for k in range(1, factor.shape[1]):
            band, later = factor[group, k, k:], x[k:]
            for j in range(x.size - k):
                result[j] += band[j] * later[j]
        for j in range(x.size):
            x[j] = result[j] / scales[j]
        _put_back(x, path, group)
