"""The normal inverse Wishart draw of several series' means, volatilities and correlations."""

from collections.abc import Iterator, Sequence
from itertools import combinations, combinations_with_replacement
from typing import NamedTuple

import numpy as np

from seqdiff.compiler.expression import (
    Expr,
    Real,
    depends_on,
    is_zero,
    log,
    maximum,
    sqrt,
    symbol,
    walk,
)
from seqdiff.compiler.loop import Array
from seqdiff.compiler.matrices import (
    Matrix,
    Vector,
    add_up,
    cholesky,
    combined,
    determinant,
    diagonal,
    dot,
    gram,
    outer,
    plus,
    solve_lower,
    transposed,
)
from seqdiff.compiler.noise import Noise
from seqdiff.kernels.statistics import Statistics
from seqdiff.models.laws import Gamma, Normal


class Members(NamedTuple):
    """Parameters by number. `means` is empty if none is learned."""

    means: list[int]
    sds: list[int]
    correlations: list[int]


def candidates(statistics: Statistics) -> Iterator[Members]:
    """Where the diffusion or the jumps have a parameter of their own for every entry."""
    space = statistics.space
    params = [symbol(name) for name in space.names]
    numbers: dict[Expr, int] = {x: i for i, x in enumerate(params)}
    drift, root, jumps = space.dynamics(params).at([symbol(x) for x in space.model.states])
    for means, rows in ((drift, root), (jumps.mean, jumps.root)):
        # An entry of a Cholesky root brings in its row's deviation, then one correlation each.
        found: list[int] = []
        sds, links = [], {}
        for i, row in enumerate(rows):
            for j in range(max(i, 1)):
                new = [
                    numbers[x] for x in walk([row[j]]) if x in numbers and numbers[x] not in found
                ]
                found += new
                if j == 0 and new:
                    sds.append(new.pop(0))
                if len(new) == 1:
                    links[j, i] = new[0]
        pairs = list(combinations(range(len(rows)), 2))
        learned = [numbers[x] for x in means if isinstance(x, Expr) and x in numbers]
        whole = len(learned) == len(means) or not depends_on(means, params)
        if pairs and whole and len(sds) == len(rows) and len(links) == len(pairs):
            yield Members(learned, sds, [links[pair] for pair in pairs])


def summaries(statistics: Statistics, members: Members, totals: Vector) -> Vector | None:
    """The likelihood's coefficient of each of `_features`, or None if it has another form.

    The statistics' coefficients are regressed on the features, at values drawn from the prior.
    """
    space, inside = statistics.space, [i for part in members for i in part]
    draws = space.draw(40 + 4 * len(inside), np.random.default_rng(0), 0.25)
    probes = np.repeat(draws[:, :1], draws.shape[1], axis=1)
    probes[inside] = draws[inside]
    found = statistics.coefficients_at(probes)
    features = np.array(_features(*(list(probes[part]) for part in members)))
    features, found = (x - x.mean(axis=1, keepdims=True) for x in (features, found))
    sizes = features.std(axis=1, keepdims=True)
    weights: Array = np.linalg.lstsq((features / sizes).T, found.T)[0]
    scale = np.abs(found).max(axis=1) + 1e-6
    if not (np.abs(weights.T @ (features / sizes) - found).max(axis=1) < 1e-6 * scale).all():
        return None
    weights = np.where(np.abs(weights) < 1e-7 * scale, 0.0, weights) / sizes
    # Nine digits, so that rounding in the regression does not make a new formula to compile.
    return [dot([float(f"{x:.9g}") for x in row], totals) for row in weights]


def _root(sds: Vector, correlations: Vector) -> Matrix:
    matrix = diagonal([1.0] * len(sds))
    for (i, j), x in zip(combinations(range(len(sds)), 2), correlations, strict=True):
        matrix[i][j] = matrix[j][i] = x
    return [[sd * x for x in row] for sd, row in zip(sds, cholesky(matrix), strict=True)]


