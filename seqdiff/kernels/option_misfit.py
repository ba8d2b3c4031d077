"""A row's squared pricing errors, as one polynomial in the variance.

Options are priced at a few variances only. Their errors are interpolated, squared and added up, so
a particle or a node of a path pays for one Chebyshev series however many options there are.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from seqdiff.compiler.expression import Real, log, maximum, minimum, sqrt
from seqdiff.compiler.loop import Array
from seqdiff.compiler.matrices import Vector

HIGHEST_VOLATILITY = 3.0
# Prices are smooth in the log of the variance plus this.
_OFFSET = 0.04**2
_WIDTH = math.log1p(HIGHEST_VOLATILITY**2 / _OFFSET)
_PRICED_AT = 32


def table_rows(has_variance: bool) -> int:
    return 3 + (2 * _PRICED_AT - 1 if has_variance else 1)


class Interpolation(NamedTuple):
    variances: Array
    # From values at those to values at twice as many, which lie at these places from -1 to 1.
    refine: Array
    places: Array
    # From values there to a series.
    expand: Array
    offset: float = _OFFSET
    width: float = _WIDTH


def interpolation(has_variance: bool) -> Interpolation:
    count = _PRICED_AT if has_variance else 1
    coarse, fine = (chebyshev.chebpts1(size) for size in (count, 2 * count - 1))
    series = [np.linalg.inv(chebyshev.chebvander(x, len(x) - 1)).T for x in (coarse, fine)]
    refine = series[0] @ chebyshev.chebvander(fine, count - 1).T
    variances = _OFFSET * np.expm1(_WIDTH * (coarse + 1) / 2)
    return Interpolation(variances, refine, fine, np.array(series[1], float, order="C"))


class Misfit(NamedTuple):
    """Near its least, the sum of squares is about that of `steepness * (volatility - best)`."""

    number: Real
    best: Real
    steepness: Real
    series: Vector

    def squares(self, variance: Real) -> Real:
        if len(self.series) == 1:
            return self.series[0]
        place = minimum(log(variance / _OFFSET + 1) * (2 / _WIDTH) - 1, 1.0)
        # Even and odd terms are summed side by side, which halves the chain of dependent steps.
        doubled = 2 * place * place - 1
        even, next_even = _clenshaw(self.series[::2], doubled)
        odd, next_odd = _clenshaw(self.series[1::2], doubled)
        inside = even - doubled * next_even + place * (odd - next_odd)
        # Beyond the table, errors are taken to grow with the volatility.
        beyond = maximum(sqrt(variance) - HIGHEST_VOLATILITY, 0.0)
        return inside + self.number * beyond * beyond


def _clenshaw(series: Vector, x: Real) -> tuple[Real, Real]:
    """The last two values of his recurrence."""
    last, before = 0.0, 0.0
    for coefficient in series[::-1]:
        last, before = (coefficient - before) + 2 * x * last, last
    return last, before
