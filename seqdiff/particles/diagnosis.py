"""Finds the state at which a model stopped giving numbers."""

import numpy as np

from seqdiff.compiler.loop import Loop, write
from seqdiff.compiler.matrices import add_up
from seqdiff.kernels.jumps import MOST_EXPECTED
from seqdiff.particles.cloud import Cloud, Snapshot


def where_it_failed(cloud: Cloud, before: Snapshot) -> str:
    """For a cloud that has just failed to move on from `before`. It is put back there."""
    on_the_way = _offending_state(cloud)
    cloud.restore(before)
    return _offending_state(cloud) or on_the_way or _extent(cloud)


def _offending_state(cloud: Cloud) -> str | None:
    """A finite state of a live particle at which the model's formulas are not finite."""
    dynamics, state = cloud.dynamics, cloud.state()
    at = dynamics.at(state)
    formulas = [*at.formulas(), *dynamics.signal(state), np.sqrt(at.jumps.rate)]
    results = np.empty(cloud.size)
    Loop(write(results, add_up(formulas)))()
    states = cloud.state_table()
    found = np.flatnonzero(
        ~np.isfinite(results) & np.isfinite(states).all(axis=0) & (cloud.weights > 0)
    )
    if found.size == 0:
        return None
    names = [*dynamics.model.states, *cloud.space.names]
    values = zip(names, [*states[:, found[0]], *cloud.params[:, found[0]]], strict=True)
    return "at the state " + ", ".join(f"{name}={value:.6g}" for name, value in values)


def _extent(cloud: Cloud) -> str:
    ranges = zip(cloud.dynamics.model.states, cloud.state_table(), strict=True)
    spans = ", ".join(f"{name} from {row.min():.6g} to {row.max():.6g}" for name, row in ranges)
    return (
        f"on the way from states with {spans}. Its volatility must not be zero, and at most "
        f"{MOST_EXPECTED:g} jumps may be expected between two rows"
    )
