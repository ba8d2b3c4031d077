"""A model's drift, diffusion and jumps at one state, checked and put in one form."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from seqdiff.compiler.expression import Real, is_zero
from seqdiff.compiler.matrices import Matrix, Vector, cholesky, dot, transposed
from seqdiff.errors import ModelError
from seqdiff.kernels.regimes import chosen
from seqdiff.models.contract import Jumps, Model


class JumpLaw(NamedTuple):
    """`Jumps`, with an entry for each state, and the root of the normal part's covariance."""

    rate: Real
    mean: Vector
    root: Matrix
    exponential_mean: Real
    loading: Vector


class Coefficients(NamedTuple):
    """`root` is the lower triangular root of the covariance rate."""

    drift: Vector
    root: Matrix
    jumps: JumpLaw

    def formulas(self) -> list[Real]:
        drift, root, jumps = self
        sizes = [*jumps.mean, *jumps.loading, jumps.exponential_mean]
        return [*drift, *(x for row in (*root, *jumps.root) for x in row), jumps.rate, *sizes]


def loadings(root: Matrix, direction: Vector) -> list[Real]:
    """How each independent shock moves `direction · state`."""
    return [dot(direction, column) for column in transposed(root)]


def coefficients_of(model: Model, state: Vector) -> Coefficients:
    drift = for_each_state(model, "drift", model.drift(*state))
    volatilities = for_each_state(model, "diffusion", model.diffusion(*state))
    root = _root(volatilities, _matrix(model, "correlation", model.correlation()))
    jumps = model.jumps(*state)
    if jumps is not None and not isinstance(jumps, Jumps):
        raise ModelError(f"{type(model).__name__}.jumps must return sd.Jumps(...) or None")
    if jumps is None or is_zero(jumps.rate):
        jumps = Jumps(0.0)
    padding = [0.0] * (len(state) - 1)
    mean, sd, loading = (
        for_each_state(model, "jumps", x if isinstance(x, tuple | list) else [x, *padding])
        for x in (jumps.mean, jumps.sd, jumps.loading)
    )
    # A state with no normal jump has no shock to be correlated with.
    links = [
        [0.0 if i != j and (is_zero(sd[i]) or is_zero(sd[j])) else x for j, x in enumerate(row)]
        for i, row in enumerate(_matrix(model, "jumps' correlation", jumps.correlation))
    ]
    law = JumpLaw(jumps.rate, mean, _root(sd, links), jumps.exponential_mean, loading)
    return Coefficients(drift, root, law)


def blended(regime: Real, each: Sequence[Real]) -> Real:
    """One of several formulas, or of several nests of them that have one shape."""
    first = each[0]
    if len(each) == 1:
        return first
    if not isinstance(first, tuple | list):
        return chosen(regime, each)
    parts = [blended(regime, entries) for entries in zip(*each, strict=True)]
    return type(first)(*parts) if isinstance(first, Coefficients | JumpLaw) else parts


def for_each_state(model: Model, method: str, values: Real) -> list[Real]:
    is_several = isinstance(values, tuple | list) or (
        isinstance(values, np.ndarray) and values.ndim
    )
    each = list(values) if is_several else [values]
    if len(each) != len(model.states) or any(x is None for x in each):
        name, states = type(model).__name__, ", ".join(model.states)
        raise ModelError(f"{name}.{method} must return a value for each state: {states}")
    return each


def _matrix(model: Model, method: str, given: Real) -> Matrix:
    size = range(len(model.states))
    if not isinstance(given, tuple | list | np.ndarray):
        if len(size) != 2 and not is_zero(given):
            raise ModelError(
                f"{type(model).__name__}.{method} must be a matrix, one row for each state"
            )
        given = [[1.0 if i == j else given for j in size] for i in size]
    return [for_each_state(model, method, row) for row in for_each_state(model, method, given)]


def _root(scales: Vector, correlations: Matrix) -> Matrix:
    rows = zip(scales, cholesky(correlations), strict=True)
    return [[scale * entry for entry in row] for scale, row in rows]
