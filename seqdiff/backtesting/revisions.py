"""Tables that set what was known of one series at the time against hindsight."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from seqdiff.backtesting import jumps
from seqdiff.backtesting.history import History
from seqdiff.backtesting.tables import STATE_COLUMNS, NamedTables, keyed_table, stacked
from seqdiff.compiler.loop import Array
from seqdiff.models.contract import Model


def revisions(
    walks: Mapping[str, NamedTables], history: History, truth: Array | None
) -> NamedTables:
    """`truth` is the number of jumps before each row, where that is known."""
    scored = slice(history.first_origin + 1, None)
    states = {name: _states(x, history, scored) for name, x in walks.items()}
    ratios, bar = jumps.lee_mykland(history.changes, history.dt)
    moves = {"move": history.changes, "lee_mykland": ratios, "flagged": np.abs(ratios) > bar}
    facts = pd.DataFrame(moves | ({} if truth is None else {"true": truth}), history.series.index)
    jumping = {name: x for name, x in states.items() if "jump_prob" in x and x["jump_prob"].any()}
    return {
        "states": stacked(states, "model"),
        "revisions": keyed_table(
            {name: _revision(x) for name, x in states.items() if "smoothed_vol" in x}, ["model"]
        ),
        "jumps": stacked({name: _events(x, facts[scored]) for name, x in jumping.items()}, "model"),
    } | ({} if truth is None else _against_truth(jumping, facts[scored]))


def parameter_paths(
    walks: Mapping[str, NamedTables], models: Mapping[str, Model], history: History
) -> pd.DataFrame:
    times = history.series.index[history.first_origin + 1 :]
    paths = {
        (name, x): _path(walks[name], x, list(model.priors), times)
        for name, model in models.items()
        if name in walks
        for x in model.priors
    }
    return stacked(paths, "model", "parameter")


def _states(walk: NamedTables, history: History, scored: slice) -> pd.DataFrame:
    parts = [walk["filtered"].filter(STATE_COLUMNS)]
    if "smoothed" in walk:
        parts.append(walk["smoothed"][scored].add_prefix("smoothed_").reset_index(drop=True))
    return pd.concat(parts, axis=1).set_axis(history.series.index[scored])


def _revision(states: pd.DataFrame) -> dict[str, float]:
    change = states["smoothed_vol"] / states["vol"] - 1
    found = {"mean": change.mean(), "rms": np.sqrt((change**2).mean())}
    then, later = states["jump_prob"] > 0.5, states["smoothed_jump_prob"] > 0.5
    return found | {
        "largest": change.to_numpy()[np.argmax(np.abs(change))],
        "jumps_kept": int((then & later).sum()),
        "jumps_withdrawn": int((then & ~later).sum()),
        "jumps_added": int((~then & later).sum()),
    }


def _path(walk: NamedTables, name: str, names: list[str], times: "pd.Index[float]") -> pd.DataFrame:
    path = walk["filtered"][[name, f"{name}_lo", f"{name}_hi"]]
    path = path.set_axis(["estimate", "lo", "hi"], axis=1).set_axis(times)
    if "posterior" not in walk:
        return path
    batch = walk["posterior"].iloc[names.index(name)]
    return path.assign(**{f"batch_{x}": batch[x] for x in ("mean", "lo", "hi")})


def _events(states: pd.DataFrame, facts: pd.DataFrame) -> pd.DataFrame:
    """The rows at which anyone saw a jump."""
    seen = states.filter(like="jump_").join(facts)
    called = (seen.filter(like="jump_prob") > 0.5).any(axis=1) | seen["flagged"]
    return seen[called | (seen.get("true", 0) > 0)]


def _against_truth(jumping: NamedTables, facts: pd.DataFrame) -> NamedTables:
    known = facts[["move", "true"]].notna().all(axis=1)
    truth = (facts["true"][known] > 0).to_numpy()
    chances = {
        (name, view): states[column][known].to_numpy()
        for name, states in jumping.items()
        for view, column in (("filtered", "jump_prob"), ("smoothed", "smoothed_jump_prob"))
        if column in states
    }
    calibrations = {key: jumps.calibration(x, truth) for key, x in chances.items()}
    chances["lee-mykland", "filtered"] = facts["flagged"][known].to_numpy(float)
    found = {key: jumps.detection(x, truth) for key, x in chances.items()}
    return {
        "detection": keyed_table(found, ["model", "view"]),
        "jump_calibration": stacked(calibrations, "model", "view"),
    }
