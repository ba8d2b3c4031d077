"""Noticing a second symbol in a column that nothing marked as one of symbols."""

import re

from streams.errors import ReadError, quoted
from streams.files.columns import Column
from streams.files.numbers import parse_number
from streams.files.plan import Plan
from streams.files.symbols import holds_labels
from streams.files.table import Batch

_TICKER = re.compile(r"[A-Z][A-Z0-9./_=-]{1,30}")
_LEAP = 0.1


class SymbolWatch:
    """The first rows of a stream may all be of one symbol, and so hide that others will come."""

    def __init__(self, columns: list[Column], plan: Plan) -> None:
        self._plan = plan
        is_settled = plan.symbols or plan.selection
        self._columns = [
            column
            for column in ([] if is_settled else columns)
            if column not in plan.times
            and len(set(column.examples)) == 1
            and _TICKER.fullmatch(column.examples[0])
            and holds_labels(column)
        ]
        self._last_values: dict[Column, str] = {}

    def check(self, batches: list[Batch]) -> None:
        for batch in batches:
            values = batch.columns[self._plan.values.columns[0].position]
            for column in self._columns:
                usual = column.examples[0]
                for label, value in zip(batch.columns[column.position], values, strict=True):
                    if label == usual:
                        self._last_values[column] = value
                    elif _TICKER.fullmatch(label) and self._leaps(column, value):
                        raise ReadError(
                            f"{quoted(column.name)} seems to hold symbols, {quoted(usual)} and "
                            f"{quoted(label)}; choose one with --symbol, or call the column symbol"
                        )

    def _leaps(self, column: Column, value: str) -> bool:
        cells = self._last_values.get(column, ""), value
        before, after = (parse_number(cell, self._plan.decimal) for cell in cells)
        return bool(before and after and abs(after / before - 1) > _LEAP)
