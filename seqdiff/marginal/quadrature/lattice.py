"""The law of the latent states, as weights on a lattice that follows its mean and covariance.

Resampling makes a likelihood jump as the parameters move. Durham and Gallant (2001, section 8)
fit a Hermite density instead. Here each weighted point is shared among its nearest nodes by a
quadratic B-spline, which is as smooth, never negative, and converges to any shape. The points are
first drawn in towards their mean by as much as the spline will spread them.
"""

import math
from functools import cache
from itertools import combinations_with_replacement, product

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

from seqdiff.compiler.elementary import rounded
from seqdiff.compiler.expression import Real, exp, log, sqrt, where
from seqdiff.compiler.loop import Array, Loop, peak, read, read_rows, total, write, write_rows
from seqdiff.compiler.matrices import Vector, cholesky, dot, plus, solve_lower
from seqdiff.compiler.program import Effect
from seqdiff.compiler.sequential import sequential
from seqdiff.marginal.quadrature.law import node_indices


class Lattice:
    """`side` nodes along each axis, out to `reach` deviations, for each of `groups` filters.

    A positive state is laid out by its root, from zero if that is within reach.
    """

    def __init__(self, positive: list[bool], side: int, reach: float, groups: int) -> None:
        self.positive, self.side, self.reach, self.groups = positive, side, reach, groups
        self.rank = rank = len(positive)
        self.size = side**rank
        self.indices = node_indices(side, rank)
        self.strides = [side**axis for axis in reversed(range(rank))]
        self.margin = sum(self.strides)
        self.padded = np.zeros((groups, self.size + 2 * self.margin))
        self.weights = self.padded[:, self.margin : self.margin + self.size]
        self.centre, self._first, self._spacing = np.zeros((3, rank, groups, 1))
        self._root = np.zeros((rank, rank, groups, 1))
        # The log of the total weight of the points that were last settled on it.
        self.log_total = np.zeros((groups, 1))
        # The rows of `LatticeLaws`, with a column for each group.
        frame = self.centre, self._first, self._spacing, self._root.reshape(-1, groups, 1)
        self.tables = [self.weights.T, *(x[..., 0] for x in frame)]
        self._mixing = _mixing_near_zero(side)
        cube = self.weights.reshape(groups, *(side,) * rank)
        self._near_zero = [
            np.moveaxis(cube, 1 + axis, -1)[..., : len(self._mixing)]
            for axis in np.flatnonzero(positive)
        ]

    def even_out(self) -> None:
        """Nodes crowd towards zero, so closely that single points would land on them by luck."""
        for weights in self._near_zero:
            weights[:] = weights @ self._mixing

    def coordinates(self, state: Vector) -> list[Real]:
        return [sqrt(x) if up else x for x, up in zip(state, self.positive, strict=True)]

    def node(self, indices: Vector) -> tuple[list[Real], Real]:
        """The state at a node, and the log of the volume that it stands for."""
        spacing = read_rows(self._spacing)
        scores = [
            a + b * i for a, b, i in zip(read_rows(self._first), spacing, indices, strict=True)
        ]
        state, log_volume = [], 0.0
        for axis, row in enumerate(self.root()):
            x = read(self.centre[axis]) + dot(row, scores)
            state.append(x * x if self.positive[axis] else x)
            log_volume += log(row[axis] * spacing[axis] * (2 * x if self.positive[axis] else 1.0))
        return state, log_volume

    def placed(self, mean: Vector, covariance: list[list[Real]]) -> list[Effect]:
        """Effects that lay the lattice over a law with these moments."""
        for axis in range(self.rank):
            covariance[axis][axis] += 1e-24 * mean[axis] ** 2 + 1e-200
            for other in range(self.rank):
                if other != axis and self.positive[max(axis, other)]:
                    covariance[axis][other] = 0.0  # a slanted axis could not start at zero
        root = cholesky(covariance)
        effects = write_rows(self.centre, mean)
        for axis, row in enumerate(root):
            below = self.reach
            if self.positive[axis]:
                below = (self.reach**-8 + (row[axis] / mean[axis]) ** 8) ** -0.125
            spacing = (below + self.reach) / self.side
            effects += write_rows(self._root[axis], row)
            effects += [write(self._spacing[axis], spacing)]
            effects += [write(self._first[axis], spacing / 2 - below)]
        return effects

    def shares(self, point: Vector) -> tuple[Real, list[Real]]:
        """The number of the nearest node, and the share of it and of each of its neighbours."""
        scores = solve_lower(self.root(), plus(point, read_rows(self.centre), -1.0))
        number, splines, last = 0.0, [], self.side - 1
        for axis, score in enumerate(scores):
            spacing = read(self._spacing[axis])
            place = (score * sqrt(1 - spacing**2 / 4) - read(self._first[axis])) / spacing
            place = where(place > -0.499, where(place < last + 0.499, place, last + 0.499), -0.499)
            nearest = rounded(place)
            below = where(nearest > 0, 0.5 * (0.5 - (place - nearest)) ** 2, 0.0)
            above = where(nearest < last, 0.5 * (0.5 + (place - nearest)) ** 2, 0.0)
            splines.append((below, 1 - below - above, above))
            number += nearest * self.strides[axis]
        return number, [math.prod(corner) for corner in product(*splines)]

    def root(self) -> list[list[Real]]:
        """The lower triangular root of the covariance that the lattice was laid over."""
        return [read_rows(row[: axis + 1]) for axis, row in enumerate(self._root)]


