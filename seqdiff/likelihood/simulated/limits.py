"""Where bridges converge to the wrong density: at a step in the volatility, and at zero."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from seqdiff.compiler.calculus import gradient_at
from seqdiff.compiler.expression import Real, depends_on, exp, log, minimum, symbol, walk, where
from seqdiff.compiler.loop import Array, Loop, read, read_rows, write
from seqdiff.errors import ModelError
from seqdiff.kernels.dynamics import Dynamics

_POINTS = 1024
_SMALLEST_STEP = 1e-3
_NEGLIGIBLE_CHANCE = 0.002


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


def may_touch_zero(dynamics: Dynamics, start: Array, end: Array, dt: Array) -> NDArray[np.bool_]:
    """The intervals in which a fixed model may be reflected at zero, which its paths leave out."""
    if not dynamics.positive[0] or dynamics.has_jumps:
        return np.zeros(len(dt), bool)

    def distance_to_zero(x: Real) -> Real:
        """With unit volatility, if the volatility goes on as the power that it is at x."""
        sigma, slope = dynamics.volatility([x]), gradient_at(dynamics.volatility, [x])[0]
        return where(sigma > x * slope, x / (sigma - x * slope), math.inf)

    first, last, length = read_rows(np.array([start, end, dt]))
    tiny = 1e-6 * minimum(first, last)
    # Feller's condition, then the chance that a Brownian bridge crosses.
    reachable = 2 * tiny * dynamics.at([tiny]).drift[0] < dynamics.volatility([tiny]) ** 2
    chance = exp(-2 * distance_to_zero(first) * distance_to_zero(last) / length)
    chances = np.zeros(len(dt))
    Loop(write(chances, where(reachable, chance, 0.0)))()
    return chances > _NEGLIGIBLE_CHANCE
