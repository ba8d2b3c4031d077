"""A grid of cells, from delimited text or a worksheet, as a table."""

import re
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import dropwhile

from streams.errors import LineError, ReadError, quoted
from streams.files.header import Header, cell_at, find_header, holds_data, is_heading, is_remark
from streams.files.limits import MAX_FOOTER_ROWS
from streams.files.numbers import is_missing
from streams.files.table import FURTHER_TABLES, Batch, Dropped, Row, Table, in_batches

STARTS_LIKE_DATA = re.compile(r"[-+.]?\d")
_YEAR = re.compile(r"(?:1[89]|20)\d\d")


class Grid:
    """`keeps_blanks` is false where an empty cell leaves no trace, as between spaces."""

    def __init__(self, rows: Callable[[], Iterator[Row]], *, keeps_blanks: bool) -> None:
        self._rows = rows
        self.header = find_header(rows())
        self.width = len(self.header.labels)
        self._fewest_cells = self.header.shape.filled_width if keeps_blanks else self.width

    def table(self, format: str) -> Table:
        header = self.header
        return Table(
            format,
            header.labels,
            self.batches,
            title_rows=header.title_rows,
            titles=tuple(cell for row in header.rows for cell in row if cell),
            header_lines=header.last_line,
        )

    def body(self) -> Iterator[Row]:
        return _rows_from(self._rows, self.header.last_line + 1)

    def batches(self, dropped: Dropped) -> Iterator[Batch]:
        return self.batches_of(self.body(), dropped)

    def batches_of(self, body: Iterable[Row], dropped: Dropped) -> Iterator[Batch]:
        header, width = self.header, self.width
        rows = _data_rows(body, header, dropped, [])
        fitted = (r if len(r[1]) == width else _fit(r, header, self._fewest_cells) for r in rows)
        return in_batches(fitted, width)


def grid_of(rows: Callable[[], Iterator[Row]], number: str | None, *, keeps_blanks: bool) -> Grid:
    """The first table, or that of this number among several that stand one under another."""
    if number is not None and not (number.isdecimal() and int(number)):
        raise ReadError(f"--table takes a number from 1 for this file, not {quoted(number)}")
    grid = Grid(rows, keeps_blanks=keeps_blanks)
    for count in range(1, int(number or 1)):
        deque(_data_rows(grid.body(), grid.header, Counter(), starts := list[int]()), 0)
        if not starts:
            raise ReadError(f"there is no table {number}; the last is --table {count}")
        grid = Grid(partial(_rows_from, rows, starts[0]), keeps_blanks=keeps_blanks)
    return grid


def _rows_from(rows: Callable[[], Iterator[Row]], line: int) -> Iterator[Row]:
    return dropwhile(lambda row: row[0] < line, rows())


def _data_rows(
    rows: Iterable[Row], header: Header, dropped: Dropped, starts: list[int]
) -> Iterator[Row]:
    """Leave out blank rows, comments, repeated headers, the footer and any further tables.

    The line on which the next table begins is added to `starts`.
    """
    shape, rows = header.shape, iter(rows)
    # Unknown text is a footer only if no data follows. Otherwise it goes on, to be reported.
    doubtful: list[Row] = []
    gap: deque[Row] = deque(maxlen=MAX_FOOTER_ROWS)
    blanks = 0
    for row in rows:
        cells = row[1]
        anchor = cell_at(cells, shape.anchor)
        if not any(cells):
            blanks += 1
            gap.append(row)
            continue
        if blanks:
            dropped["blank"] += blanks
            blanks = 0
        is_data = STARTS_LIKE_DATA.match(anchor) or shape.is_anchored(cells)
        if gap and holds_data(cells) and _parts_tables([x for _, x in gap], anchor, header):
            starts.append(gap[0][0])
            dropped[FURTHER_TABLES] += len(doubtful) + 1 + sum(any(x) for _, x in rows)
            return
        if is_remark(cells):
            dropped["comment"] += 1
        elif not is_data and cells in header.rows:
            dropped["repeated header"] += 1
            gap.append(row)
        elif (
            is_data
            or len(doubtful) >= MAX_FOOTER_ROWS
            or (is_missing(anchor) and len(cells) > shape.anchor and not is_heading(cells))
        ):
            if gap:
                yield from doubtful
                doubtful.clear()
                gap.clear()
            yield row
        else:
            doubtful.append(row)
            gap.append(row)
    dropped["footer"] += len(doubtful)


def _parts_tables(gap: list[list[str]], anchor: str, header: Header) -> bool:
    """Whether the rows between two of data begin another table, and do not just join two files."""
    if header.shape.has_months and _YEAR.fullmatch(anchor):
        return True
    headings = [x for x in gap if is_heading(x) or (x in header.rows and sum(map(bool, x)) > 1)]
    is_news = any(any(cells) and cells not in header.rows for cells in gap)
    return bool(headings) and is_news and len(gap) > len(headings)


def _fit(row: Row, header: Header, fewest_cells: int) -> Row:
    """Pad or trim a row, unless its cells may have slipped into the wrong columns."""
    line, cells = row
    width = len(header.labels)
    if any(cells[width:]):
        mend = "put quotes around cells that hold the separator, or name every column"
    elif len(cells) < fewest_cells and header.shape.has_numbers(cells):
        mend = "complete the row or remove it"
    else:
        return line, cells[:width] + [""] * (width - len(cells))
    raise LineError(line, f"the row has {len(cells)} cells and the table has {width}; {mend}")
