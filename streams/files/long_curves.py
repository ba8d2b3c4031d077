"""Curves written with one yield a row, beside a column that gives its maturity."""

from collections.abc import Iterator
from dataclasses import replace

from streams.errors import LineError, ReadError, quoted
from streams.files import names
from streams.files.columns import Column, table_columns
from streams.files.limits import check_width
from streams.files.maturities import is_maturity
from streams.files.options import ReadOptions
from streams.files.symbols import find_symbol_column, keep_symbol
from streams.files.table import Batch, Dropped, Table, in_batches
from streams.files.time_choice import choose_time_columns
from streams.files.value_choice import choose_values


def maturity_column(columns: list[Column]) -> Column | None:
    """None too for the maturity of one bond or option, which shrinks from row to row."""
    for column in columns:
        is_named = names.is_maturity_name(column.name) and column.mostly(is_maturity)
        if is_named and 1 < len(set(column.cells)) <= len(column.cells) / 2:
            return column
    return None


def widened(table: Table, options: ReadOptions) -> tuple[Table, ReadOptions]:
    """The table with one curve a row, and the options that are left to apply."""
    columns = table_columns(table)
    maturity = maturity_column(columns)
    if maturity is None:
        return table, options
    times = choose_time_columns(columns, options.time_column, options.column)
    if not times:
        raise ReadError("no column tells which yields make up one curve; give --time-column")
    others = [column for column in columns if column is not maturity and column not in times]
    values = choose_values(others, options.column).columns[0]
    batches = table.read(dropped := Dropped())
    if options.symbol and (symbols := find_symbol_column(table, others, options.symbol)):
        batches = keep_symbol(batches, symbols, options.symbol, dropped)
    curves: dict[tuple[str, ...], tuple[int, dict[str, str]]] = {}
    for batch in batches:
        cells = (batch.columns[column.position] for column in (maturity, values, *times))
        for line, term, value, *time in zip(batch.lines, *cells, strict=True):
            _, curve = curves.setdefault(tuple(time), (line, {}))
            if curve.setdefault(term, value) != value:
                raise LineError(
                    line,
                    f"a second yield for {quoted(term)} at {quoted(' '.join(time))}; "
                    "remove it, or choose one curve with --symbol",
                )
    terms = list(dict.fromkeys(term for _, curve in curves.values() for term in curve))
    check_width(len(terms))
    rows = [
        (line, [*time, *(curve.get(term, "") for term in terms)])
        for time, (line, curve) in curves.items()
    ]
    labels = [*(column.labels for column in times), *((term,) for term in terms)]

    def wide_batches(counted: Dropped) -> Iterator[Batch]:
        counted.update(dropped)
        return in_batches(rows, len(labels))

    wide = replace(
        table,
        labels=labels,
        batches=wide_batches,
        titles=(*table.titles, maturity.name),
        assumptions=(*table.assumptions, f"{values.name} gathered by {maturity.name} into curves"),
        read_on=None,
    )
    time_column = options.time_column and ",".join(column.name for column in times)
    return wide, replace(options, column=None, symbol=None, time_column=time_column)
