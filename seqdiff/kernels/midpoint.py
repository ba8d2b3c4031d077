"""One step that imitates several Euler sub-steps, for building proposals on.

Over an interval the sub-steps see coefficients from along the way, not only from its start. Taking
them part of the way to the end, with Stratonovich's correction to the drift, leaves an error only
in the area that the bridge encloses.
"""

from seqdiff.compiler.calculus import gradient
from seqdiff.compiler.expression import Real, sqrt, substitute, symbol
from seqdiff.compiler.matrices import Vector, add_up, dot, plus
from seqdiff.kernels.coefficients import Coefficients
from seqdiff.kernels.dynamics import Dynamics


class Midpoint:
    def __init__(self, dynamics: Dynamics, start: Vector, end: Vector, substeps: int) -> None:
        self._share = share = (substeps - 1) / (2 * substeps)
        point = plus(start, plus(end, start, -1.0), share)
        drift, root, jumps = dynamics.at(point)
        inputs, size = [symbol(name) for name in dynamics.model.states], range(dynamics.size)
        values = dict(zip(inputs, point, strict=True))
        # slopes[i][j][k] is the derivative of root[i][j] in state k.
        slopes = [
            [substitute(gradient(entry, inputs), values) for entry in row]
            for row in dynamics.at(inputs).root
        ]
        bias = [add_up(root[k][j] * slopes[i][j][k] for j in size for k in size) for i in size]
        self.at = Coefficients(plus(drift, bias, -share), root, jumps)
        self._divergence = [add_up(slopes[k][j][k] for k in size) for j in size]

    def log_jacobian(self, residuals: Vector, dt: Real) -> Real:
        """To first order: the end enters the coefficients as well as the residuals."""
        return -self._share * sqrt(dt) * dot(self._divergence, residuals)
