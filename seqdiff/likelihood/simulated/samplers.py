"""Importance samplers of paths (Durham and Gallant, 2001, sections 4 and 6).

Each gives the mean of the next change in y, and its deviation over the root of the time step.
"""

from typing import NamedTuple

import numpy as np

from seqdiff.compiler.calculus import gradient
from seqdiff.compiler.expression import Real, substitute, symbol
from seqdiff.compiler.loop import Array, Loop, read, write_rows
from seqdiff.kernels.bridge import Bridge, Stretch
from seqdiff.kernels.coefficients import Coefficients, JumpLaw
from seqdiff.kernels.dynamics import Dynamics
from seqdiff.likelihood.simulated.subdensities import euler
from seqdiff.likelihood.simulated.transform import Identity, Local


class PathPoint(NamedTuple):
    """A path that is `gap` short of its end, with `left` steps of length `dt` to go."""

    dynamics: Dynamics
    at: Local
    gap: Real
    left: Real
    dt: Real


def pedersen(here: PathPoint) -> tuple[Real, Real]:
    return here.at.drift[0] * here.dt, here.at.volatility[0]


def brownian_bridge(here: PathPoint) -> tuple[Real, Real]:
    return here.gap / here.left, here.at.volatility[0]


def modified_bridge(here: PathPoint) -> tuple[Real, Real]:
    frozen = Coefficients(
        here.at.drift[:1], [here.at.volatility[:1]], JumpLaw(0.0, [], [], 0.0, [])
    )
    now, rest = Stretch(1.0, 0.0), Stretch(here.left - 1, 0.0)
    mean, root = Bridge(here.dynamics, [0.0], [here.gap], now, rest, frozen).law_of_state(0.0)
    return mean[0], root[0][0]


class NewtonSampler:
    """Elerian, Chib and Shephard's normal law of a whole path, one Newton step from a straight one.

    Its precision is tridiagonal, so it can be drawn a step at a time like the others. Where the
    Euler density is not concave, it is the law of a Brownian bridge.
    """

    def __init__(
        self, scale: Identity, start: Array, whole: Array, dt: Array, steps: int, paths: int
    ) -> None:
        """`whole` will hold each interval's change in y, and `dt` the length of its steps."""
        self._whole, self._dt = whole, dt
        self._nodes = np.zeros((steps + 1, len(start)))
        self._law = np.zeros((3, steps - 1, paths, len(start)))
        self._derivatives = np.zeros((5, steps, len(start)))
        before, after = read(self._nodes[:-1]), read(self._nodes[1:])
        u, v = symbol("shift before"), symbol("shift after")
        jets = scale.local(scale.moved(read(start), before))
        shifted = Local(*([f + u * (slope + u * bend / 2)] for f, slope, bend in jets))
        by_u, by_v = gradient(euler(shifted, read(dt), after - before + v - u), [u, v])
        formulas = [by_u, by_v, *gradient(-by_u, [u, v]), *gradient(-by_v, [v])]
        self._expand = Loop(*write_rows(self._derivatives, substitute(formulas, {u: 0.0, v: 0.0})))

    def __call__(self, here: PathPoint) -> tuple[Real, Real]:
        shift, pull, volatility = (read(x.reshape(len(x), -1)) for x in self._law)
        return shift + pull * here.gap, volatility

    def prepare(self) -> None:
        line = np.linspace(0.0, self._whole, len(self._nodes))
        slopes, diagonal, across = self._quadratic(line)
        stiffness = self._derivatives[4].copy()
        pivots, mode = _pivots(diagonal, across), line.copy()
        for i in reversed(range(len(slopes) - 1)):
            slopes[i] -= across[i + 1] * slopes[i + 1] / pivots[i + 1]
        for i, slope in enumerate(slopes):
            mode[i + 1] += (slope - across[i] * (mode[i] - line[i])) / pivots[i]

        _, diagonal, across = self._quadratic(mode)
        concave = (pivots > 0).all(axis=0) & (_pivots(diagonal, across) > 0).all(axis=0)
        mode, across = np.where(concave, mode, line), np.where(concave, across, -stiffness)
        pivots = _pivots(np.where(concave, diagonal, stiffness[:-1] + stiffness[1:]), across)
        pull = 1 + across[:-1] / pivots
        shift = np.diff(mode[:-1], axis=0) - pull * (self._whole - mode[:-2])
        self._law[:] = np.array([shift, pull, (pivots * self._dt) ** -0.5])[:, :, None]

    def _quadratic(self, nodes: Array) -> tuple[Array, Array, Array]:
        """The gradient and the precision of each inner node, and the cross term of each step."""
        self._nodes[:] = nodes
        self._expand()
        by_u, by_v, uu, uv, vv = self._derivatives
        return by_v[:-1] + by_u[1:], vv[:-1] + uu[1:], uv.copy()


def _pivots(diagonal: Array, across: Array) -> Array:
    """The precision of each node given the one before, with the later ones integrated out."""
    pivots = diagonal.copy()
    for i in reversed(range(len(pivots) - 1)):
        pivots[i] -= across[i + 1] ** 2 / pivots[i + 1]
    return pivots


STEPWISE = {"pedersen": pedersen, "bridge": brownian_bridge, "modified-bridge": modified_bridge}
SAMPLERS = (*STEPWISE, "ecs")
