"""Runs a sample of a cloud forward to make a forecast."""

import math
from numbers import Real as Number

import numpy as np

from seqdiff.compiler.loop import Loop, write
from seqdiff.compiler.noise import Noise
from seqdiff.errors import InputError, ModelError, whole_number
from seqdiff.filters.cloud import Cloud
from seqdiff.filters.forecast import Forecast
from seqdiff.filters.summary import Summary
from seqdiff.kernels.euler import steps_across
from seqdiff.seeds import keys_from
from seqdiff.timeline import LONGEST_GAP


def simulate_forecast(
    cloud: Cloud,
    origin: float,
    horizon: float,
    regular: float,
    substeps: int,
    paths: int,
    seed: int,
) -> Forecast:
    """Steps are those that the filter would take, at intervals of about `regular` years."""
    if not isinstance(horizon, Number) or not 0 < horizon < math.inf:
        raise InputError(
            f"horizon must be a positive number of years such as 10/252, not {horizon!r}"
        )
    dynamics, keys = cloud.dynamics, keys_from(seed, 1)
    pieces = min(max(round(horizon / (regular or 1 / 252)), 1), LONGEST_GAP)
    steps = (
        1
        if dynamics.has_transition
        else pieces * steps_across(dynamics, horizon / pieces, substeps)
    )
    future = Cloud(cloud.space, whole_number("paths", paths), keys)
    future.sample_from(cloud)
    for _ in range(steps):
        future.drift(horizon / steps)
    returns = np.empty(paths)
    mean, sd = future.dynamics.signal(future.state())
    Loop(write(returns, mean + sd * Noise(keys[0]).normal()))()
    columns = ("vol", "vol_lo", "vol_hi", "jump_prob")
    values = Summary(future, columns)()
    if math.isnan(values["vol"]):
        raise ModelError(f"{dynamics.model!r} does not stay finite for {horizon:g} years")
    return Forecast(horizon, returns=returns - origin, **{name: values[name] for name in columns})