@cache
def _mixing_near_zero(side: int) -> Array:
    """A short diffusion among the first nodes of a root axis, which keeps a flat density flat."""
    # In squared spacings: about the distance between the points that neighbouring nodes send.
    reach = side / 6
    edges = np.arange(min(math.ceil(math.sqrt(6 * reach)), side) + 1) ** 2.0
    middles, inner = (edges[1:] + edges[:-1]) / 2, edges[1:-1]
    flow = reach**2 / 2 * np.exp(-((inner / reach / 2) ** 2)) / np.diff(middles)
    rates = (np.diag(flow, 1) + np.diag(flow, -1)) / np.diff(edges)[:, None]
    return np.asarray(np.maximum(expm(rates - np.diag(rates.sum(axis=1))), 0.0))


class Points:
    """Weighted points, a number of `copies` from each node, on their way to the next lattice."""

    def __init__(self, lattice: Lattice, copies: int, blur: float = 0.0) -> None:
        """`blur` widens each new lattice by this share of the last one's variance."""
        self.lattice = lattice
        rank, shape = lattice.rank, (lattice.groups, copies * lattice.size)
        self.origins = np.tile(lattice.indices, copies)
        self._inherited, self._log_gains, self._weights, self._numbers = np.zeros((4, *shape))
        self._by_copy = self._inherited.reshape(lattice.groups, copies, lattice.size)
        self._places, self._shares = np.zeros((rank, *shape)), np.zeros((3**rank, *shape))
        self._peak, self._sum = np.zeros((2, lattice.groups, 1))
        corners = [dot(corner, lattice.strides) for corner in product((0, 1, 2), repeat=rank)]
        self._corners = np.array(corners, np.uint64)
        self._compile(blur)

    def inherit(self) -> None:
        self._by_copy[:] = self.lattice.weights[:, None]

    def arrived(self, state: Vector, log_gain: Real) -> list[Effect]:
        """Effects that end each point at `state`, with its node's weight times a gain."""
        log_gain = where(read(self._inherited) > 1e-200, log_gain, -math.inf)
        effects = write_rows(self._places, self.lattice.coordinates(state))
        return [*effects, write(self._log_gains, log_gain), peak(self._peak, log_gain)]

    def _compile(self, blur: float) -> None:
        lattice, axes = self.lattice, range(self.lattice.rank)
        pairs = list(combinations_with_replacement(axes, 2))
        sums = np.zeros((len(axes) + len(pairs), lattice.groups, 1))
        weight = read(self._inherited) * exp(read(self._log_gains) - read(self._peak))
        centre = read_rows(lattice.centre)
        offsets = [where(weight > 0, x, 0.0) for x in plus(read_rows(self._places), centre, -1.0)]
        powers = offsets + [offsets[i] * offsets[j] for i, j in pairs]
        self._weigh = Loop(
            write(self._weights, weight),
            total(self._sum, weight),
            *(total(target, weight * x) for target, x in zip(sums, powers, strict=True)),
        )

        moments = [x / read(self._sum) for x in read_rows(sums)]
        shift, second = moments[: len(axes)], dict(zip(pairs, moments[len(axes) :], strict=True))
        old = lattice.root()
        covariance = [
            [
                second[min(i, j), max(i, j)] - shift[i] * shift[j] + blur * dot(old[i], old[j])
                for j in axes
            ]
            for i in axes
        ]
        self._place = Loop(
            write(lattice.log_total, read(self._peak) + log(read(self._sum))),
            *lattice.placed(plus(centre, shift), covariance),
        )

        number, shares = lattice.shares(read_rows(self._places))
        share = read(self._weights) / read(self._sum)
        self._share = Loop(
            write(self._numbers, number), *write_rows(self._shares, [share * x for x in shares])
        )

    def settle(self) -> None:
        """Move the lattice to the points, and hand it their weights."""
        self._weigh()
        self._place()
        self._share()
        _scatter(self._numbers, self._shares, self._corners, self.lattice.padded)
        self.lattice.even_out()


@sequential
def _scatter(numbers: Array, shares: Array, corners: NDArray[np.uint64], nodes: Array) -> None:
    nodes[:] = 0.0
    for group in range(len(nodes)):
        target, nearest = nodes[group], numbers[group]
        for corner in range(len(corners)):
            amounts, offset = shares[corner, group], corners[corner]
            for lane in range(len(nearest)):
                target[np.uint64(np.int64(nearest[lane])) + offset] += amounts[lane]
