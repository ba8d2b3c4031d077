"""Keeping one symbol's rows, and refusing to mix several."""

import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np
import pandas as pd

from streams.errors import ReadError, listing, quoted
from streams.files import names
from streams.files.columns import Column
from streams.files.dates import is_clock, is_stamp
from streams.files.table import Batch, Dropped, Table

_SIDES = {"buy", "sell", "b", "s", "bid", "ask", "true", "false"}


def columns_headed_by(columns: list[Column], symbol: str) -> list[Column]:
    """The symbol's own columns, where symbols stand side by side."""
    wanted = symbol.casefold()

    def is_headed(label: str) -> bool:
        parts = label.casefold().replace("_", " ").replace(".", " ").split()
        return wanted == label.casefold() or wanted in parts

    headed = [column for column in columns if any(map(is_headed, column.labels))]
    if not headed:
        raise ReadError(
            f"no row or column has the symbol {quoted(symbol)}; check or leave out --symbol"
        )
    return headed


def find_symbol_column(table: Table, columns: list[Column], symbol: str) -> Column | None:
    """The column in whose rows the symbol stands."""
    named = named_symbol_columns(columns)
    searched = named + [c for c in columns if c.examples and _could_label(c) and c not in named]
    for batch in table.scan() if searched else ():
        for column in searched:
            if _spellings(symbol, batch.columns[column.position]):
                return column
    if named:
        found = listing(_symbols(table.scan(), named[0]))
        raise ReadError(f"no row has the symbol {quoted(symbol)}; give --symbol one of {found}")
    return None


def named_symbol_columns(columns: list[Column]) -> list[Column]:
    return [
        column
        for column in columns
        if column.is_called(names.SYMBOL_NAMES)
        or (column.is_called(names.TEXT_SYMBOL_NAMES) and holds_labels(column))
    ]


def likely_symbol_columns(
    columns: list[Column], times: tuple[Column, ...], values: Column
) -> list[Column]:
    """Columns that are named like symbols, or else that split the rows as symbols would."""
    others = [column for column in columns if column is not values]
    return named_symbol_columns(others) or [
        column
        for column in others
        if (holds_labels(column) or names.is_maturity_name(column.name))
        and _splits_series(column, times, values)
    ]


def keep_symbol(
    batches: Iterable[Batch], column: Column, symbol: str, dropped: Dropped
) -> Iterator[Batch]:
    for batch in batches:
        cells = batch.columns[column.position]
        spellings = _spellings(symbol, cells)
        kept = batch.where([cell in spellings for cell in cells])
        dropped["other symbol"] += len(batch.lines) - len(kept.lines)
        yield kept


def refuse_mixed_symbols(batches: Iterator[Batch], columns: list[Column]) -> Iterator[Batch]:
    seen: dict[Column, set[str]] = {column: set() for column in columns}
    for batch in batches:
        for column, symbols in seen.items():
            symbols.update(filter(None, batch.columns[column.position]))
            if len(set(map(folded, symbols))) > 1:
                symbols.update(_symbols(batches, column))
                raise ReadError(
                    f"{quoted(column.name)} holds several symbols: {listing(sorted(symbols))}; "
                    "choose one with --symbol"
                )
        yield batch


class SymbolCodes:
    """Numbers for the symbols of a column, in the order of their first rows."""

    def __init__(self, columns: list[Column]) -> None:
        self.column = max(columns, key=lambda column: len(set(column.cells)))
        self.names: list[str] = []
        self._by_folded: dict[str, int] = {}
        self.encode([cell for cell in self.column.cells if cell])

    def encode(self, cells: Sequence[str]) -> list[int]:
        """A blank stands for the only symbol, and is -1 where there are several."""
        codes = {}
        for cell in filter(None, dict.fromkeys(cells)):
            codes[cell] = self._by_folded.setdefault(folded(cell), len(self.names))
            if codes[cell] == len(self.names):
                self.names.append(cell)
        codes[""] = 0 if len(self.names) <= 1 else -1
        return [codes[cell] for cell in cells]


def _symbols(batches: Iterator[Batch], column: Column) -> list[str]:
    """The symbols in the next few batches: enough for a message."""
    found = {cell for batch in islice(batches, 10) for cell in batch.columns[column.position]}
    return sorted(found - {""})


def folded(symbol: str) -> str:
    return unicodedata.normalize("NFKC", symbol).casefold()


def _spellings(symbol: str, cells: Iterable[str]) -> set[str]:
    wanted = folded(symbol)
    return {cell for cell in set(cells) if folded(cell) == wanted}


def holds_labels(column: Column) -> bool:
    if column.is_numeric or column.mostly(is_stamp) or column.mostly(is_clock):
        return False
    return not set(map(folded, column.examples)) <= _SIDES


def _could_label(column: Column) -> bool:
    return not column.is_numeric or names.is_maturity_name(column.name)


def _splits_series(column: Column, times: tuple[Column, ...], values: Column) -> bool:
    count = len(values.numbers)
    rows = pd.DataFrame({"label": column.cells[:count], "value": values.numbers})
    rows["time"] = list(zip(*(part.cells[:count] for part in times), strict=True)) or range(count)
    rows = rows[(rows["label"] != "") & rows["value"].notna()]
    if not 1 < rows["label"].nunique() <= len(rows) / 2:
        return False
    is_panel = rows.duplicated("time", keep=False).mean() > 0.8
    if is_panel and not rows.duplicated(["time", "label"]).any():
        return True
    # Ticks of several symbols share no stamps, but the level leaps whenever the label changes.
    across = rows["value"].diff().abs()[rows["label"] != rows["label"].shift()].median()
    within = rows.groupby("label")["value"].diff().abs().median()
    return bool(across > max(10 * within, 0.02 * np.median(np.abs(rows["value"]))))
