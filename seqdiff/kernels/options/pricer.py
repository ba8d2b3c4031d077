"""Time values of many options, under many parameters, at many variances."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from seqdiff.compiler.complexes import Complex
from seqdiff.compiler.expression import Real, sqrt, where
from seqdiff.compiler.iteration import repeat
from seqdiff.compiler.loop import Array, Loop, read, read_rows, write_rows
from seqdiff.compiler.sequential import sequential
from seqdiff.kernels.options.quadrature import error_of, rule, weights_of
from seqdiff.kernels.options.transform import log_transform
from seqdiff.kernels.parameters import ParameterSpace

# Transforms at a time, few enough to stay in the processor's cache.
_JOBS = 10


class Contracts(NamedTuple):
    """Options in groups that share a transform: an expiry, and a variance to start from."""

    expiries: Array
    variances: Array
    # The options of group g are members[starts[g] : starts[g + 1]], and the rest is in that order.
    starts: NDArray[np.intp]
    members: NDArray[np.intp]
    bases: Array
    weights: Array

    @classmethod
    def of(
        cls,
        moneyness: Array,
        expiry: Array,
        order: int,
        variance: Array | float = 0.0,
        is_fine: bool = False,
    ) -> Self:
        keys = np.empty((2, len(expiry)))
        keys[0], keys[1] = expiry, variance
        members = np.lexsort(keys)
        starts, shared = _groups(keys, members)
        weights = weights_of(moneyness[members], expiry[members], order, is_fine)
        return cls(shared[0], shared[1], starts, members, *weights)


@sequential
def _groups(keys: Array, members: NDArray[np.intp]) -> tuple[NDArray[np.intp], Array]:
    """Where each run of equal keys starts among `members`, and its keys."""
    starts, count = np.zeros(len(members) + 1, np.intp), 0
    for i, member in enumerate(members):
        last = members[i - 1]
        if i == 0 or keys[0, member] != keys[0, last] or keys[1, member] != keys[1, last]:
            starts[count], count = i, count + 1
    starts[count] = len(members)
    return starts[: count + 1], np.ascontiguousarray(keys[:, members[starts[:count]]])


class Pricer:
    """Each of `variances` is added to a contract's own. `order` is the points in a panel."""

    def __init__(
        self, space: ParameterSpace, variances: Array, order: int, is_fine: bool = False
    ) -> None:
        self.order, self._rule = order, rule(order, is_fine)
        frequencies = self._rule.frequencies.ravel()
        self._frequencies = len(frequencies)
        self._jobs = np.zeros((len(space) + 2, _JOBS, 1))
        *params, expiry, variance = read_rows(self._jobs)
        law = space.dynamics(params).pricing
        assert law is not None
        constant, slope = log_transform(law, read(frequencies) / sqrt(expiry), expiry)
        constant += slope * variance
        parts = np.zeros((4, _JOBS, len(frequencies)))
        self._exponents = Loop(
            *write_rows(parts, [constant.real, constant.imag, slope.real, slope.imag])
        )
        columns = read_rows(parts.reshape(4, -1, 1))
        exponent = Complex(*columns[:2]) + Complex(*columns[2:]) * read(variances)
        self._transforms = np.zeros((2, _JOBS * len(frequencies), len(variances)))
        self._exponentiate = Loop(*write_rows(self._transforms, _exp_unless_tiny(exponent)))

    def __call__(self, params: Array, contracts: Contracts, errors: Array | None = None) -> Array:
        """Shaped (columns of `params`, options, variances), in units of at-the-money volatility.

        `errors` gets a rough bound for each set of parameters and group, at the first variance.
        """
        expiries, variances, starts, members, bases, weights = contracts
        values = np.empty((params.shape[1], len(bases), self._transforms.shape[-1]))
        sets, groups = np.divmod(np.arange(params.shape[1] * len(expiries)), len(expiries))
        jobs = np.vstack([params[:, sets], expiries[groups], variances[groups]])
        for first in range(0, len(sets), _JOBS):
            chosen, count = slice(first, first + _JOBS), min(_JOBS, len(sets) - first)
            self._jobs[:, :count, 0] = jobs[:, chosen]
            self._exponents.use_groups(count)
            self._exponents()
            self._exponentiate.use_groups(count * self._frequencies)
            self._exponentiate()
            if errors is not None:
                used = self._transforms[:, : count * self._frequencies, 0]
                errors[chosen] = error_of(self._rule, used)
            _integrate(
                self._transforms, sets[chosen], groups[chosen], starts, members, bases, weights,
                values,
            )  # fmt: skip
        return values


def _exp_unless_tiny(exponent: Complex) -> list[Real]:
    """About half of a table is too small to matter, and is not worked out."""

    def worked_out(real: Real, imag: Real, _: Real) -> tuple[Real, Real, bool]:
        value = Complex(real, imag).exp()
        return value.real, value.imag, False

    due = ~(exponent.real < -25.0)
    start = where(due, exponent.real, 0.0), where(due, exponent.imag, 0.0), due
    return repeat(start, lambda _, __, due: due, worked_out)[:2]


@sequential
def _integrate(
    transforms: Array,
    sets: NDArray[np.intp],
    groups: NDArray[np.intp],
    starts: NDArray[np.intp],
    members: NDArray[np.intp],
    bases: Array,
    weights: Array,
    values: Array,
) -> None:
    count = weights.shape[2]
    for job in range(len(sets)):
        first, last = starts[groups[job]], starts[groups[job] + 1]
        rows = slice(job * count, (job + 1) * count)
        real = weights[0, first:last] @ transforms[0, rows]
        imag = weights[1, first:last] @ transforms[1, rows]
        for i in range(last - first):
            for lane in range(real.shape[1]):
                total = bases[first + i] + real[i, lane] + imag[i, lane]
                values[sets[job], members[first + i], lane] = total
