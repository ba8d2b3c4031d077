"""Reading many columns of a file at once, in the order of its rows."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from streams.errors import LineError, ReadError
from streams.files.columns import Column, find_column, table_columns
from streams.files.date_order import settle_date_order
from streams.files.dates import DAY, needs_order, parse_date, split_stamp
from streams.files.decimal_mark import settle_decimal
from streams.files.formats import table_at
from streams.files.missing_codes import MissingCodes
from streams.files.numbers import is_missing, parse_numbers
from streams.files.options import DATE_ORDERS, ReadOptions, missing_numbers
from streams.files.sources import is_file
from streams.files.stamps import MIXED_OFFSETS, NO_OFFSET, StampReader, stamp_reader
from streams.files.symbols import find_symbol_column, keep_symbol
from streams.files.table import Batch, Dropped, Table, notes_of


def column_names(source: str | Path, options: ReadOptions) -> list[str]:
    """Only the first rows are read. What is not a file is left unread, and has none."""
    if not is_file(source):
        return []
    with table_at(source, options) as table:
        return [column.name for column in table_columns(table)]


def read_table(
    source: str | Path, options: ReadOptions, names: Sequence[str], dates: Collection[str]
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Columns of dates, numbers or text, and any assumptions behind them."""
    with table_at(source, options) as table:
        every = table_columns(table)
        columns = {name: find_column(every, name, "it") for name in names}
        dated = {name: columns[name] for name in dates}
        order, notes = _common_order(table, list(dated.values()), options.date_order)
        ordered = replace(options, date_order=order)
        readers = {name: stamp_reader(table, (x,), ordered) for name, x in dated.items()}
        numeric = tuple(x for name, x in columns.items() if x.is_numeric and not readers.get(name))
        decimal = settle_decimal(table, numeric, every, options.decimal)
        codes = MissingCodes(missing_numbers(options.missing) or ())

        def parsed(name: str, batch: Batch) -> Any:
            cells = batch.columns[columns[name].position]
            if reader := readers.get(name):
                return _stamps(reader, batch, options.timezone)
            if columns[name] not in numeric:
                return pd.Series([None if is_missing(x) else x for x in cells], dtype=object)
            codes.blank(numbers := parse_numbers(cells, batch.lines, decimal))
            return pd.Series(numbers)

        batches = table.read(dropped := Dropped())
        if options.symbol is not None:
            if not (symbols := find_symbol_column(table, every, options.symbol)):
                raise ReadError("no column holds that symbol; check or leave out --symbol")
            batches = keep_symbol(batches, symbols, options.symbol, dropped)
        filled = (x.where(_has_any(x, list(dated.values()))) for x in batches)
        parts = [pd.DataFrame({name: parsed(name, x) for name in names}) for x in filled if x.lines]
        if not parts:
            raise ReadError("no row has a date; check the download or export")
        return pd.concat(parts, ignore_index=True), (*table.assumptions, *notes, *notes_of(dropped))


def _has_any(batch: Batch, columns: list[Column]) -> list[bool]:
    rows = zip(batch.lines, *(batch.columns[x.position] for x in columns), strict=True)
    return [not (cells and all(map(is_missing, cells))) for _, *cells in rows]


def _common_order(
    table: Table, columns: list[Column], given: str | None
) -> tuple[str | None, tuple[str, ...]]:
    """One file writes all its dates one way, so any column may settle the order for the others."""
    doubtful = [x for x in columns if any(needs_order(split_stamp(c)[0]) for c in x.examples)]
    if given or not doubtful:
        return given, ()
    cells = {cell for batch in table.scan() for x in doubtful for cell in batch.columns[x.position]}
    dates = [date for cell in cells if needs_order(date := split_stamp(cell)[0])]
    orders = [x for x in DATE_ORDERS if all(parse_date(date, x) is not None for date in dates)]
    return (orders[0], ()) if len(orders) == 1 else settle_date_order(table, doubtful[0])


def _stamps(reader: StampReader, batch: Batch, zone: str | None) -> "pd.Series[Any]":
    is_given = _has_any(batch, list(reader.columns))
    walls, offsets = reader.read(given := batch.where(is_given))
    has_offset = offsets != NO_OFFSET
    if (differs := has_offset != has_offset[:1]).any():
        raise LineError(given.lines[differs.argmax()], MIXED_OFFSETS)
    is_instant = has_offset.all() and (walls % DAY).any()
    stamps = pd.DatetimeIndex((walls - offsets if is_instant else walls).astype("M8[ns]"))
    if is_instant:
        stamps = stamps.tz_localize("UTC").tz_convert(zone or "UTC")
    elif zone:
        stamps = stamps.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    return pd.Series(stamps, np.flatnonzero(is_given)).reindex(range(len(is_given)))
