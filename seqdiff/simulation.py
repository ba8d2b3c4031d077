"""Draws a series from a model."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from seqdiff.clocks import Fixed
from seqdiff.compiler.loop import Array, Loop, read, read_rows, write_rows
from seqdiff.compiler.noise import Noise
from seqdiff.curve_rows import USUAL_MATURITIES
from seqdiff.curve_simulation import simulate_curves
from seqdiff.errors import InputError, ModelError, whole_number
from seqdiff.kernels.conditions import Conditions
from seqdiff.kernels.dynamics import Dynamics
from seqdiff.kernels.estimates import jump_sizes, quantities
from seqdiff.kernels.euler import (
    START_PRICE,
    blind_step,
    initial_regime,
    initial_state,
    next_regime,
    steps_across,
)
from seqdiff.kernels.structure import has_noisy_level
from seqdiff.models.contract import Model, require_fixed
from seqdiff.models.curves.contract import CurveModel
from seqdiff.seeds import keys_from
from seqdiff.side_simulation import (
    inputs_for,
    observed_table,
    quoted_options,
    require_use_for,
    with_table,
)


def simulate(
    model: Model,
    steps: int,
    dt: float = 1 / 252,
    *,
    substeps: int = 1,
    seed: int | None = None,
    start: float | Iterable[float] | None = None,
    maturities: Iterable[float] | None = None,
    inputs: Any = None,
    contracts: Iterable[tuple[float, float]] | None = None,
) -> pd.DataFrame:
    """A starting row and `steps` more, indexed by time in years.

    The columns are `observed`, the true `vol`, the number of `jumps` since the last row, their
    total `jump_size`, and each latent state. Prices start at 100 and other states from their
    initial law, unless `start` gives the observed ones. For a curve, `observed` is a table
    with a column for each of `maturities`, in years.

    It is a table too for a model that reads several columns. `inputs` then gives the columns that
    parameters are read from, with a value for each row. `contracts` are the options quoted at each
    row, as pairs of the strike over the price and the years to expiry: by default one, at the
    money for 30 days.

    >>> import seqdiff as sd
    >>> sd.simulate(sd.models.GBM(mu=0.05, sigma=0.2), steps=250, seed=1).shape
    (251, 4)
    """
    require_fixed(model, "simulate")
    steps, dt = whole_number("steps", steps, 0), Fixed(dt).step
    require_use_for(model, inputs, contracts)
    if isinstance(model, CurveModel):
        if start is not None:
            raise InputError("a curve's factors start from their stationary law: drop start")
        maturities = USUAL_MATURITIES if maturities is None else maturities
        return simulate_curves(
            model, steps, dt, maturities, np.random.default_rng(keys_from(seed, 1)[0])
        )
    if maturities is not None:
        raise InputError(
            f"maturities are for a model of the yield curve, not {type(model).__name__}"
        )
    general = Dynamics(model)
    parts = steps_across(general, dt, whole_number("substeps", substeps))
    noise, random = Noise(keys_from(seed, 1)[0]), np.random.default_rng(keys_from(seed, 2)[1])
    given = inputs_for(model, inputs, steps + 1, dt, random)
    sides = np.zeros((general.sides, steps + 1))
    for i, column in enumerate(model.inputs.values(), general.levels - 1):
        sides[i] = given[column]
    fine_sides = np.repeat(sides, parts, axis=1)[:, : steps * parts + 1, None]
    # One lane and a group for each step: groups run in order, each from the last one's result.
    rows = [general.size, int(general.has_regimes), 1, general.levels]
    path = np.zeros((sum(rows), steps * parts + 1, 1))
    moving, (counts,), jumps = np.split(path, np.cumsum(rows)[1:3])
    states, regimes = moving[: general.size], moving[general.size :]

    def dynamics_at(sides: Array, regimes: Array) -> Dynamics:
        return general.under(Conditions.of(sides, sides, *read_rows(regimes)))

    dynamics = dynamics_at(fine_sides[:, :1], regimes[:, :1])
    Loop(
        *write_rows(moving[:, :1], initial_state(dynamics, noise) + initial_regime(dynamics, noise))
    )()
    if start is None and model.observes == "price" and has_noisy_level(dynamics):
        start = START_PRICE
    if start is not None:
        states[: general.levels, 0] = _starting_levels(model, start)
    dynamics = dynamics_at(fine_sides[:, :-1], regimes[:, :-1])
    step = blind_step(dynamics, read_rows(states[:, :-1]), read(np.array([dt / parts])), noise)
    moved = dynamics.reflected(step.end) + next_regime(dynamics, step.dt, noise)
    Loop(*write_rows(path[:, 1:], [*moved, step.count, *dynamics.signal_jumps(step)]))()

    at_rows = np.ascontiguousarray(moving[:, ::parts, 0])
    dynamics, state = (
        dynamics_at(sides, at_rows[general.size :]),
        read_rows(at_rows[: general.size]),
    )
    mean, sd = dynamics.signal(state)
    formulas = [mean + sd * noise.normal(), *state[1 : general.levels]]
    formulas += [law.draw(noise) for law in dynamics.quotes(state).values()]
    truth = quantities(dynamics, state)
    found = np.empty((len(formulas) + len(truth), steps + 1))
    Loop(*write_rows(found, [*formulas, *truth.values()]))()
    values, quotes, (vols, *others) = np.split(found, [general.levels, len(formulas)])
    observed = values
    if model.observes == "price":
        if np.nanmax(np.abs(values)) > 700:
            raise ModelError(
                f"a price under {model!r} leaves the range of floats: take fewer steps"
            )
        observed = np.exp(values)
    columns = {"observed": observed[0], "vol": vols}
    for name, parts_of in zip(["jumps", *jump_sizes(general)], [counts, *jumps], strict=True):
        columns[name] = np.append(0.0, parts_of[1:].reshape(steps, parts).sum(axis=1))
    columns |= dict(zip(list(truth)[1:], others, strict=True))
    columns |= {"regime": at_rows[-1].astype(int) + 1} if general.has_regimes else {}
    frame = pd.DataFrame(columns, index=pd.Index(np.arange(steps + 1) * dt, name="time"))
    _require_finite(frame, model)
    frame = frame.astype({"jumps": int})
    if not general.sides:
        return frame
    table = observed_table(
        model, observed, given | dict(zip(general.quote_names, quotes, strict=True))
    )
    if general.pricing is not None:
        table |= quoted_options(model, observed[0], vols**2, contracts, random)
    return with_table(frame, table)


def _starting_levels(model: Model, start: Any) -> Array:
    levels = np.array(start, float).reshape(-1, 1)
    must_be_positive = model.observes == "price" or model.states[0] in model.positive
    is_possible = np.isfinite(levels).all() and not (must_be_positive and (levels <= 0).any())
    if not is_possible or len(levels) not in (1, model.observed_states):
        raise ModelError(f"{type(model).__name__} cannot start from {start}")
    return np.log(levels) if model.observes == "price" else levels


def _require_finite(frame: pd.DataFrame, model: Model) -> None:
    bad = np.flatnonzero(~np.isfinite(frame.to_numpy()).all(axis=1))
    if bad.size:
        before = frame.iloc[max(bad[0] - 1, 0)]
        state = ", ".join(f"{name}={value:.6g}" for name, value in before.items())
        raise ModelError(f"{model!r} is not finite at time {frame.index[bad[0]]:g}, after {state}")
