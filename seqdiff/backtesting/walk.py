"""Walks a model along a history, with parameters that are fixed, refitted or learned online."""

from collections.abc import Iterator
from typing import Any

from seqdiff.backtesting.estimates import estimate
from seqdiff.backtesting.history import History
from seqdiff.backtesting.plan import ONLINE, Plan, Spell
from seqdiff.backtesting.record import Record
from seqdiff.backtesting.tables import STATE_COLUMNS, Tables
from seqdiff.filters.choice import is_exact_for
from seqdiff.filters.methods import AuxiliaryFilter, KalmanFilter, PracticalFilter, StorvikFilter
from seqdiff.filters.shell import Filter
from seqdiff.models.contract import Model

# After a refit the filter starts again this many rows back, which is long enough to forget.
_RUN_IN = 750


def walk_model(model: Model, history: History, plan: Plan) -> Tables:
    record = Record(history, plan)
    columns = ["loglik", "pit", *STATE_COLUMNS]
    for live, spell, params in filters_in_turn(model, history, plan, columns):
        _follow(live, spell, params, record)
    return record.tables()


def filters_in_turn(
    model: Model, history: History, plan: Plan, columns: list[str]
) -> Iterator[tuple[Filter, Spell, dict[str, float]]]:
    """Each filter, with its rows and the estimates that it was given."""
    rows, seed = len(history.values), plan.seed_for(0)
    options: dict[str, Any] = {"particles": plan.particles, "substeps": plan.substeps}
    options |= {"clock": history.clock, "skip_stale": False, "columns": columns}
    whole = Spell(0, history.first_origin, rows - 1)
    if not model.priors:
        yield _known(model, seed, options), whole, {}
    elif plan.method in ONLINE:
        learned = [name + end for name in model.priors for end in ("", "_lo", "_hi")]
        options |= {"columns": columns + learned} | ({"window": plan.window} if plan.window else {})
        learner = StorvikFilter if plan.method == "storvik" else PracticalFilter
        yield learner(model, seed=seed, **options), whole, {}
    else:
        found = None
        for spell in plan.spells(history.first_origin, rows):
            found = estimate(model, history, plan, spell, found)
            live = _known(found.model, plan.seed_for(spell.first), options)
            yield live, spell._replace(since=max(spell.first - _RUN_IN, 0)), found.columns


def _known(model: Model, seed: int, options: dict[str, Any]) -> Filter:
    if is_exact_for(model):
        return KalmanFilter(
            model, seed=seed, **{x: options[x] for x in options if x != "particles"}
        )
    return AuxiliaryFilter(model, seed=seed, **options)


def _follow(live: Any, spell: Spell, params: dict[str, float], record: Record) -> None:
    history, paths = record.history, record.plan.paths
    live.run(history.series.iloc[spell.since : spell.first + 1])
    coming = history.series.iloc[spell.first + 1 : spell.last + 1]
    for row, (time, observed) in enumerate(coming.items(), spell.first + 1):
        record.forecast(row - 1, lambda steps: live.forecast(steps * history.dt, paths).returns)
        found = vars(live.update(time, observed))
        state = {name: found[name] for name in live.columns}
        exact = {"log_score": state.pop("loglik"), "pit": state.pop("pit")}
        record.arrive(row, state | params, **exact)