def _features(means: Vector, sds: Vector, correlations: Vector) -> list[Real]:
    """With P the precision: -log|P^-1| / 2, then -P / 2 by entry, P mean, and -mean P mean / 2."""
    root = _root(sds, correlations)
    units = diagonal([1.0] * len(sds))
    precision = gram([solve_lower(root, u) for u in units])
    entries = combinations_with_replacement(range(len(sds)), 2)
    found = [-log(determinant(root))]
    found += [-precision[i][j] * (0.5 if i == j else 1.0) for i, j in entries]
    if means:
        pulls = [dot(row, means) for row in precision]
        found += [*pulls, -0.5 * dot(pulls, means)]
    return found


class CovarianceProposal:
    """The posterior under a conjugate prior near the true one, which Metropolis then corrects.

    `precisions` and `means` are such priors for each series alone.
    """

    def __init__(self, found: Vector, precisions: Sequence[Gamma], means: Sequence[Normal]) -> None:
        self._size = size = len(precisions)
        count, *rest = found
        squares = diagonal([0.0] * size)
        for i, j in combinations_with_replacement(range(size), 2):
            squares[i][j] = squares[j][i] = rest.pop(0)
        self._degrees = count + size - 1 + 2 * min(x.shape for x in precisions)
        self._weight: Real = 0.0
        self._centre: Vector = []
        if means:
            weight = min(x.rate / x.shape / y.sd**2 for x, y in zip(precisions, means, strict=True))
            prior = [x.mean for x in means]
            self._weight = weight + rest[-1]
            self._centre = [x / self._weight for x in plus(rest[:-1], prior, weight)]
            between = (weight, outer(prior, prior)), (-self._weight, outer(*[self._centre] * 2))
            squares = combined((1.0, squares), *between)
        # A diagonal prior scale would all but rule out high correlations, so it takes the data's.
        prior_scale = [2 * x.rate for x in precisions]
        ridge = 1 / (1 + maximum(count - size, 0.0)) ** 2
        shape = combined((1.0, squares), (ridge, diagonal(prior_scale)))
        units = [sqrt(x / shape[i][i]) for i, x in enumerate(prior_scale)]
        shape = [
            [a * b * x for b, x in zip(units, row, strict=True)]
            for a, row in zip(units, shape, strict=True)
        ]
        self._scale_root = cholesky(combined((1.0, squares), (1.0, shape)))

    def draw(self, noise: Noise) -> list[Real]:
        """By Bartlett's decomposition, in the order of `Members`."""
        size = range(self._size)
        bartlett = [
            [*(noise.normal() for _ in range(i)), sqrt(2 * noise.gamma((self._degrees - i) / 2))]
            for i in size
        ]
        factor = [solve_lower(bartlett, row) for row in self._scale_root]
        covariance = gram(factor)
        sds = [sqrt(covariance[i][i]) for i in size]
        links = [covariance[i][j] / (sds[i] * sds[j]) for i, j in combinations(size, 2)]
        if is_zero(self._weight):
            return [*sds, *links]
        normals = [noise.normal() for _ in size]
        shifts = [dot(row, normals) / sqrt(self._weight) for row in factor]
        return [*plus(self._centre, shifts), *sds, *links]

    def log_density(self, values: Vector) -> Real:
        first = len(self._centre)
        sds = values[first : first + self._size]
        root, columns = _root(sds, values[first + self._size :]), transposed(self._scale_root)
        if first:
            columns.append(
                [sqrt(self._weight) * x for x in plus(values[:first], self._centre, -1.0)]
            )
        spread = add_up(x * x for column in columns for x in solve_lower(root, column))
        power = self._degrees + self._size + 1 + min(first, 1)
        jacobian = self._size * add_up(map(log, sds))
        return jacobian - power * log(determinant(root)) - 0.5 * spread
