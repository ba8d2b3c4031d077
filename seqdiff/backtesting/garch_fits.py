"""Estimates of the GARCH baselines that are safe to forecast with.

`arch` reports convergence at points that are explosive or worse than a constant variance, and its
EGARCH may take any reaction to news. So each estimate is judged here by what it is.
"""

import math
import warnings
from typing import Any

import numpy as np

from seqdiff.compiler.loop import Array

RISKMETRICS = 0.94
_SLACK = 1e-6
_LEAST_REACTION = 0.02
# A t law cannot quite be normal, so on normal moves it trails by a little for each.
_LOSS_ALLOWED = 0.01


def estimate(
    form: dict[str, Any], moves: Array, guess: Array | None = None, restrained: bool = False
) -> Any:
    """The likeliest sound fit, or None.

    `form` holds the arguments of `arch_model`, and is empty for the moving average. A
    `restrained` GARCH must react to shocks, and no shock lowers the variance of such an EGARCH.
    """
    from arch import arch_model
    from arch.univariate import EWMAVariance, ZeroMean

    if not form:
        return ZeroMean(moves, volatility=EWMAVariance(RISKMETRICS), rescale=False).fit(disp="off")
    model = arch_model(moves, rescale=False, **form)
    if restrained:
        model.volatility = _restrained(form)
    # The optimiser sometimes strays, so the last estimate gets a turn as its start too.
    starts = [None] if guess is None else [None, guess]
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        fits = [model.fit(disp="off", show_warning=False, starting_values=x) for x in starts]
        sound = [fit for fit in fits if _is_sound(fit, moves, is_in_logs(form))]
    return max(sound, key=lambda fit: fit.loglikelihood, default=None)


def is_in_logs(form: dict[str, Any]) -> bool:
    return form.get("vol") == "EGARCH"


def _is_sound(fit: Any, moves: Array, in_logs: bool) -> bool:
    constant = -0.5 * (math.log(2 * math.pi * moves.var()) + 1)
    if fit.convergence_flag or not fit.loglikelihood / len(moves) > constant - _LOSS_ALLOWED:
        return False
    alpha, gamma, beta = (fit.params.get(f"{x}[1]", 0.0) for x in ("alpha", "gamma", "beta"))
    if not in_logs:
        # With no reaction to shocks it is a mere trend in time, which must lead somewhere likely.
        reaction, omega = alpha + gamma / 2, fit.params["omega"] / moves.var()
        is_anchored = reaction > _LEAST_REACTION / 10 or omega / 2 < 1 - beta < 2 * omega
        return bool(reaction + beta <= 1 + _SLACK and is_anchored)
    # Invertible: along the sample, an error in the log variance shrinks from step to step.
    slopes = beta - (alpha * np.abs(fit.std_resid) + gamma * fit.std_resid) / 2
    return bool(alpha > -_SLACK and beta < 1 - _SLACK and np.log(np.abs(slopes)).mean() < 0)


def _restrained(form: dict[str, Any]) -> Any:
    from arch.univariate import EGARCH, GARCH

    class Reacting(GARCH):  # type: ignore[misc]
        def constraints(self) -> tuple[Array, Array]:
            rows, least = super().constraints()
            reaction = [0.0, 1.0, *[0.5] * self.o, 0.0]
            return np.vstack([rows, reaction]), np.append(least, _LEAST_REACTION)

    class Monotone(EGARCH):  # type: ignore[misc]
        """The parameters are omega, alpha, gamma and beta."""

        def bounds(self, resids: Array) -> list[tuple[float, float]]:
            return [super().bounds(resids)[0], (0.0, 1.0), (-1.0, 1.0), (0.0, 0.99)]

        def constraints(self) -> tuple[Array, Array]:
            return np.array([[0.0, 1, 1, 0], [0, 1, -1, 0]]), np.zeros(2)

        def starting_values(self, resids: Array) -> Array:
            return np.array([0.0, 0.15, 0.0, 0.95])

    return (Monotone if is_in_logs(form) else Reacting)(1, form.get("o", 0), 1)
