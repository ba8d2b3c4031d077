"""Fills the tables that `Misfit` reads."""

import numpy as np
from numpy.typing import NDArray

from seqdiff.compiler.expression import depends_on, symbol
from seqdiff.compiler.loop import Array
from seqdiff.compiler.sequential import sequential
from seqdiff.kernels.option_misfit import interpolation
from seqdiff.kernels.options.pricer import Contracts, Pricer
from seqdiff.kernels.parameters import ParameterSpace

_ORDER = 8
# The most options times sets of parameters that are held at once.
_AT_ONCE = 100_000


def priced_by(space: ParameterSpace) -> list[int]:
    """The learned parameters that option prices depend on."""
    params = [symbol(name) for name in space.names]
    law = space.dynamics(params).pricing
    return [i for i, x in enumerate(params) if law is not None and depends_on(law[1:], [x])]


class MisfitTables:
    def __init__(self, space: ParameterSpace) -> None:
        assert space.general.pricing is not None
        self._interpolation = interpolation(space.general.pricing.variance is None)
        self._pricer = Pricer(space, self._interpolation.variances, _ORDER)
        self._contracts: Contracts | None = None

    def use(self, nodes: Array, moneyness: Array, expiry: Array, values: Array) -> None:
        """Options in the order of their nodes. `values` may have a row for each chain."""
        self._nodes, self.values = nodes.astype(np.intp), np.array(values, ndmin=2)
        self._contracts = Contracts.of(moneyness, expiry, _ORDER) if len(nodes) else None

    def fill(self, params: Array, columns: NDArray[np.intp], table: Array) -> None:
        """For these columns of `params`, write those of a table shaped (rows, columns, nodes)."""
        table[:, columns] = 0.0
        if self._contracts is None:
            return
        batch = max(_AT_ONCE // len(self._nodes), 1)
        for first in range(0, len(columns), batch):
            chosen = columns[first : first + batch]
            prices = self._pricer(params[:, chosen], self._contracts)
            prices -= (self.values[chosen] if len(self.values) > 1 else self.values)[..., None]
            _condense(prices, self._nodes, chosen, table, *self._interpolation[1:])


@sequential
def _condense(
    errors: Array,
    nodes: NDArray[np.intp],
    columns: NDArray[np.intp],
    table: Array,
    refine: Array,
    places: Array,
    expand: Array,
    offset: float,
    width: float,
) -> None:
    quoted = nodes[np.append(True, nodes[1:] != nodes[:-1])]
    counts, squares = np.empty(len(quoted)), np.empty((len(quoted), len(places)))
    for i, column in enumerate(columns):
        fine, row, counts[:], squares[:] = errors[i] @ refine, 0, 0.0, 0.0
        for option, node in enumerate(nodes):
            row += node != quoted[row]
            counts[row] += 1
            for j in range(len(places)):
                squares[row, j] += fine[option, j] * fine[option, j]
        series = squares @ expand
        for row, node in enumerate(quoted):
            table[0, column, node] = counts[row]
            for j in range(len(places)):
                table[3 + j, column, node] = series[row, j]
            if len(places) > 2:
                best, steepness = _bottom(
                    series[row], places[np.argmin(squares[row])], offset, width
                )
                table[1, column, node], table[2, column, node] = best, steepness


@sequential
def _bottom(series: Array, place: float, offset: float, width: float) -> tuple[float, float]:
    """The volatility at the least of a series near `place`, and the steepness there.

    Newton's method is run to the end, since the samplers need both to be smooth in the parameters.
    """
    slope = bend = 0.0
    for _ in range(12):
        # Clenshaw's recurrence, with its first two derivatives.
        b0 = b1 = c0 = c1 = d0 = d1 = 0.0
        for k in range(len(series) - 1, 0, -1):
            d0, d1 = 4 * c0 + 2 * place * d0 - d1, d0
            c0, c1 = 2 * b0 + 2 * place * c0 - c1, c0
            b0, b1 = series[k] + 2 * place * b0 - b1, b0
        slope, bend = b0 + place * c0 - c1, 2 * c0 + place * d0 - d1
        step = min(max(-slope / (abs(bend) + 1e-300), -0.05), 0.05)
        place, last = min(max(place + step, -1.0), 1.0), place
        if abs(place - last) < 1e-6:
            break
    shifted = offset * np.exp(width * (place + 1) / 2)
    variance, stretch = max(shifted - offset, 0.0), 2 / (width * shifted)
    # At a variance of zero the bottom is a quartic, which is as good as this much variance.
    square = 2 * (variance + offset / 8) * max(bend, 0.0) * stretch**2
    return np.sqrt(variance), np.sqrt(square + (max(slope, 0.0) * stretch if place == -1 else 0.0))
