"""Choosing the column of values."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from streams.errors import ReadError, listing
from streams.files import names
from streams.files.columns import Column, find_column
from streams.files.dates import is_clock, is_stamp

_WIDEST_SPREAD = 0.005


@dataclass(frozen=True)
class ValueChoice:
    columns: tuple[Column, ...]
    """One column, or the bid and the ask."""
    assumptions: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.columns[0].name if len(self.columns) == 1 else "mid"


def choose_values(columns: list[Column], wanted: str | None) -> ValueChoice:
    """Choose among the columns that do not hold the time."""
    if wanted is not None:
        if wanted.casefold() == "mid" and not any(c.is_called(["mid"]) for c in columns):
            quotes = _named_quotes(columns)
            if quotes:
                return ValueChoice(quotes)
        return ValueChoice((find_column(columns, wanted, "--column"),))
    columns = [c for c in columns if c.is_numeric or not (c.mostly(is_stamp) or c.mostly(is_clock))]
    numeric = [column for column in columns if column.is_numeric]
    if found := next(filter(None, _named_candidates(columns)), None):
        return _the_only(found)
    if len(numeric) > 1:
        numeric = [c for c in numeric if not (c is columns[0] and c.is_row_counter)]
    return _by_weaker_signs(numeric, columns)


def _by_weaker_signs(numeric: list[Column], columns: list[Column]) -> ValueChoice:
    # Letters mean price or close only beside their like: a, b and c may be three series.
    letters = {key for column in columns for key in column.keys if len(key) == 1}
    if letters & set("oOhHqvVsST"):
        for tier in names.LETTER_VALUE_TIERS:
            if found := [column for column in numeric if column.is_called(tier)]:
                return _the_only(found)
    if (quotes := _named_quotes(numeric)) and (quotes[0].keys - letters or letters & set("sS")):
        return ValueChoice(quotes)
    for tier in names.FALLBACK_VALUE_TIERS:
        if found := [column for column in numeric if column.is_called(tier)]:
            return _the_only(found)
    if not any(column.labels for column in numeric) and (choice := _by_shape(numeric)):
        return choice
    candidates = [c for c in numeric if not names.is_quantity_name(c.name)]
    if len(columns) == 1:
        candidates = columns
    if not candidates:
        raise ReadError(
            "found no column of prices or rates"
            + (f"; give --column one of {listing(c.name for c in columns)}" if columns else "")
        )
    return _the_only(candidates)


def _named_candidates(columns: list[Column]) -> Iterator[list[Column]]:
    for tier in names.VALUE_TIERS:
        yield [column for column in columns if column.is_called(tier)]
    for tier in names.VALUE_TIERS:
        yield [c for c in columns if c.is_numeric and names.mentions(c.name, tier)]


def _named_quotes(columns: list[Column]) -> tuple[Column, ...]:
    bids = [column for column in columns if column.is_called(names.BID_NAMES)]
    asks = [column for column in columns if column.is_called(names.ASK_NAMES)]
    return (*bids, *asks) if len(bids) == len(asks) == 1 else ()


def _the_only(candidates: list[Column]) -> ValueChoice:
    if len(candidates) > 1:
        raise ReadError(
            f"the values could be in any of {listing(column.name for column in candidates)}; "
            "choose one with --column, by name or number"
        )
    return ValueChoice((candidates[0],))


def _by_shape(numeric: list[Column]) -> ValueChoice | None:
    """Without a header, know bars and quotes by the inequalities that they keep."""
    if len(numeric) >= 4:
        first, high, low, close = (column.numbers for column in numeric[:4])
        complete = ~np.isnan(first + high + low + close)
        inside = (low <= np.minimum(first, close)) & (np.maximum(first, close) <= high)
        if complete.any() and inside[complete].mean() >= 0.98:
            note = "no header: the columns look like open, high, low, close (--column changes this)"
            return ValueChoice((numeric[3],), (note,))
    if len(numeric) >= 2:
        bid, ask = (column.numbers for column in numeric[:2])
        narrow = np.abs(ask - bid) <= _WIDEST_SPREAD * np.abs(bid)
        one_sided = max((bid <= ask).mean(), (ask <= bid).mean())
        if min(narrow.mean(), one_sided) >= 0.98:
            note = "no header: the columns look like bid and ask (--column changes this)"
            return ValueChoice((numeric[0], numeric[1]), (note,))
    return None
