"""Settling whether a point or a comma is the decimal mark."""

import re
from collections.abc import Iterable

from streams.errors import UndecidedError, quoted
from streams.files.columns import Column
from streams.files.numbers import parse_number, plain_numbers
from streams.files.table import Table

_HUNDREDS = re.compile(r"[1-9]\d\d")


def settle_decimal(
    table: Table, values: tuple[Column, ...], columns: list[Column], given: str | None
) -> str:
    """Go by the first value that only one mark explains, then by the other columns."""
    holds_true_numbers = table.format != "csv" and all(
        plain_numbers(column.examples) is not None for column in values
    )
    if holds_true_numbers:
        return "."
    if given:
        return given
    doubt: tuple[int, str] | None = None
    has_hundreds = False
    for batch in table.scan():
        for column in values:
            for line, cell in zip(batch.lines, batch.columns[column.position], strict=True):
                if "." not in cell and "," not in cell:
                    has_hundreds = has_hundreds or bool(_HUNDREDS.search(cell))
                elif mark := _only_mark(cell):
                    return mark
                elif doubt is None and parse_number(cell, ".") is not None:
                    doubt = line, cell
    if doubt is None:
        return "."
    line, cell = doubt
    marks = _marks(cell for column in columns if column.is_numeric for cell in column.examples)
    if len(marks) == 1:
        return marks.pop()
    # 1.234 has three decimals, unless semicolons or a neighbour such as 987 hint at thousands.
    if "." in cell and table.separator != ";" and not has_hundreds:
        return "."
    raise UndecidedError(
        line,
        f"{quoted(cell)} could be {parse_number(cell, '.'):g} or {parse_number(cell, ','):g}; "
        "give the decimal mark with --decimal . or --decimal ,",
    )


def _only_mark(cell: str) -> str | None:
    fitting = [mark for mark in ".," if parse_number(cell, mark) is not None]
    return fitting[0] if len(fitting) == 1 else None


def _marks(cells: Iterable[str]) -> set[str]:
    return {mark for cell in cells if (mark := _only_mark(cell))}
