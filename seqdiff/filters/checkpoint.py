"""Filters on disk."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from seqdiff.clocks import Clock
from seqdiff.errors import InputError
from seqdiff.filters import cloud_table, known, lag_chains, particle, practical, storvik, tick
from seqdiff.filters.base import Filter
from seqdiff.filters.curves import anchor, kalman, learner, particles, past
from seqdiff.filters.kalman import KalmanFilter
from seqdiff.kernels.curves.panel import Quotes
from seqdiff.kernels.kalman import Belief
from seqdiff.kernels.nodes import Nodes
from seqdiff.models.contract import Model
from seqdiff.rows import daily_pattern, intraday, prints, sides, timeline, trade_time
from seqdiff.storage.archive import Format
from seqdiff.storage.codec import OwnClasses


class Checkpoint(NamedTuple):
    """Filters by symbol, and what a command needs to go on with its feed and its output."""

    filters: Mapping[str | None, Filter]
    run: Mapping[str, Any] | None = None

    def save(self, path: str | PathLike[str]) -> None:
        FORMAT.save(Path(path), self)


# Every filter, and every record in a filter's memory. The names are in users' files: a class may
# move or be renamed, and its name here may not. `Format` says how to change what one holds.
FORMAT = Format(
    "checkpoint",
    version=1,
    classes={
        "checkpoint": Checkpoint,
        "sir filter": known.SIRFilter,
        "auxiliary filter": known.AuxiliaryFilter,
        "storvik filter": storvik.StorvikFilter,
        "practical filter": practical.PracticalFilter,
        "tick filter": tick.TickFilter,
        "kalman filter": KalmanFilter,
        "belief": Belief,
        "curve kalman": kalman.CurveKalman,
        "curve particles": particles.CurveParticles,
        "curve learner": learner.CurveLearner,
        "row": timeline.Row,
        "sides": sides.Sides,
        "tracked": sides.Tracked,
        "nodes": Nodes,
        "cloud": cloud_table.Snapshot,
        "leg": particle._Leg,
        "stretch": lag_chains.Stretch,
        "tuning": lag_chains.Tuning,
        "storvik progress": storvik._Progress,
        "practical progress": practical._Progress,
        "tick progress": tick._Progress,
        "session": intraday.Session,
        "prints": prints.Prints,
        "price grid": prints.PriceGrid,
        "trade time": trade_time.TradeTime,
        "daily pattern": daily_pattern.DailyPattern,
        "today": daily_pattern.Today,
        "curve past": past.Past,
        "curve frozen": past.Frozen,
        "quotes": Quotes,
        "anchor": anchor.Anchor,
    },
)


def read(path: Path, own: OwnClasses) -> Checkpoint:
    return Checkpoint(*FORMAT.load(path, own))


def load(
    path: str | PathLike[str],
    model: type[Model] | None = None,
    clock: type[Clock] | None = None,
    *,
    symbol: str | None = None,
) -> Filter:
    """Open what a filter's `save` or `seqdiff filter --checkpoint` wrote.

    The filter goes on bit for bit as the saved one would have. No code is stored or run.

    Args:
        path: the checkpoint.
        model: the model's class, if it is your own.
        clock: the clock's class, if it is your own.
        symbol: which filter, if the command followed several symbols.
    """
    filters = read(Path(path), OwnClasses(model, clock)).filters
    if symbol is None and len(filters) == 1:
        return next(iter(filters.values()))
    if symbol in filters:
        return filters[symbol]
    if not filters:
        raise InputError(f"{path} was written before the first row, and holds no filter yet")
    if None in filters:
        raise InputError(f"{path} holds one filter, which has no symbol: drop symbol=")
    raise InputError(f"{path} holds {', '.join(map(str, filters))}: give one of them as symbol=")
