"""Parsing the rows of a table into arrays of observations, in file order."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streams.errors import LineError, quoted
from streams.files.numbers import is_missing, parse_number, parse_numbers
from streams.files.plan import Plan
from streams.files.stamps import NO_OFFSET
from streams.files.symbols import keep_symbol, refuse_mixed_symbols
from streams.files.table import Batch, Dropped, Table

Observations = NDArray[Any]
"""A structured array of line, time, offset and value. A time is nanoseconds or a plain number."""


def parse_observations(table: Table, plan: Plan, dropped: Dropped) -> Iterator[Observations]:
    batches = table.batches(dropped)
    if plan.selection:
        batches = keep_symbol(batches, *plan.selection, dropped)
    for batch in refuse_mixed_symbols(batches, plan.symbol_columns):
        if len(observations := _parse_batch(batch, plan, dropped)):
            yield observations


def _parse_batch(batch: Batch, plan: Plan, dropped: Dropped) -> Observations:
    if plan.times:
        has_time = [not is_missing(cell) for cell in batch.columns[plan.times[0].position]]
        dropped["missing time"] += has_time.count(False)
        batch = batch.where(has_time)
    time_type = np.int64 if plan.stamps else np.float64
    fields = [("line", np.int64), ("time", time_type), ("offset", np.int64), ("value", np.float64)]
    observations = np.zeros(len(batch.lines), fields)
    observations["line"] = batch.lines
    observations["offset"] = NO_OFFSET
    if plan.stamps:
        observations["time"], observations["offset"] = plan.stamps.read(batch)
    elif plan.times:
        observations["time"] = _plain_times(batch, plan)
    sides = [
        parse_numbers(batch.columns[column.position], batch.lines, plan.decimal)
        for column in plan.values.columns
    ]
    observations["value"] = sides[0] if len(sides) == 1 else (sides[0] + sides[1]) / 2
    is_missing_value = np.isnan(observations["value"])
    dropped["missing value"] += int(is_missing_value.sum())
    kept: Observations = observations[~is_missing_value]
    return kept


def _plain_times(batch: Batch, plan: Plan) -> list[float]:
    # Whole-number values say nothing of the decimal mark, so the times may still show a comma.
    cells = batch.columns[plan.times[0].position]
    decimal = "," if any(cell.startswith("0,") for cell in plan.times[0].examples) else plan.decimal
    times = []
    for line, cell in zip(batch.lines, cells, strict=True):
        if (time := parse_number(cell, decimal)) is None:
            raise LineError(
                line, f"the time {quoted(cell)} is not a number; correct it, or see --time-column"
            )
        times.append(time)
    return times
