"""GARCH models as rivals. `arch` estimates them and supplies their error laws.

The recursion is run here, since `arch` starts and bounds its own by the whole sample, which would
look ahead.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from seqdiff.backtesting.garch_fits import RISKMETRICS, estimate, is_in_logs
from seqdiff.backtesting.history import History
from seqdiff.backtesting.plan import Plan, Spell
from seqdiff.backtesting.record import Record
from seqdiff.backtesting.tables import NamedTables
from seqdiff.compiler.loop import Array
from seqdiff.errors import ConvergenceWarning, warn
from seqdiff.report.verdict import FAILED
from seqdiff.rows.stamps import show

# Each falls back on the one before it.
BASELINES: dict[str, dict[str, Any]] = {
    "ewma": {},
    "garch": {"vol": "GARCH"},
    "gjr-t": {"vol": "GARCH", "o": 1, "dist": "t"},
    "egarch-skewt": {"vol": "EGARCH", "o": 1, "dist": "skewt"},
}
# EGARCH can run away. Its log variance is kept within this of the training sample's.
_REACH = math.log(1e6)
# Where good news lowers the variance, a rally feeds on itself. This far from a stable model's log
# variance, that has begun.
_ASTRAY = math.log(10)


class Baseline:
    """One baseline, fitted to moves of about unit variance, and following the moves after them."""

    def __init__(self, name: str, moves: Array, fit: Any = None) -> None:
        self.name, self._in_logs = name, is_in_logs(BASELINES[name])
        self.fit = fit or estimate(BASELINES[name], moves)
        self._law = self.fit.model.distribution
        params = self.fit.params
        self._shape = params.to_numpy()[len(params) - self._law.num_params :]
        self.mean, self._omega, self._gamma = (
            float(params.get(x, 0.0)) for x in ("mu", "omega", "gamma[1]")
        )
        self._alpha = float(params.get("alpha[1]", 1 - RISKMETRICS))
        self._beta = float(params.get("beta[1]", RISKMETRICS))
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


def walk_baseline(name: str, history: History, plan: Plan) -> NamedTables:
    record, moves, guess = Record(history, plan), _moves(history), None
    for spell in plan.spells(history.first_origin, len(moves)):
        known = moves[spell.since + 1 : spell.first + 1]
        scale = float(np.nanstd(known))
        baselines = _fitted(name, known[np.isfinite(known)] / scale, guess)
        if baselines[0].name == name:
            guess = baselines[0].fit.params.to_numpy()
        else:
            _warn_of_failure(
                history, spell.first, f"it had no stable fit, so {baselines[0].name} stood in"
            )
        _follow(baselines, moves / scale, scale, spell, record)
    return record.tables()


def _fitted(name: str, moves: Array, guess: Array | None) -> list[Baseline]:
    """The baseline or else a simpler one, and behind a free EGARCH one that cannot run away."""
    form = BASELINES[name]
    fits = [estimate(form, moves, guess)]
    if is_in_logs(form) or fits[0] is None:
        fits.append(estimate(form, moves, restrained=True))
    found = [Baseline(name, moves, fit) for fit in fits if fit is not None]
    if fits[-1] is None:
        names = list(BASELINES)
        found += _fitted(names[names.index(name) - 1], moves, None)
    return found


def _warn_of_failure(history: History, row: int, what: str) -> None:
    time = show(history.series.index[row])
    warn(f"{FAILED} {time}: {what} until the next refit", ConvergenceWarning)


def _follow(
    baselines: list[Baseline], moves: Array, scale: float, spell: Spell, record: Record
) -> None:
    plan, baseline, reserve = record.plan, baselines[0], baselines[-1]
    sizes = max(plan.horizons), plan.paths, plan.seed_for(spell.first)
    shocks = baseline.shocks(*sizes)

    def totals(steps: int) -> Array:
        return scale * baseline.totals(shocks[:steps])

    for row in range(spell.first + 1, spell.last + 1):
        if abs(math.log(baseline.variance / reserve.variance)) > _ASTRAY:
            what = f"its variance ran away, so a stable {reserve.name} stood in"
            _warn_of_failure(record.history, row - 1, what)
            baselines, baseline, shocks = [reserve], reserve, reserve.shocks(*sizes)
        record.forecast(row - 1, totals)
        exact = {"variance": scale**2 * baseline.variance}
        if np.isfinite(moves[row]):
            density, pit = baseline.score(moves[row])
            exact |= {"log_score": density - math.log(scale), "pit": pit}
            for each in baselines:
                each.take(moves[row])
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
