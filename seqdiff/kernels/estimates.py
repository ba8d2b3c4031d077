"""What the methods report of a state, as formulas by column."""

from seqdiff.compiler.expression import Real
from seqdiff.compiler.matrices import Vector
from seqdiff.errors import ModelError
from seqdiff.kernels.dynamics import Dynamics
from seqdiff.kernels.quotes import quoted
from seqdiff.kernels.regimes import chosen


def quantities(dynamics: Dynamics, state: Vector) -> dict[str, Real]:
    """Each is reported with its deviation and its interval."""
    latent = {dynamics.model.states[i]: state[i] for i in dynamics.latent}
    derived = dynamics.derived(state)
    if clashes := (latent.keys() & derived) | ({"vol"} & {*latent, *derived}):
        raise ModelError(f"the model's names clash with output columns: {min(clashes)}")
    return {"vol": dynamics.volatility(state), **latent, **derived}


def averages(dynamics: Dynamics, state: Vector) -> dict[str, Real]:
    """Each is reported as a mean alone."""
    numbers = range(dynamics.regimes)
    found = {
        f"regime{i + 1}_prob": chosen(dynamics.conditions.regime, [float(i == j) for j in numbers])
        for i in numbers
        if dynamics.has_regimes
    }
    return found | ({"rmse": quoted(dynamics, state).rmse} if dynamics.has_quotes else {})


def jump_sizes(dynamics: Dynamics) -> list[str]:
    """A column for each observed series."""
    return ["jump_size", *(f"jump_size{i}" for i in range(2, dynamics.levels + 1))]
