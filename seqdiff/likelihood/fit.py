"""`fit`: maximum likelihood, by the best likelihood that a model's formulas allow."""

from typing import Any, Literal

import numpy as np

from seqdiff.clocks import Clock
from seqdiff.compiler.loop import Array
from seqdiff.errors import InputError, whole_number
from seqdiff.kernels.dynamics import Dynamics
from seqdiff.kernels.euler import steps_across
from seqdiff.kernels.parameters import ParameterSpace
from seqdiff.likelihood.curves import fit_curve
from seqdiff.likelihood.estimation import (
    LogLikelihood,
    NoDensityError,
    Problem,
    Start,
    maximise,
    with_warnings,
)
from seqdiff.likelihood.intervals import intervals_of
from seqdiff.likelihood.ladders import euler_ladder
from seqdiff.likelihood.result import Fit
from seqdiff.likelihood.simulated.limits import may_touch_zero
from seqdiff.likelihood.simulated.settings import SimulatedDensity
from seqdiff.likelihood.transition import simulated_likelihood
from seqdiff.models.contract import Model, require_model
from seqdiff.models.curves.contract import CurveModel
from seqdiff.rows.curves import CurveTimeline, as_curves
from seqdiff.rows.table import timeline_for
from seqdiff.rows.timeline import choose_clock
from seqdiff.seeds import keys_from

# Sub-steps and paths for a diffusion with one state, from coarse to fine.
_SIZES = [(1, 1), (8, 8), (32, 32), (128, 64)]
_BIASED = (
    "the series comes so near zero that it may be reflected there, which a simulated density "
    "leaves out, so the estimates may be biased: compare with substeps=1"
)
_FELL_BACK = (
    "the series comes too near the end of its range for a simulated density, so this is the "
    "likelihood of one Euler step: give substeps for more"
)


def fit(
    model: Model,
    series: Any,
    *,
    start: Start = None,
    standard_errors: bool = True,
    substeps: int | None = None,
    density: SimulatedDensity | None = None,
    method: Literal["auto", "simulated"] = "auto",
    iterations: int = 200,
    seed: int | None = None,
    dt: float | None = None,
    clock: Clock | None = None,
    skip_stale: bool = True,
) -> Fit:
    """Estimate the parameters that are not fixed, by maximum likelihood.

    Args:
        model: a prior only bounds its parameter and says where to start.
        series: prices or rates, with NaN where one is missing; or a DataFrame, as for `smooth`.
        start: an earlier fit, a model, or a dict of values to start from.
        standard_errors: False saves about half the time of a refit.
        substeps: fit the model that takes this many Euler steps for each regular interval, as the
            filters do. By default a diffusion with one state is fitted in continuous time, and a
            model with latent states or jumps takes one step.
        density: for a model with one state, the approximation to use.
        method: "simulated" takes random paths even where a formula or quadrature would do.
        iterations: the most steps that the optimiser takes.
        seed: for a likelihood that is simulated. With none, the result still repeats.
        dt: makes every row one step of this many years.
        clock: turns stamps into years. With neither this nor `dt`, one is inferred.
        skip_stale: treat a value that repeats too often as missing.

    >>> import seqdiff as sd
    >>> fitted = sd.fit(sd.models.GBM(), sd.sample()["2017"])
    >>> round(fitted.model.sigma, 3)
    0.066
    """
    require_model(model, "fit")
    seed = 0 if seed is None else whole_number("seed", seed, 0)
    if isinstance(model, CurveModel):
        if density is not None or method != "auto":
            raise InputError("a curve has a Kalman likelihood, which takes no density or method")
        rows = CurveTimeline(model, choose_clock(dt, clock)).all_rows(as_curves(series))
        return fit_curve(model, rows, start, standard_errors, iterations, seed)
    if method not in ("auto", "simulated"):
        raise InputError(f'method must be "auto" or "simulated", not {method!r}')
    if density is not None and substeps is not None:
        raise InputError("give substeps or density, not both: a density has its own")
    steps = whole_number("substeps", 1 if substeps is None else substeps)
    space = ParameterSpace(model)
    dynamics = space.general
    rows = timeline_for(model, choose_clock(dt, clock), skip_stale).all_rows(series)
    intervals = intervals_of(rows, dynamics)
    if not intervals.steps:
        raise InputError("a fit needs at least two observations at different times")
    if len(space) and np.ptp(np.append(intervals.end, intervals.start[0])) == 0:
        raise InputError("the series never moves, so its likelihood has no maximum")

    times = [rows[number].time for number in intervals.row]

    def climbed(ladder: list[LogLikelihood], name: str, precision: float, tolerance: float) -> Fit:
        ladder = [_where_allowed(space, rung) for rung in ladder]
        problem = Problem(model, ladder, name, times, rows[-1].clock, precision, tolerance)
        return maximise(problem, start or _allowed_start(space), standard_errors, iterations)

    simulate, remarks = method == "simulated", []
    is_plain = not (dynamics.sides or dynamics.has_regimes)
    if density is not None and not is_plain:
        raise InputError(f"a density is for one series and nothing else, unlike {dynamics.name}")
    diffusion = is_plain and not (dynamics.latent or dynamics.has_jumps) and substeps is None
    insisted = density is not None or (diffusion and simulate)
    if insisted or (diffusion and not dynamics.exact_in_one_step):
        densities = [density] if density else [SimulatedDensity(*x, seed=seed) for x in _SIZES]
        data = intervals.start, intervals.end, intervals.dt
        ladder = [simulated_likelihood(space, *data, each) for each in densities]
        name = f"simulated likelihood, {density}" if density else "simulated likelihood"
        try:
            fitted = climbed(ladder, name, 1e-3, 0.1)
        except NoDensityError:
            if insisted:
                raise
            remarks.append(_FELL_BACK)
        else:
            if may_touch_zero(Dynamics(fitted.model), *data).any():
                remarks.append(_BIASED)
            return with_warnings(fitted, *remarks)

    steps = 1 if dynamics.exact_in_one_step else steps
    key = keys_from(seed, 1)[0]
    ladder, name = euler_ladder(space, intervals.split(steps), steps, key, simulate)
    if dynamics.measured and (session := rows[-1].session) and session.grid.rounding:
        name += ", with the rounding of prices taken as normal noise"
    fitted = climbed(ladder, name, 0.03 if ladder[1:] else 1e-4, 1.0)
    steps_across(Dynamics(fitted.model), max(map(max, intervals.steps)), steps)  # may warn
    return with_warnings(fitted, *remarks)


def _where_allowed(space: ParameterSpace, likelihood: LogLikelihood) -> LogLikelihood:
    def terms(vectors: Array) -> Array:
        allowed = np.broadcast_to(space.allowed(vectors.T), len(vectors))
        return np.where(allowed[:, None], likelihood(vectors), np.nan)

    return terms


def _allowed_start(space: ParameterSpace) -> Start:
    """The search starts from the priors' medians, unless they do not fit together."""
    if space.allowed([x.quantiles(np.array(0.5)) for x in space.learned]):
        return None
    middle = np.median(space.draw(401, np.random.default_rng(0)), axis=1)
    return dict(zip(space.names, middle.tolist(), strict=True))
