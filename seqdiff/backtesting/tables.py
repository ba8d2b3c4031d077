"""Named tables, in which the parts of a backtest hand over their results."""

import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd

NamedTables = dict[str, pd.DataFrame]
STATE_COLUMNS = ("vol", "jump_prob", "jump_size")


def keyed_table(rows: Mapping[Any, Mapping[Any, Any]], names: list[str]) -> pd.DataFrame:
    if not rows:
        return pd.DataFrame()
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows)).set_names(names))


def stacked(frames: Mapping[Any, pd.DataFrame], *names: str) -> pd.DataFrame:
    filled = {key: frame for key, frame in frames.items() if len(frame)}
    with warnings.catch_warnings():
        # Times with a zone and times without need no order among them.
        warnings.filterwarnings("ignore", ".*sort order is undefined")
        return pd.concat(filled, names=list(names)) if filled else pd.DataFrame()
