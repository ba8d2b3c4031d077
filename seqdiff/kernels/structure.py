"""Structure that a method can use, read off a model's formulas."""

from seqdiff.compiler.calculus import gradient
from seqdiff.compiler.expression import Expr, depends_on, log, symbol
from seqdiff.kernels.dynamics import Dynamics
from seqdiff.models.laws import Normal


def is_gaussian(dynamics: Dynamics) -> bool:
    """Whether the path is Gaussian given the jump counts."""
    state = [symbol(name) for name in dynamics.model.states]
    drift, root, jumps = dynamics.at(state)
    constant = [x for row in (*root, *(gradient(a, state) for a in drift)) for x in row]
    constant += [jumps.rate, *jumps.mean, *jumps.sd]
    simple = dynamics.linear_signal and not any(dynamics.positive) and not dynamics.has_marks
    return simple and not depends_on(constant, state)


def has_noisy_level(dynamics: Dynamics) -> bool:
    """Whether the first state is a level seen through noise, and Gaussian given all else."""
    simple = dynamics.measured and dynamics.level_free and dynamics.linear_signal
    return simple and isinstance(dynamics.initial[0], Normal)


def is_log_variance(dynamics: Dynamics) -> bool:
    """Whether the one latent state is Gaussian, and enters the log of the volatility linearly."""
    if dynamics.latent != [1] or dynamics.has_jumps or dynamics.positive[1]:
        return False
    state = [symbol(name) for name in dynamics.model.states]
    drift, root, _ = dynamics.at(state)
    slopes = [gradient(x, state[1:])[0] for x in (log(root[0][0]), drift[1])]
    moves_it = isinstance(slopes[0], Expr) or slopes[0] != 0
    return moves_it and not depends_on([*slopes, *root[1], drift[0]], state[1:])
