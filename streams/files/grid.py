"""A grid of cells, from delimited text or a worksheet, as a table."""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import dropwhile

from streams.errors import LineError
from streams.files.header import Header, cell_at, find_header, is_remark
from streams.files.limits import MAX_FOOTER_ROWS
from streams.files.numbers import is_missing
from streams.files.table import Batch, Dropped, Row, Table, in_batches

_STARTS_LIKE_DATA = re.compile(r"[-+.]?\d")


def grid_table(
    format: str,
    rows: Callable[[], Iterator[Row]],
    *,
    keeps_blanks: bool,
    split: Callable[[Iterable[str]], Iterator[Row]] | None = None,
) -> Table:
    """`keeps_blanks` is false where an empty cell leaves no trace, as between spaces."""
    header = find_header(rows())
    width = len(header.labels)
    fewest_cells = header.shape.filled_width if keeps_blanks else width

    def batches(below_header: Iterable[Row], dropped: Dropped) -> Iterator[Batch]:
        body = _data_rows(below_header, header, dropped)
        fitted = (row if len(row[1]) == width else _fit(row, header, fewest_cells) for row in body)
        return in_batches(fitted, width)

    return Table(
        format,
        header.labels,
        lambda dropped: batches(dropwhile(lambda row: row[0] <= header.last_line, rows()), dropped),
        title_rows=header.title_rows,
        titles=tuple(cell for row in header.rows for cell in row if cell),
        read_on=(lambda lines, dropped: batches(split(lines), dropped)) if split else None,
        header_lines=header.last_line,
    )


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
        elif _STARTS_LIKE_DATA.match(anchor) or shape.is_anchored(cells):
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
