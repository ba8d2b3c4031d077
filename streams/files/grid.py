"""A grid of cells, from delimited text or a worksheet, as a table."""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import dropwhile

from streams.errors import LineError
from streams.files.header import Header, cell_at, find_header, is_remark
from streams.files.limits import MAX_FOOTER_ROWS
from streams.files.numbers import is_missing
from streams.files.table import Batch, Dropped, Row, Table, in_batches

STARTS_LIKE_DATA = re.compile(r"[-+.]?\d")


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

    def batches(self, dropped: Dropped) -> Iterator[Batch]:
        body = dropwhile(lambda row: row[0] <= self.header.last_line, self._rows())
        return self.batches_of(body, dropped)

    def batches_of(self, body: Iterable[Row], dropped: Dropped) -> Iterator[Batch]:
        header, width = self.header, self.width
        rows = _data_rows(body, header, dropped)
        fitted = (r if len(r[1]) == width else _fit(r, header, self._fewest_cells) for r in rows)
        return in_batches(fitted, width)


def _data_rows(rows: Iterable[Row], header: Header, dropped: Dropped) -> Iterator[Row]:
    """Leave out blank rows, comments, repeated headers and the footer."""
    shape = header.shape
    # Unknown text is a footer only if no data follows. Otherwise it goes on, to be reported.
    doubtful: list[Row] = []
    blanks = 0
    for row in rows:
        cells = row[1]
        anchor = cell_at(cells, shape.anchor)
        if not any(cells):
            blanks += 1
            continue
        if blanks:
            dropped["blank"] += blanks
            blanks = 0
        if is_remark(cells):
            dropped["comment"] += 1
        elif STARTS_LIKE_DATA.match(anchor) or shape.is_anchored(cells):
            if doubtful:
                yield from doubtful
                doubtful.clear()
            yield row
        elif cells in header.rows:
            dropped["repeated header"] += 1
        elif len(doubtful) >= MAX_FOOTER_ROWS or (is_missing(anchor) and len(cells) > shape.anchor):
            yield from doubtful
            doubtful.clear()
            yield row
        else:
            doubtful.append(row)
    dropped["footer"] += len(doubtful)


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
