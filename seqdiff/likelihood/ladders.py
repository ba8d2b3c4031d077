"""The likelihood that the filters estimate, by the best way that a model's formulas allow."""

import math

import numpy as np
from numpy.typing import NDArray

from seqdiff.compiler.loop import Array
from seqdiff.compiler.noise import Key
from seqdiff.errors import ModelError
from seqdiff.kernels.parameters import ParameterSpace
from seqdiff.kernels.structure import has_exact_filter
from seqdiff.likelihood.direct import DirectLikelihood
from seqdiff.likelihood.estimation import LogLikelihood
from seqdiff.likelihood.intervals import Intervals
from seqdiff.likelihood.latent.filter import RESOLUTIONS, LatticeLikelihood
from seqdiff.likelihood.linear import KalmanLikelihood
from seqdiff.likelihood.sides import IntervalSides

# As in the filters, only this many regular steps before an observation are guided.
_GUIDED = 10


def euler_ladder(
    space: ParameterSpace, intervals: Intervals, substeps: int, key: Key, simulate: bool
) -> tuple[list[LogLikelihood], str]:
    """Ever finer approximations, and their description."""
    dynamics = space.general
    name = f"{substeps} Euler steps" if substeps > 1 else "one Euler step"
    if has_exact_filter(dynamics) and not simulate:
        way = "the forward filter" if dynamics.has_regimes else "Kalman's filter"
        return [KalmanLikelihood(space, intervals)], f"{name}, integrated by {way}"
    if dynamics.has_regimes:
        raise ModelError(
            "fit sums regimes out only by the exact filter, which takes a linear drift and no "
            "jumps, noise or hidden state: use sd.smooth (seqdiff smooth)"
        )
    if len(dynamics.latent) not in RESOLUTIONS:
        raise ModelError(
            f"fit integrates out at most {max(RESOLUTIONS)} latent states, and {dynamics.name} has "
            f"{len(dynamics.latent)}: use sd.smooth (seqdiff smooth)"
        )
    single = np.array([len(steps) == 1 for steps in intervals.steps])
    closed = single & (not dynamics.latent and not dynamics.has_marks)
    if closed.all():
        name = "exact likelihood" if dynamics.exact_in_one_step else name
        return [_direct(space, intervals)], name
    guided = _GUIDED * substeps if dynamics.drives_volatility else math.inf
    ladder: list[LogLikelihood] = [
        LatticeLikelihood(space, intervals.only(~closed), resolution, guided, key, simulate)
        for resolution in RESOLUTIONS[len(dynamics.latent)]
    ]
    if closed.any():
        direct = _direct(space, intervals.only(closed))
        ladder = [_joined(direct, rung, closed) for rung in ladder]
    way = "simulation" if simulate or not single.any() else "quadrature"
    return ladder, f"{name}, integrated by {way}"


def _direct(space: ParameterSpace, intervals: Intervals) -> LogLikelihood:
    sides = IntervalSides(space, intervals) if space.general.sides else None
    return DirectLikelihood(space, intervals.start, intervals.end, intervals.dt, sides)


def _joined(
    first: LogLikelihood, second: LogLikelihood, is_first: NDArray[np.bool_]
) -> LogLikelihood:
    def both(vectors: Array) -> Array:
        terms = np.empty((len(vectors), len(is_first)))
        terms[:, is_first], terms[:, ~is_first] = first(vectors), second(vectors)
        return terms

    return both
