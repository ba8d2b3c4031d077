"""One Euler step of many filters on grids, for one or two latent states and an exact price.

Lanes are parameter vectors, so nothing is scattered or gathered. With weights w_i at nodes x_i,

    p(y | past) = sum_i sum_c w_i p(y, c | x_i),
    p(x' | y, past)  ∝  sum_i sum_c w_i p(y, c | x_i) N(x'; m_ic, v_ic),

where c is a number of jumps with a size of their marks, and m and v are the moments of the step
given the return. The second sum is taken at each node of a new grid, which is laid over it.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import special

from seqdiff.compiler.elementary import rough_exp
from seqdiff.compiler.expression import Real, exp, is_zero, log, maximum, sqrt, where
from seqdiff.compiler.loop import (
    Array,
    Loop,
    Native,
    aligned_zeros,
    read,
    read_rows,
    write,
    write_rows,
)
from seqdiff.compiler.machine import call
from seqdiff.compiler.matrices import Matrix, Vector, add_up, dot, plus, solve_lower
from seqdiff.compiler.program import Effect
from seqdiff.compiler.sequential import standalone
from seqdiff.compiler.split import in_turn
from seqdiff.kernels.coefficients import Coefficients
from seqdiff.kernels.densities import StepLaw
from seqdiff.kernels.parameters import ParameterSpace
from seqdiff.marginal.hoisting import hoisted
from seqdiff.marginal.mixture_density import mixture_density
from seqdiff.marginal.quadrature.filter import Resolution
from seqdiff.marginal.quadrature.gauss import poisson_tail
from seqdiff.marginal.quadrature.law import LatticeLaws, node_indices

# In spacings. A sum over even nodes gives a normal's variance to 0.15% if it is as wide as the
# first, so steps are widened to that on average. None is left narrower than the second.
_USUAL_WIDTH, _LEAST_WIDTH = 0.72, 0.5
# The fourth root of E max(z, 0)^8 for a standard normal z.
_NORMAL_TAIL = 52.5**0.25
# At more counts than this, a price jump has a normal of its own beside the step without one.
_MERGED_COUNTS = 3
MOST_ROWS = 256


class GridStep:
    """Up to `lanes` filters, whose parameters and packed laws are the columns of two tables."""

    def __init__(self, space: ParameterSpace, resolution: Resolution, lanes: int) -> None:
        general, self._resolution, self._lanes = space.general, resolution, lanes
        self._positive = [general.positive[i] for i in general.latent]
        self._rank, self._nodes = len(general.latent), resolution.side ** len(general.latent)
        self.params = aligned_zeros(len(space), lanes)
        self.table = aligned_zeros(LatticeLaws.rows(self._nodes, self._rank), lanes)
        self._laws = LatticeLaws.of(self.table, self._rank)
        self._dynamics = space.dynamics(read_rows(self.params))
        # The last value, the new one, and the time between them.
        self._given, self._loglik = np.zeros((3, 1)), np.zeros(lanes)
        self._sums: list[Array] = []
        # How much of the first state's last step was added to suit the grid.
        self.widened_share = np.zeros(lanes)
        loops = self._loops()
        step = in_turn([Loop(*write_rows(self._sums, [0.0] * len(self._sums))), *loops], lanes)
        self._weigh = in_turn(loops[:2], lanes)
        self._inputs, self._outputs = np.zeros((MOST_ROWS, 3)), np.zeros((MOST_ROWS, lanes))
        self._count = np.zeros(1, np.int64)
        code = np.array([step.entry, step.table.ctypes.data])
        tables = self._inputs, self._given.reshape(-1), self._loglik, self._outputs
        self._run = _take_steps.bound(code, self._count, *tables)
        self._run.hold(step)

    def advance(self, steps: Array) -> Array:
        """Each step is a row of the two values and the time. Returns log p(y | past) likewise."""
        self._inputs[: len(steps)], self._count[0] = steps, len(steps)
        self._run()
        return self._outputs[: len(steps)]

    def sources_for(self, step: Array) -> Array:
        """The weights, means and variances of the normals that a step would sum, if taken."""
        self._given[:, 0] = step
        self._weigh()
        return self._source_table

    def _loops(self) -> list[Native]:
        axes = range(self._rank)
        weighing, (weight, *parts), (before, total, *sums) = self._weighing()
        means, variances = parts[: self._rank], parts[self._rank :]
        firsts, spreads, seconds = (
            sums[: self._rank],
            sums[self._rank :][: self._rank],
            sums[2 * self._rank :],
        )
        mean = [x / total for x in firsts]
        settle, (scale, *centre) = self._kept([1 / total, *mean])
        settle.append(write(self._loglik, log(total / before) - math.log(2 * math.pi) / 2))
        # One-sided eighth moments show a long tail, such as a jump in the variance leaves.
        sides = [maximum(sign * (means[k] - centre[k]), 0.0) for k in axes for sign in (-1, 1)]
        measure, tails = self._summed([weight * ((x * x) ** 2) ** 2 for x in sides], self._sources)
        products = iter(seconds)
        covariance = [
            [next(products) * scale - centre[j] * centre[k] for k in range(j + 1)] for j in axes
        ]
        step_variances = [x * scale for x in spreads]
        place, widening, drawing_in = self._placing(
            centre, covariance, step_variances, [x * scale for x in tails]
        )
        offsets = plus(means, centre, -1.0)
        means = [x + dot(row, offsets) for x, row in zip(centre, drawing_in, strict=True)]
        spread = self._spreading(weight * scale, means, variances, widening)
        passes = *weighing, settle, measure, place, *spread
        return [Loop(*x) if isinstance(x, list) else x for x in passes]

    def _weighing(self) -> tuple[list[list[Effect]], list[Real], list[Real]]:
        """Passes that turn each node into normal sources; those sources; and sums over them."""
        laws = LatticeLaws(None, *map(read_rows, self._laws[1:]))
        indices = read_rows(node_indices(self._resolution.side, self._rank)[..., None])
        prior, (start, end, dt) = read(self._laws.weights), read_rows(self._given)
        state = [start, *laws.states(indices, self._positive)]
        at, mixtures = self._dynamics.at(state), defaultdict(list)
        for mixture, chance, count, marks in self._jump_terms(at, dt):
            law = StepLaw(at, state, dt, count, marks * at.jumps.exponential_mean)
            surprise, precision = end - start - law.shift[0], 1 / law.covariance[0][0]
            exponent = -0.5 * surprise * surprise * precision
            gains = [row[0] * precision for row in law.covariance]
            means = plus(plus(state, law.shift), gains, surprise)[1:]
            variances = [row[k] - gains[k] * row[0] for k, row in enumerate(law.covariance)][1:]
            mixtures[mixture].append(
                (prior * chance * sqrt(precision) * rough_exp(exponent), means, variances)
            )
        sources = [self._merged(terms) for terms in mixtures.values()]
        self._sources = len(sources) * self._nodes
        table = aligned_zeros(len(sources[0]) * self._sources, self._lanes)
        table = table.reshape(-1, len(sources), self._nodes, self._lanes)
        terms = [[w, *(w * x for x in rest), *self._products(w, rest)] for w, *rest in sources]
        adding, sums = self._summed([prior, *map(add_up, zip(*terms, strict=True))], self._nodes)
        effects = [x for i, each in enumerate(sources) for x in write_rows(table[:, i], each)]
        passes = hoisted(effects + adding, self._lanes)
        self._source_table = table.reshape(-1, self._sources, self._lanes)
        return list(passes), read_rows(self._source_table), sums

    def _products(self, weight: Real, moments: Vector) -> list[Real]:
        return [weight * moments[j] * moments[k] for j in range(self._rank) for k in range(j + 1)]

    def _jump_terms(self, at: Coefficients, dt: Real) -> Iterator[tuple[int, Real, Real, float]]:
        """The source that a term joins, its probability, its count, and the sum of its marks."""
        jumps, most, dynamics = at.jumps, self._resolution.counts, self._dynamics
        expected = jumps.rate * dt
        yield 0, exp(-expected), 0.0, 0.0
        shifts = [*jumps.mean[1:], *jumps.loading[1:], *(x for row in jumps.root[1:] for x in row)]
        is_apart = most > _MERGED_COUNTS or not all(map(is_zero, shifts))
        for count in range(1, 1 + most * dynamics.has_jumps):
            chance = exp(-expected) * expected**count / math.factorial(count)
            # The last count stands for all that are larger too.
            gain, mean = poisson_tail(expected, most) if count == most else (1.0, float(count))
            sizes, shares = np.zeros(1), np.ones(1)
            if dynamics.has_marks:
                sizes, shares = special.roots_genlaguerre(self._resolution.marks, count - 1)
            for i, (size, share) in enumerate(zip(sizes, shares / shares.sum(), strict=True)):
                yield is_apart * (1 + i), chance * gain * float(share), mean, float(size)

    def _merged(self, terms: Sequence[tuple[Real, Vector, Vector]]) -> list[Real]:
        """A weight, the means and the variances of one normal that stands for these."""
        weight, means, variances = terms[0]
        if len(terms) > 1:
            weight, pivots = add_up(term[0] for term in terms), means
            shares = [term[0] * (1 / (weight + 1e-300)) for term in terms]
            gaps = [plus(term[1], pivots, -1.0) for term in terms]
            shifts = [dot(shares, column) for column in zip(*gaps, strict=True)]
            means = plus(pivots, shifts)
            variances = [
                dot(shares, [x[2][k] + gap[k] * gap[k] for x, gap in zip(terms, gaps, strict=True)])
                - shift * shift
                for k, shift in enumerate(shifts)
            ]
        means = [abs(x) if up else x for x, up in zip(means, self._positive, strict=True)]
        return [weight, *means, *variances]

    def _placing(
        self, mean: Vector, covariance: Matrix, step_variances: Vector, tails: Vector
    ) -> tuple[list[Effect], list[Real], Matrix]:
        """Lays the new grid. Also gives the variance to add to each step, and the means' map.

        Steps that are too narrow for the grid are widened, and their means are drawn in towards
        their centre by as much, so that the law keeps its covariance.
        """
        (side, reach), axes = self._resolution[:2], range(self._rank)
        firsts, spacings, widening, narrower = [], [], [], [list(row) for row in covariance]
        for k, is_positive in enumerate(self._positive):
            below, above = (
                reach * sqrt(sqrt(sqrt(x)) / _NORMAL_TAIL + step_variances[k])
                for x in tails[2 * k :][:2]
            )
            low, high, slope = mean[k] - below, mean[k] + above, 1.0
            if is_positive:  # the state is the square of its coordinate
                low, high, slope = sqrt(maximum(low, 0.0)), sqrt(high), 4 * mean[k]
            spacings.append(spacing := (high - low) / side)
            firsts.append(low + spacing / 2)
            widening.append(maximum((_USUAL_WIDTH * spacing) ** 2 - step_variances[k] / slope, 0.0))
            narrower[k][k] = covariance[k][k] - widening[k] * slope
        wide, narrow = _root(covariance, step_variances), _root(narrower, step_variances)
        units = [[float(j == k) for j in axes] for k in axes]
        columns = [solve_lower(wide, unit) for unit in units]
        effects, kept = self._kept([*widening, *(dot(row, x) for row in narrow for x in columns)])
        frame = [0.0] * self._rank, firsts, spacings, [x for unit in units for x in unit]
        for rows, values in zip(self._laws[1:5], frame, strict=True):
            effects += write_rows(rows, values)
        added = (covariance[0][0] - narrower[0][0]) / step_variances[0]
        effects.append(write(self.widened_share, added))
        matrix = [kept[self._rank * (1 + k) :][: self._rank] for k in axes]
        return effects, kept[: self._rank], matrix

    def _spreading(
        self, weight: Real, means: Vector, variances: Vector, widening: Vector
    ) -> list[list[Effect] | Native]:
        """Passes that find the sources' density at every new node, and from that its weight."""
        (side, reach), rank, lanes = self._resolution[:2], self._rank, self._lanes
        normals, frames = (
            aligned_zeros((1 + 2 * rank) * self._sources, lanes),
            np.zeros((2 * rank, lanes)),
        )
        densities, indices = aligned_zeros(self._nodes, lanes), node_indices(side, rank)[..., None]
        moments, frame, width = [weight], [], 1.0
        for k, is_positive in enumerate(self._positive):
            first, spacing = read(self._laws.first[k]), read(self._laws.spacing[k])
            # Single precision keeps more digits of a distance from the first node.
            mean = abs(means[k]) if is_positive else means[k] - first
            slope = 4 * mean if is_positive else 1.0
            least = (_LEAST_WIDTH * spacing) ** 2 * (slope + is_positive * spacing * spacing)
            moments += [mean, maximum(variances[k] + widening[k] * slope, least)]
            frame += [first, spacing]
            width *= spacing / math.sqrt(2 * math.pi)
            if is_positive:
                # Next to zero, the midpoint rule is a twelfth too large (Euler and Maclaurin).
                root = first + spacing * read(indices[k])
                width *= where(root < 0.51 * spacing, 11 / 6, 2.0) * root
        room = np.zeros((2 * rank * side + self._nodes + 7, lanes), np.float32)
        settings = frames, np.array(self._positive, np.int8), reach + 0.25
        return [
            write_rows(normals.reshape(-1, self._sources, lanes), moments),
            write_rows(frames, frame),
            mixture_density.bound(normals, *settings, densities, room),
            [write(self._laws.weights, read(densities) * width)],
        ]

    def _kept(self, values: Vector) -> tuple[list[Effect], list[Real]]:
        """Effects that store one number a lane for each formula, and what later passes read."""
        rows = aligned_zeros(len(values), self._lanes)
        return write_rows(rows, values), read_rows(rows)

    def _summed(self, terms: Vector, groups: int) -> tuple[list[Effect], list[Real]]:
        """Effects that add each formula up over a pass's groups, and the sums."""
        rows = aligned_zeros(len(terms), self._lanes)
        self._sums += list(rows)
        views = [self._each_of(row, groups) for row in rows]
        return write_rows(views, plus(read_rows(views), terms)), read_rows(rows)

    def _each_of(self, row: Array, groups: int) -> Array:
        """Groups run in order, so through this view each adds to what the last one left."""
        return np.broadcast_to(row, (groups, self._lanes))


def _root(lower: Matrix, scales: Vector) -> Matrix:
    """Cholesky's root from a lower triangle, with no pivot left at zero or under."""
    root: list[list[Real]] = []
    for k, row in enumerate(lower):
        left = solve_lower([x[:k] for x in root], row[:k])
        pivot = sqrt(maximum(row[k] - dot(left, left), 1e-3 * scales[k]))
        root.append([*left, pivot, *[0.0] * (len(lower) - 1 - k)])
    return root


@standalone
def _take_steps(
    code: Any, count: Any, inputs: Array, given: Array, loglik: Array, outputs: Array
) -> None:
    for row in range(count[0]):
        for i in range(3):
            given[i] = inputs[row, i]
        call(code[0], code[1])
        for lane in range(len(loglik)):
            outputs[row, lane] = loglik[lane]
