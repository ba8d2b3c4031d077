"""Runs a sample of a cloud forward to make a forecast."""

import math
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from seqdiff.clocks import Clock
from seqdiff.compiler.loop import Array, Loop, write_rows
from seqdiff.compiler.noise import Noise
from seqdiff.errors import ModelError, whole_number
from seqdiff.filters.cloud import Cloud
from seqdiff.filters.forecast import Forecast, require_horizon
from seqdiff.filters.summary import Summary
from seqdiff.kernels.euler import steps_across
from seqdiff.kernels.parameters import ParameterSpace
from seqdiff.rows.timeline import LONGEST_GAP, Row
from seqdiff.seeds import keys_from

_COLUMNS = ("vol", "vol_lo", "vol_hi", "jump_prob")


class _Future:
    """Room for the paths, with the loops that are tied to it. Nothing carries between forecasts."""

    def __init__(self, space: ParameterSpace, paths: int) -> None:
        self.cloud = Cloud(space, paths, keys_from(0, 1))
        self.summary = Summary(self.cloud, _COLUMNS)
        self._values = np.empty((space.general.levels, paths))

    def observations(self) -> Array:
        self._observe()
        return self._values

    @cached_property
    def _observe(self) -> Loop:
        mean, sd = self.cloud.dynamics.signal(self.cloud.state())
        first, others = mean + sd * Noise(self.cloud.key).normal(), self.cloud.state()[1:]
        return Loop(*write_rows(self._values, [first, *others][: len(self._values)]))


# Tracing the loops takes far longer than running them, so each filter's last set is kept.
_futures: WeakKeyDictionary[Cloud, _Future] = WeakKeyDictionary()


def regular_step(clock: Clock | None, last: Row, horizon: float) -> float:
    require_horizon(horizon)
    return (clock and clock.step) or max(last.gap, horizon / 64)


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
    dynamics, paths = cloud.dynamics, whole_number("paths", paths)
    pieces = min(max(round(horizon / (regular or 1 / 252)), 1), LONGEST_GAP)
    steps = (
        1
        if dynamics.has_transition
        else pieces * steps_across(dynamics, horizon / pieces, substeps)
    )
    # Taken out while in use, so that two threads never share it.
    future = _futures.pop(cloud, None)
    if future is None or future.cloud.size != paths:
        future = _Future(cloud.space, paths)
    future.cloud.key[:] = keys_from(seed, 1)[0]
    future.cloud.sample_from(cloud)
    future.cloud.sides.stay()
    for _ in range(steps):
        future.cloud.drift(horizon / steps)
    origins = np.append(origin, cloud.levels()[1:])[:, None]
    returns, values = future.observations() - origins, future.summary()
    _futures[cloud] = future
    if math.isnan(values["vol"]):
        raise ModelError(f"{dynamics.model!r} does not stay finite for {horizon:g} years")
    summary = {name: values[name] for name in _COLUMNS}
    return Forecast(horizon, returns=returns[0], joint_returns=returns.T, **summary)
