"""Draws a series from a model."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from seqdiff.clocks import Fixed
from seqdiff.compiler.loop import Loop, read, read_rows, write, write_rows
from seqdiff.compiler.noise import Noise
from seqdiff.curve_rows import USUAL_MATURITIES
from seqdiff.curve_simulation import simulate_curves
from seqdiff.errors import InputError, ModelError, whole_number
from seqdiff.kernels.dynamics import Dynamics
from seqdiff.kernels.euler import START_PRICE, blind_step, initial_state, steps_across
from seqdiff.kernels.structure import has_noisy_level
from seqdiff.models.contract import Model, require_fixed
from seqdiff.models.curves.contract import CurveModel
from seqdiff.seeds import keys_from


def simulate(
    model: Model,
    steps: int,
    dt: float = 1 / 252,
    *,
    substeps: int = 1,
    seed: int | None = None,
    start: float | None = None,
    maturities: Iterable[float] | None = None,
) -> pd.DataFrame:
    """A starting row and `steps` more, indexed by time in years.

    The columns are `observed`, the true `vol`, the number of `jumps` since the last row, their
    total `jump_size`, and each latent state. Prices start at 100 and other states from their
    initial law, unless `start` gives the first state. For a curve, `observed` is a table
    with a column for each of `maturities`, in years.

    >>> import seqdiff as sd
    >>> sd.simulate(sd.models.GBM(mu=0.05, sigma=0.2), steps=250, seed=1).shape
    (251, 4)
    """
    require_fixed(model, "simulate")
    steps, dt = whole_number("steps", steps, 0), Fixed(dt).step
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
    dynamics = Dynamics(model)
    parts = steps_across(dynamics, dt, whole_number("substeps", substeps))
    noise = Noise(keys_from(seed, 1)[0])
    # One lane and a group for each step: groups run in order, each from the last one's result.
    path = np.zeros((dynamics.size + 2, steps * parts + 1, 1))
    states, counts, jumps = path[:-2], path[-2], path[-1]
    Loop(*write_rows(states[:, :1], initial_state(dynamics, noise)))()
    if start is None and model.observes == "price" and has_noisy_level(dynamics):
        start = START_PRICE
    if start is not None:
        states[0, 0] = _starting_level(model, start)
    step = blind_step(dynamics, read_rows(states[:, :-1]), read(np.array([dt / parts])), noise)
    moved = write_rows(states[:, 1:], dynamics.reflected(step.end))
    Loop(*moved, write(counts[1:], step.count), write(jumps[1:], dynamics.signal_jump(step)))()

    at_rows = np.ascontiguousarray(states[:, ::parts, 0])
    values, vols = np.empty((2, steps + 1))
    state = read_rows(at_rows)
    mean, sd = dynamics.signal(state)
    Loop(write(values, mean + sd * noise.normal()), write(vols, dynamics.volatility(state)))()
    observed = values
    if model.observes == "price":
        if np.nanmax(np.abs(values)) > 700:
            raise ModelError(
                f"a price under {model!r} leaves the range of floats: take fewer steps"
            )
        observed = np.exp(values)
    columns = {"observed": observed, "vol": vols}
    for name, parts_of in (("jumps", counts), ("jump_size", jumps)):
        columns[name] = np.append(0.0, parts_of[1:].reshape(steps, parts).sum(axis=1))
    columns |= {model.states[i]: at_rows[i] for i in dynamics.latent}
    frame = pd.DataFrame(columns, index=pd.Index(np.arange(steps + 1) * dt, name="time"))
    _require_finite(frame, model)
    return frame.astype({"jumps": int})


def _starting_level(model: Model, start: float) -> float:
    must_be_positive = model.observes == "price" or model.states[0] in model.positive
    if not math.isfinite(start) or (must_be_positive and start <= 0):
        raise ModelError(f"{type(model).__name__} cannot start from {start}")
    return math.log(start) if model.observes == "price" else start


def _require_finite(frame: pd.DataFrame, model: Model) -> None:
    bad = np.flatnonzero(~np.isfinite(frame.to_numpy()).all(axis=1))
    if bad.size:
        before = frame.iloc[max(bad[0] - 1, 0)]
        state = ", ".join(f"{name}={value:.6g}" for name, value in before.items())
        raise ModelError(f"{model!r} is not finite at time {frame.index[bad[0]]:g}, after {state}")
