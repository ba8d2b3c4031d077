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
from streams.files.table import Batch, Dropped

Observations = NDArray[Any]
"""A structured array of line, time, offset, symbol and value.

A time is nanoseconds or a plain number, and the value of a curve is a row of yields. The field
`beside` holds any further columns.
"""


def parse_observations(
    batches: Iterator[Batch], plan: Plan, dropped: Dropped
) -> Iterator[Observations]:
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
    fields: list[Any] = [
        ("line", np.int64),
        ("time", time_type),
        ("offset", np.int64),
        ("symbol", np.int64),
        ("value", np.float64, (len(plan.values.columns),) if plan.maturities else ()),
        *([("beside", np.float64, (len(plan.beside),))] if plan.beside else []),
    ]
    observations = np.zeros(len(batch.lines), fields)
    observations["line"] = batch.lines
    observations["offset"] = NO_OFFSET
    if plan.stamps:
        observations["time"], observations["offset"] = plan.stamps.read(batch)
    elif plan.times:
        observations["time"] = _plain_times(batch, plan)
    cells = (batch.columns[column.position] for column in plan.values.columns)
    sides = np.array([parse_numbers(column, batch.lines, plan.decimal) for column in cells])
    plan.codes.blank(sides)
    if plan.maturities:
        observations["value"] = sides.T
        is_missing_value = np.isnan(sides).all(axis=0)
    else:
        observations["value"] = sides[0] if len(sides) == 1 else (sides[0] + sides[1]) / 2
        is_missing_value = np.isnan(observations["value"])
    for at, (column, missing) in enumerate(plan.beside.values()):
        numbers = parse_numbers(batch.columns[column.position], batch.lines, plan.decimal)
        missing.blank(numbers)
        observations["beside"][:, at] = numbers
        is_missing_value &= np.isnan(numbers)
    dropped["missing value"] += int(is_missing_value.sum())
    kept: Observations = observations[~is_missing_value]
    if plan.symbols:
        codes = np.array(plan.symbols.encode(batch.columns[plan.symbols.column.position]))
        kept["symbol"] = codes[~is_missing_value]
        dropped["missing symbol"] += int((kept["symbol"] < 0).sum())
        kept = kept[kept["symbol"] >= 0]
    return kept


def by_symbol(rows: Observations) -> tuple[Observations, NDArray[np.bool_]]:
    """Each symbol's rows together, and which steps from row to row stay within a symbol."""
    if rows["symbol"].any():
        rows = rows[np.argsort(rows["symbol"], kind="stable")]
    return rows, rows["symbol"][1:] == rows["symbol"][:-1]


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
