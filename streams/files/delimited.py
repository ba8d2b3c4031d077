"""Text with cells set apart by commas, semicolons, tabs, bars or spaces."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice

from streams.errors import LineError, ReadError
from streams.files import names
from streams.files.dates import is_clock, is_stamp
from streams.files.grid import grid_of
from streams.files.header import HEAD_ROWS
from streams.files.numbers import is_number
from streams.files.plain_lines import plain_batch
from streams.files.table import Batch, Dropped, Row, Table, rows_in_batch
from streams.files.text import Text

_ONE_COLUMN = "\x1f"  # a separator that never occurs
_WIDE_GAP = "  "
_SEPARATORS = ("\t", ";", "|", ",", _WIDE_GAP, " ")  # in order of preference
_SPACED_CELL = {
    " ": re.compile(r'"[^"]*"|[^ \t\n]+(?: [AP]M\b)?'),
    _WIDE_GAP: re.compile(r'"[^"]*"|[^ \t\n]+(?: [^ \t\n]+)*'),
}
_DECLARATION = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_LINES_SCORED = 40
_CHARACTERS_SCORED = 500


def delimited_table(text: Text, decimal: str | None, table: str | None) -> Table:
    head = [line[:_CHARACTERS_SCORED] for line in islice(text.lines(), HEAD_ROWS)]
    if "".join(head[:5]).lstrip().lower().startswith(("<!doctype", "<html", "<?xml")):
        raise ReadError("the file is a web page or XML, not a table; download it again as CSV")
    declared = _DECLARATION.fullmatch(head[0]) if head else None
    separator = declared[1] if declared else _find_separator(head, decimal)

    def rows() -> Iterator[Row]:
        return islice(_split(text.lines(), separator), 1 if declared else 0, None)

    grid = grid_of(rows, table, keeps_blanks=separator not in _SPACED_CELL)

    def batches(dropped: Dropped) -> Iterator[Batch]:
        first = number = grid.header.last_line + 1
        lines = islice(text.lines(), first - 1, None)
        while block := list(islice(lines, rows_in_batch(grid.width))):
            if not (batch := plain_batch(block, number, separator, grid)):
                break
            yield batch
            number += len(block)
        if number == first:  # a quoted name may run on below the header's first line
            yield from grid.batches(dropped)
        else:
            yield from grid.batches_of(_split(chain(block, lines), separator, number), dropped)

    def read_on(lines: list[str], dropped: Dropped) -> Iterator[Batch]:
        batch = plain_batch(lines, 1, separator, grid)
        return iter([batch]) if batch else grid.batches_of(_split(lines, separator), dropped)

    shown = None if separator == _ONE_COLUMN else separator[0]
    return replace(grid.table("csv"), batches=batches, read_on=read_on, separator=shown)


def header_cells(line: str, separator: str | None, width: int) -> list[str] | None:
    """The cells of a line that names this many columns, with times among them."""
    for way in (" ", _WIDE_GAP) if separator == " " else (separator or _ONE_COLUMN,):
        with suppress(LineError):
            for _, cells in _split([line], way):
                has_times = any(names.is_known(x) and names.is_time_name(x) for x in cells)
                if len(cells) == width and has_times and not any(map(is_stamp, cells)):
                    return cells
    return None


def _split(lines: Iterable[str], separator: str, first: int = 1) -> Iterator[Row]:
    if pattern := _SPACED_CELL.get(separator):
        for number, line in enumerate(lines, first):
            yield number, [cell.strip('"') for cell in pattern.findall(line)]
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = first
    try:
        for cells in reader:
            if first + reader.line_num - 1 > number and _swallows_rows(cells, separator):
                raise csv.Error
            yield number, list(map(str.strip, cells))
            number = first + reader.line_num
    except csv.Error:
        raise LineError(
            number,
            f"a quote is left open, or a cell is over {csv.field_size_limit():,} characters long; "
            "correct the line",
        ) from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Whether a cell that spans lines holds rows of data, rather than a wrapped remark."""
    continued = (line for cell in cells for line in cell.splitlines()[1:])
    return any(_is_datum(part) for line in continued for part in line.split(separator))


def _is_datum(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell) or is_clock(cell)


def _find_separator(head: list[str], decimal: str | None) -> str:
    """The separator that leaves the most digits in cells that make sense."""
    lines = [line for line in head if line.strip()]
    body = lines[-_LINES_SCORED:]
    candidates = [separator for separator in _SEPARATORS if _is_common(separator, body)]
    scores = {separator: _score(body, separator) for separator in (*candidates, _ONE_COLUMN)}
    # A few damaged rows must not hand the choice to a separator that happens to cut them well.
    good = [separator for separator, score in scores.items() if score >= 0.8 * max(scores.values())]
    for separator in good:
        if separator in "\t;|":
            return separator
    best = max(good, key=scores.__getitem__)
    if scores[_ONE_COLUMN] < scores[best]:
        return best
    # 1,5 and 1 500 make sense whole or cut: a header without the separator says which.
    titles = [line for line in lines[:5] if not _is_datum(line.strip().strip('"'))]
    is_whole = best not in titles[-1] if titles else best == decimal
    return _ONE_COLUMN if is_whole else best


def _is_common(separator: str, lines: list[str]) -> bool:
    data = [line.strip(" \n") for line in lines if any(map(str.isdigit, line))]
    return 3 * sum(separator in line for line in data) >= len(data)


def _score(lines: list[str], separator: str) -> int:
    digits = 0
    for line in lines:
        with suppress(LineError):
            for _, cells in _split([line], separator):
                digits += sum(sum(map(str.isdigit, cell)) for cell in cells if _is_datum(cell))
    return digits
