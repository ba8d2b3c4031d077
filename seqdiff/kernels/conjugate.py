"""Conjugate draws of parameters from sufficient statistics.

The blocks are read off the likelihood: a regression for any drift that is linear in its parameters
(Eraker, 1998, section 2.4), a gamma law for a rate, a variance or a mean of marks, the normal
inverse gamma law of leverage, and the normal inverse Wishart law of several assets (Johannes and
Polson, 2003, 5.1.5 and 5.1.3). Each draw is a Metropolis proposal, so that the initial law and a
prior of any shape are exact too. With a conjugate prior and an initial law that leaves the
parameter out, it is always accepted.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import TypeAlias

import numpy as np

from seqdiff.compiler.expression import Expr, Real, exp, log, sqrt, substitute, symbol, where
from seqdiff.compiler.matrices import Vector, cholesky, dot, plus, solve_lower, solve_upper
from seqdiff.compiler.noise import Noise
from seqdiff.kernels import wishart
from seqdiff.kernels.parameters import Learned
from seqdiff.kernels.separation import CONSTANT, InseparableError, Monomial, Separation
from seqdiff.kernels.statistics import Statistics
from seqdiff.models import laws

# A draw of the block's parameters, and the log density of such draws up to a constant.
BlockDraw: TypeAlias = tuple[Vector, Callable[[Vector], Real]]


@dataclass(frozen=True)
class Block:
    kind: str
    members: tuple[int, ...]
    # The likelihood's coefficients, as formulas in the statistics and the other parameters.
    coefficients: Vector
    propose: Callable[[Vector, Noise], BlockDraw]


class ConjugateBlocks:
    def __init__(self, statistics: Statistics) -> None:
        self.statistics = statistics
        self._learned = statistics.space.learned
        self._params = [symbol(x.name) for x in self._learned]
        self._totals = [symbol(f"statistic {i}") for i in range(len(statistics))]
        self._likelihood = statistics.log_likelihood(self._params, self._totals)
        self.blocks: list[Block] = []
        for group in wishart.candidates(statistics):
            self._add(self._wishart(group))
        for scale in self._loose():
            for correlation in self._loose():
                if correlation != scale:
                    self._add(self._leverage(scale, correlation))
        for i in self._loose():
            self._add(self._power(i))
        for i in self._loose():
            members = [i]
            for other in self._loose():
                if other > i and self._regression([*members, other]):
                    members.append(other)
            self._add(self._regression(members))
        for i in self._loose():
            self._add(self._random_walk(i))

    @property
    def covered(self) -> set[int]:
        return {i for block in self.blocks for i in block.members}

    def _loose(self) -> Iterator[int]:
        """The parameters that could have a block, and have none when their turn comes."""
        free = (i for i in range(len(self._learned)) if i not in self.statistics.inseparable)
        return (i for i in free if i not in self.covered)

    def sweep(self, params: Vector, totals: Vector, origin: Vector, noise: Noise) -> list[Real]:
        """The parameters after one draw of each block."""
        params = list(params)
        log_posterior = self.statistics.log_posterior(params, totals, origin)
        for block in self.blocks:
            known = dict(zip([*self._params, *self._totals], [*params, *totals], strict=True))
            drawn, log_proposal = block.propose(substitute(block.coefficients, known), noise)
            new = dict(zip(block.members, drawn, strict=True))
            trial = [new.get(i, value) for i, value in enumerate(params)]
            log_trial = self.statistics.log_posterior(trial, totals, origin)
            back = log_proposal([params[i] for i in block.members]) - log_proposal(drawn)
            accepted = log_trial - log_posterior + back > -noise.exponential()
            params = [where(accepted, *pair) for pair in zip(trial, params, strict=True)]
            log_posterior = where(accepted, log_trial, log_posterior)
        return params

    def _add(self, block: Block | None) -> None:
        if block is not None and self.covered.isdisjoint(block.members):
            self.blocks.append(block)

    def _coefficients(
        self, members: list[int], shape: Callable[[Separation], list[Monomial]]
    ) -> Vector | None:
        """The likelihood's coefficient of each monomial, if it has no others in these members."""
        inside = [self._params[i] for i in members]
        outside = [x for i, x in enumerate(self._params) if i not in members] + self._totals
        try:
            separation = Separation(self._likelihood, inside, outside, open_sums=True)
        except InseparableError:
            return None
        monomials = shape(separation)
        if not set(separation.terms) <= {CONSTANT, *monomials}:
            return None
        return [separation.terms.get(monomial, 0.0) for monomial in monomials]

    def _regression(self, members: list[int]) -> Block | None:
        symbols, size = [self._params[i] for i in members], len(members)
        pairs = list(combinations_with_replacement(range(size), 2))

        def shape(of: Separation) -> list[Monomial]:
            squares = [
                of.monomial((symbols[i], 2))
                if i == j
                else of.monomial((symbols[i], 1), (symbols[j], 1))
                for i, j in pairs
            ]
            return [of.monomial((x, 1)) for x in symbols] + squares

        def propose(coefficients: Vector, noise: Noise) -> BlockDraw:
            priors = [_nearest_normal(self._learned[i]) for i in members]
            pull = [c + x.mean / x.sd**2 for c, x in zip(coefficients, priors, strict=False)]
            precision: list[list[Real]] = [[0.0] * size for _ in members]
            for (i, j), c in zip(pairs, coefficients[size:], strict=True):
                precision[j][i] = 1 / priors[i].sd ** 2 - 2 * c if i == j else -c
            root = cholesky(precision)
            centre = solve_lower(root, pull)

            def log_density(values: Vector) -> Real:
                gaps = [dot([row[i] for row in root], values) - centre[i] for i in range(size)]
                return -0.5 * dot(gaps, gaps)

            return solve_upper(root, plus(centre, [noise.normal() for _ in members])), log_density

        found = self._coefficients(members, shape)
        return None if found is None else Block("regression", tuple(members), found, propose)

    def _wishart(self, group: wishart.Members) -> Block | None:
        members = tuple(i for part in group for i in part)
        if not set(members).isdisjoint(self.statistics.inseparable):
            return None
        precisions = [_nearest_gamma(self._learned[i], -2) for i in group.sds]
        means = [_nearest_normal(self._learned[i]) for i in group.means]

        def propose(coefficients: Vector, noise: Noise) -> BlockDraw:
            law = wishart.CovarianceProposal(coefficients, precisions, means)
            return law.draw(noise), law.log_density

        found = wishart.summaries(self.statistics, group, self._totals)
        return None if found is None else Block("wishart", members, found, propose)

    def _random_walk(self, member: int) -> Block:
        """For a parameter that has statistics and no conjugate law. Its steps come in all sizes."""
        learned = self._learned[member]
        spread = float(learned.unbounded(learned.typical).std())

        def propose(current: Vector, noise: Noise) -> BlockDraw:
            step = spread * exp(-6 * noise.uniform()) * noise.normal()
            drawn = learned.bounded(learned.unbounded(current[0]) + step)[0]
            return [drawn], lambda values: -learned.bounded(learned.unbounded(values[0]))[1]

        return Block("random walk", (member,), [self._params[member]], propose)

    def _power(self, member: int) -> Block | None:
        """The likelihood is a log(p) + b p^power, so p^power has a gamma law."""
        x, learned = self._params[member], self._learned[member]
        for power, kind in ((1, "rate"), (-1, "mean"), (-2, "variance")):

            def shape(of: Separation, power: int = power) -> list[Monomial]:
                return [of.log_of(x), of.monomial((x, power))]

            def propose(coefficients: Vector, noise: Noise, power: int = power) -> BlockDraw:
                prior = _nearest_gamma(learned, power)
                shape, rate = prior.shape + coefficients[0] / power, prior.rate - coefficients[1]
                drawn = (noise.gamma(shape) / rate) ** (1 / power)
                return [drawn], lambda p: (shape * power - 1) * log(p[0]) - rate * p[0] ** power

            found = self._coefficients([member], shape) if learned.low >= 0 else None
            if found is not None:
                return Block(kind, (member,), found, propose)
        return None

    def _leverage(self, scale: int, correlation: int) -> Block | None:
        """In psi = sigma rho and omega = sigma² (1 - rho²), a regression on the price's shock."""
        sigma, rho = self._params[scale], self._params[correlation]
        rest: Expr = sqrt(1.0 - rho * rho)
        if self._learned[scale].low < 0 or self._learned[correlation].high > 1:
            return None

        def shape(of: Separation) -> list[Monomial]:
            return [
                of.log_of(sigma),
                of.monomial((sigma, -2), (rest, -2)),
                of.monomial((sigma, -1), (rho, 1), (rest, -2)),
                of.monomial((rho, 2), (rest, -2)),
                of.log_of(rest),
            ]

        def propose(coefficients: Vector, noise: Noise) -> BlockDraw:
            logs, constant, linear, square = coefficients[:4]
            prior, precision = _nearest_gamma(self._learned[scale], -2), 1 - 2 * square
            slope = linear / precision
            shape, rate = prior.shape - logs / 2, prior.rate - constant - 0.5 * linear * slope
            omega = rate / noise.gamma(shape)
            psi = slope + sqrt(omega / precision) * noise.normal()

            def log_density(values: Vector) -> Real:
                psi, omega = values[0] * values[1], values[0] ** 2 * (1 - values[1] ** 2)
                spread = rate + 0.5 * precision * (psi - slope) ** 2
                return 2 * log(values[0]) - (shape + 1.5) * log(omega) - spread / omega

            return [sqrt(psi * psi + omega), psi / sqrt(psi * psi + omega)], log_density

        found = self._coefficients([scale, correlation], shape)
        if found is None or not isinstance(found[2], Expr):
            return None
        return Block("leverage", (scale, correlation), found, propose)


def _nearest_normal(learned: Learned) -> laws.Normal:
    if isinstance(learned.prior, laws.Normal):
        return learned.prior
    return laws.Normal(float(learned.typical.mean()), float(learned.typical.std()))


def _nearest_gamma(learned: Learned, power: int) -> laws.Gamma:
    """The law of the parameter's `power` if it is gamma, and else a wider gamma law near it."""
    match learned.prior, power:
        case laws.Gamma() as prior, 1:
            return prior
        case (laws.InverseGamma(shape, scale), -1) | (laws.RootInverseGamma(shape, scale), -2):
            return laws.Gamma(shape, scale)
    logs = power * np.log(learned.typical)
    shape = 0.5 / float(logs.var())
    return laws.Gamma(shape, shape * math.exp(-logs.mean()) * min(1.0, shape) ** 2)
