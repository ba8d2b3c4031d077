"""Refuses a volatility that has a step in it, where bridges converge to the wrong density."""

from collections.abc import Callable

import numpy as np

from seqdiff.compiler.expression import depends_on, log, symbol, walk
from seqdiff.compiler.loop import Array, Loop, read, write
from seqdiff.errors import ModelError
from seqdiff.kernels.dynamics import Dynamics

_POINTS = 1024
_SMALLEST_STEP = 1e-3


def continuity_check(dynamics: Dynamics, levels: Array) -> Callable[[], None]:
    """A check over the span of `levels`, at whatever the parameters are when it is called."""
    x = symbol("x")
    branches = [node for node in walk([dynamics.volatility([x])]) if node.op == "where"]
    if not depends_on(branches, [x]):
        return lambda: None
    grid, logs = np.zeros((2, _POINTS))
    evaluate = Loop(write(logs, log(dynamics.volatility([read(grid)]))))

    def check() -> None:
        # Close in on the sharpest change. Only a step stays as large.
        low, high = levels.min(), levels.max()
        for _ in range(4):
            grid[:] = np.linspace(low, high, _POINTS)
            evaluate()
            changes = np.nan_to_num(np.abs(np.diff(logs)), posinf=0.0)
            low, high = grid[changes.argmax() :][:2]
        if changes.max() > _SMALLEST_STEP:
            raise ModelError(
                f"the volatility of {dynamics.name} has a step at {low:.6g}, and a simulated "
                "density needs a continuous one: smooth it with np.tanh, or fit with substeps=1"
            )

    return check
