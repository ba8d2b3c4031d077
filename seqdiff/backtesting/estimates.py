"""Parameters from the past for a refit, and parameters and states from the whole history."""

import warnings

import pandas as pd

from seqdiff.backtesting.history import History
from seqdiff.backtesting.plan import Plan, Spell
from seqdiff.backtesting.record import Tables
from seqdiff.errors import ConvergenceWarning
from seqdiff.models.contract import Model
from seqdiff.smoothing.posterior import Posterior
from seqdiff.smoothing.smooth import smooth

_SMOOTHED = ["vol", "vol_lo", "vol_hi", "jump_prob", "jump_size"]


def estimate(
    model: Model, history: History, plan: Plan, spell: Spell, last: Model | None
) -> tuple[Model, dict[str, float]]:
    """The model fixed at its estimates, and each one with its 90% interval."""
    known = history.series.iloc[spell.since : spell.first + 1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        posterior = _smooth(model, known, history, plan, chains=1)
    summary = posterior.summary()
    ends = {"": "mean", "_lo": "lo", "_hi": "hi"}
    params = {name + end: summary[x][name] for name in model.priors for end, x in ends.items()}
    return posterior.mean_model(), params


def hindsight(model: Model, history: History, plan: Plan) -> Tables:
    posterior = _smooth(model, history.series, history, plan, chains=2)
    states = posterior.states[_SMOOTHED]
    return {
        "smoothed": states.reset_index(drop=True),
        "posterior": posterior.summary().reset_index(drop=True),
    }


def _smooth(
    model: Model, series: "pd.Series[float]", history: History, plan: Plan, chains: int
) -> Posterior:
    return smooth(
        model, series, chains=chains, draws=plan.draws, warmup=plan.draws // 2, thin=1,
        substeps=plan.substeps, seed=plan.seed_for(len(series)), clock=history.clock,
        skip_stale=False, threads=1,
    )  # fmt: skip
