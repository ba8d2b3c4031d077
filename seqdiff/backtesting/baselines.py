"""GARCH models as rivals. `arch` estimates them and supplies their error laws.

The recursion is run here, since `arch` starts and bounds its own by the whole sample, which would
look ahead.
"""

import math
import warnings
from itertools import pairwise
from typing import Any

import numpy as np

from seqdiff.backtesting.history import History
from seqdiff.backtesting.plan import Plan, Spell
from seqdiff.backtesting.record import Record
from seqdiff.backtesting.tables import NamedTables
from seqdiff.compiler.loop import Array
from seqdiff.errors import ConvergenceWarning, warn
from seqdiff.rows.timeline import show

BASELINES: dict[str, dict[str, Any]] = {
    "ewma": {},
    "garch": {"vol": "GARCH"},
    "gjr-t": {"vol": "GARCH", "o": 1, "dist": "t"},
    "egarch-skewt": {"vol": "EGARCH", "o": 1, "dist": "skewt"},
}
_RISKMETRICS = 0.94
# EGARCH can run away. Its log variance is kept within this of the training sample's.
_REACH = math.log(1e6)


class Baseline:
    """One baseline, fitted to moves of about unit variance, and following the moves after them."""

    def __init__(self, name: str, moves: Array, guess: Array | None = None) -> None:
        self._in_logs = BASELINES[name].get("vol") == "EGARCH"
        self.fit = _estimate(name, moves, guess)
        self._law = self.fit.model.distribution
        params = self.fit.params
        self._shape = params.to_numpy()[len(params) - self._law.num_params :]
        self.mean, self._omega, self._gamma = (
            float(params.get(x, 0.0)) for x in ("mu", "omega", "gamma[1]")
        )
        self._alpha = float(params.get("alpha[1]", 1 - _RISKMETRICS))
        self._beta = float(params.get("beta[1]", _RISKMETRICS))
        # The variance of the next move.
        self.variance = float(self.fit.conditional_volatility[-1] ** 2)
        self.take(moves[-1])

    def take(self, move: float) -> None:
        shock = (move - self.mean) / math.sqrt(self.variance)
        self.variance = float(self._following(self.variance, shock))

    def score(self, move: float) -> tuple[float, float]:
        """The log density and the distribution function of the next move."""
        surprise, variance = np.array([move - self.mean]), np.array([self.variance])
        density = self._law.loglikelihood(self._shape, surprise, variance)
        return float(density), float(self._law.cdf(surprise / np.sqrt(variance), self._shape)[0])

    def shocks(self, steps: int, paths: int, seed: int) -> Array:
        """Evenly spread quantiles of the error law, shuffled anew for each step."""
        quantiles = self._law.ppf((np.arange(paths) + 0.5) / paths, self._shape)
        return np.random.default_rng(seed).permuted(np.tile(quantiles, (steps, 1)), axis=1)

    def totals(self, shocks: Array) -> Array:
        """The sum of the coming moves along each path."""
        variance = self.variance
        totals: Array = len(shocks) * self.mean + math.sqrt(variance) * shocks[0]
        for earlier, shock in pairwise(shocks):
            variance = self._following(variance, earlier)
            totals += np.sqrt(variance) * shock
        return totals

    def _following(self, variance: Any, shock: Any) -> Any:
        if self._in_logs:
            news = self._alpha * (np.abs(shock) - math.sqrt(2 / math.pi)) + self._gamma * shock
            level = self._omega + news + self._beta * np.log(variance)
            return np.exp(np.clip(level, -_REACH, _REACH))
        news = (self._alpha + self._gamma * (shock < 0)) * shock * shock
        return self._omega + (news + self._beta) * variance


def _estimate(name: str, moves: Array, guess: Array | None) -> Any:
    from arch import arch_model
    from arch.univariate import EWMAVariance, ZeroMean

    if name == "ewma":
        model = ZeroMean(moves, volatility=EWMAVariance(_RISKMETRICS), rescale=False)
    else:
        model = arch_model(moves, rescale=False, **BASELINES[name])
    # The optimiser sometimes strays, so the last estimate gets a turn as its start too.
    starts = [None] if guess is None or name == "ewma" else [None, guess]
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        fits = [model.fit(disp="off", show_warning=False, starting_values=x) for x in starts]
    return max(fits, key=lambda fit: np.nan_to_num(fit.loglikelihood, nan=-math.inf))


def walk_baseline(name: str, history: History, plan: Plan) -> NamedTables:
    record, moves, guess = Record(history, plan), _moves(history), None
    for spell in plan.spells(history.first_origin, len(moves)):
        known = moves[spell.since + 1 : spell.first + 1]
        scale = float(np.nanstd(known))
        baseline = Baseline(name, known[np.isfinite(known)] / scale, guess)
        guess = baseline.fit.params.to_numpy()
        if name != "ewma" and baseline.fit.convergence_flag:
            time = show(history.series.index[spell.first])
            warn(f"the fit at {time} did not converge", ConvergenceWarning)
        _follow(baseline, moves / scale, scale, spell, record)
    return record.tables()


def _follow(baseline: Baseline, moves: Array, scale: float, spell: Spell, record: Record) -> None:
    plan = record.plan
    shocks = baseline.shocks(max(plan.horizons), plan.paths, plan.seed_for(spell.first))
    for row in range(spell.first + 1, spell.last + 1):
        record.forecast(row - 1, lambda steps: scale * baseline.totals(shocks[:steps]))
        exact = {"variance": scale**2 * baseline.variance}
        if np.isfinite(moves[row]):
            density, pit = baseline.score(moves[row])
            exact |= {"log_score": density - math.log(scale), "pit": pit}
            baseline.take(moves[row])
        record.arrive(
            row, {"vol": scale * math.sqrt(baseline.variance / record.history.dt)}, **exact
        )


def _moves(history: History) -> Array:
    """GARCH has no notion of a hole, so the move across one is shrunk to the size of one step."""
    seen = np.flatnonzero(np.isfinite(history.values))
    steps = np.diff(np.cumsum(history.gaps)[seen]) / history.dt
    moves = np.full(len(history.values), np.nan)
    moves[seen[1:]] = np.diff(history.values[seen]) / np.sqrt(np.maximum(np.round(steps), 1))
    return moves
