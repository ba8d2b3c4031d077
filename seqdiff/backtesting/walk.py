"""Walks a model along a history, with parameters that are fixed, refitted or learned online."""

from collections.abc import Iterator
from typing import Any

from seqdiff.backtesting.estimates import estimate
from seqdiff.backtesting.history import History
from seqdiff.backtesting.plan import ONLINE, Plan, Spell
from seqdiff.backtesting.record import Record, Tables
from seqdiff.filters.base import Filter
from seqdiff.filters.known import AuxiliaryFilter
from seqdiff.filters.practical import PracticalFilter
from seqdiff.filters.storvik import StorvikFilter
from seqdiff.models.contract import Model

_STATE = ("vol", "jump_prob", "jump_size")
# After a refit the filter starts again this many rows back, which is long enough to forget.
_RUN_IN = 750


def walk_model(model: Model, history: History, plan: Plan) -> Tables:
    record = Record(history, plan)
    for live, spell, params in _filters(model, history, plan):
        _follow(live, spell, params, record)
    return record.tables()


def _filters(
    model: Model, history: History, plan: Plan
) -> Iterator[tuple[Filter, Spell, dict[str, float]]]:
    """Each filter in turn, with its rows and the estimates that it was given."""
    rows, columns = len(history.values), ["loglik", "pit", *_STATE]
    options: dict[str, Any] = {"particles": plan.particles, "substeps": plan.substeps}
    options |= {"clock": history.clock, "skip_stale": False}
    whole = Spell(0, history.first_origin, rows - 1)
    if not model.priors:
        yield AuxiliaryFilter(model, seed=plan.seed_for(0), columns=columns, **options), whole, {}
    elif plan.method in ONLINE:
        columns += [name + end for name in model.priors for end in ("", "_lo", "_hi")]
        options |= {"window": plan.window} if plan.window else {}
        learner = StorvikFilter if plan.method == "storvik" else PracticalFilter
        yield learner(model, seed=plan.seed_for(0), columns=columns, **options), whole, {}
    else:
        found = None
        for spell in plan.spells(history.first_origin, rows):
            found, seed = estimate(model, history, plan, spell, found), plan.seed_for(spell.first)
            live = AuxiliaryFilter(found.model, seed=seed, columns=columns, **options)
            yield live, spell._replace(since=max(spell.first - _RUN_IN, 0)), found.columns


def _follow(live: Filter, spell: Spell, params: dict[str, float], record: Record) -> None:
    history, paths = record.history, record.plan.paths
    live.run(history.series.iloc[spell.since : spell.first + 1])
    coming = history.series.iloc[spell.first + 1 : spell.last + 1]
    for row, (time, observed) in enumerate(coming.items(), spell.first + 1):
        record.forecast(row - 1, lambda steps: live.forecast(steps * history.dt, paths).returns)
        found = vars(live.update(time, observed))
        state = {name: found[name] for name in live.columns[2:]}
        record.arrive(row, state | params, log_score=found["loglik"], pit=found["pit"])
