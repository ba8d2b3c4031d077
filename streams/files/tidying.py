"""Repairs that take all of a file's rows at once. Each adds to the account of the reading."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from streams.errors import LineError
from streams.files.dates import DAY, HOUR
from streams.files.observations import Observations
from streams.files.spool import are_few
from streams.files.stamps import NO_OFFSET
from streams.files.table import Dropped

_SNAPSHOT = "stray snapshot"


def live_rows_as_dates(rows: Observations, dropped: Dropped, notes: list[str]) -> Observations:
    """Among dates, a row with a time and an offset is a quote of a day that was not yet over."""
    order, is_within = _by_symbol(rows)
    is_live = rows["offset"] != NO_OFFSET
    notes.append(
        f"line {rows['line'][is_live].min()} has a time of day among dates, and is taken as its "
        "date's close unless that date has one"
    )
    rows["time"] -= rows["time"] % DAY
    rows["offset"] = NO_OFFSET
    ties = np.flatnonzero(is_within & (np.diff(rows["time"][order]) == 0))
    spare = np.where(is_live[order[ties]], order[ties], order[ties + 1])
    kept = np.delete(rows, spare[is_live[spare]])
    dropped[_SNAPSHOT] += len(rows) - len(kept)
    return kept


def without_snapshots(rows: Observations, dropped: Dropped, notes: list[str]) -> Observations:
    """Where rows come daily at one hour, of two within half a day keep the nearer to that hour."""
    clocks = rows["time"] % DAY
    usual = int(np.median(clocks[clocks // HOUR == np.bincount(clocks // HOUR).argmax()]))

    def distances(times: NDArray[np.int64]) -> NDArray[np.int64]:
        return np.abs((times - usual + DAY // 2) % DAY - DAY // 2)

    if np.mean(distances(rows["time"]) <= 1.5 * HOUR) < 0.8:  # sparse trades, and no snapshots
        return rows
    kept, lines = rows, []
    while True:
        order, is_within = _by_symbol(kept)
        steps, off = np.diff(kept["time"][order]), distances(kept["time"][order])
        pairs = np.flatnonzero(is_within & (steps > 0) & (steps < DAY // 2))
        if not len(pairs):
            break
        strays = order[pairs + (off[pairs + 1] > off[pairs])]
        lines += kept["line"][strays].tolist()
        kept = np.delete(kept, strays)
    if not are_few(count := len(rows) - len(kept), len(kept)):
        return rows
    dropped[_SNAPSHOT] += count
    more = f" and {count - 1:,} more" if count > 1 else ""
    notes.append(f"left out line {min(lines)}{more}: a snapshot between rows that come daily")
    return kept


def _by_symbol(rows: Observations) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """The order that brings each symbol's rows together, and which of its steps stay within one."""
    order = np.argsort(rows["symbol"], kind="stable")
    return order, np.diff(rows["symbol"][order]) == 0


def sorted_once_each(rows: Observations, dropped: Dropped, notes: list[str]) -> Observations:
    """A price may return within one stamp, so a repeat is the row above again, or a later run's."""
    falls = np.append(False, np.diff(rows["time"]) < 0)
    order = np.lexsort((rows["symbol"], rows["time"]))
    rows, runs = rows[order], pd.Series(np.cumsum(falls)[order])
    numbers = [rows[name] for name in ("value", "beside") if name in (rows.dtype.names or ())]
    cells = pd.DataFrame(np.column_stack(numbers)).assign(time=rows["time"], symbol=rows["symbol"])
    kinds = cells.groupby(list(cells), dropna=False, sort=False).ngroup()
    is_repeat = ((runs != runs.groupby(kinds).transform("first")) | (kinds.diff() == 0)).to_numpy()
    dropped["repeated"] += int(is_repeat.sum())
    rows, runs = rows[~is_repeat], runs[~is_repeat]
    is_tie = (np.diff(rows["time"]) == 0) & (np.diff(rows["symbol"]) == 0)
    if len(clashes := np.flatnonzero(is_tie & (np.diff(runs) != 0))):
        first, second = sorted(rows["line"][clashes[0] : clashes[0] + 2])
        if rows["time"].dtype == np.int64 and not (rows["time"] % DAY).any():
            raise LineError(
                int(second),
                f"the date of line {first} comes again with another value; remove one of the "
                "rows, or choose with --symbol if they mix several series",
            )
        notes.append(f"{len(clashes):,} times come again with other values, as on line {second}")
    return rows
