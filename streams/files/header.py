"""Finding where the data of a grid of cells begins, and what its columns are called."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from streams.errors import LineError, ReadError
from streams.files import names
from streams.files.dates import is_clock, is_stamp
from streams.files.limits import MAX_TITLE_ROWS, check_width
from streams.files.numbers import is_missing, is_number
from streams.files.table import Row

HEAD_ROWS = MAX_TITLE_ROWS + 50
_BODY_ROWS = 40
_COLUMNS_EXAMINED = 50
_YEAR_AND_MONTH = re.compile(r"(?:1[89]|20)\d\d(?:0[1-9]|1[0-2])")


@dataclass(frozen=True)
class Shape:
    """What a row of data looks like."""

    anchor: int
    """The column that tells data from remarks: the first of dates, or else of numbers."""
    dated: bool
    numeric: tuple[int, ...]
    """The other columns of numbers."""
    width: int
    """The usual count of cells."""
    filled_width: int
    """The count of cells up to the last that is nearly always filled."""
    has_months: bool
    """Whether the anchor tells months or days, even as a number such as 202401."""

    def is_anchored(self, cells: Sequence[str]) -> bool:
        return (is_stamp if self.dated else is_number)(cell_at(cells, self.anchor))

    def has_numbers(self, cells: Sequence[str]) -> bool:
        return any(is_number(cell_at(cells, column)) for column in self.numeric)

    def could_name_columns(self, cells: Sequence[str]) -> bool:
        needed = min(self.filled_width, len(self.numeric) + 1) - 1
        return sum(map(bool, cells)) >= max(needed, 1) and len(cells) >= self.filled_width - 1


@dataclass(frozen=True)
class Header:
    shape: Shape
    labels: list[tuple[str, ...]]
    rows: list[list[str]]
    """The rows above the data, which come again where files were joined."""
    last_line: int
    """The line after which the data begins."""
    title_rows: int


def cell_at(cells: Sequence[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def is_remark(cells: Sequence[str]) -> bool:
    return cells[0].startswith(("#", "//")) and not is_missing(cells[0])


def holds_data(cells: Sequence[str]) -> bool:
    return any(is_number(cell) or is_stamp(cell) for cell in cells[:_COLUMNS_EXAMINED])


def is_heading(cells: Sequence[str]) -> bool:
    """Whether a row among data names columns: with a known name, or none over the dates."""
    named = [cell for cell in cells[:_COLUMNS_EXAMINED] if not is_missing(cell)]
    if not named or holds_data(cells):
        return False
    return not cells[0] or (len(named) > 1 and any(map(names.is_known, named)))


def _is_date(cell: str) -> bool:
    return is_stamp(cell) or _YEAR_AND_MONTH.fullmatch(cell) is not None


def _first_table(grid: Iterable[Row]) -> Iterator[Row]:
    """A table below, with columns of its own, must have no say in the shape of this one."""
    dated, is_parted = 0, False
    for row in grid:
        cells = row[1]
        if dated > 2 and is_parted and is_heading(cells):
            return
        if holds_data(cells):
            dated = dated + 1 if _is_date(cells[0]) and holds_data(cells[1:]) else 0
            is_parted = False
        is_parted |= not any(cells)
        yield row


def find_header(grid: Iterable[Row]) -> Header:
    """Work out the header from the first rows of a grid."""
    rows = []
    for line, cells in _first_table(islice(grid, HEAD_ROWS)):
        check_width(len(cells))
        if any(cells):
            rows.append((line, cells))
    if not rows:
        raise ReadError("the file is empty; check the download or export")
    shape = _body_shape([cells for _, cells in rows if not is_remark(cells)])
    start = _first_data_row(rows, shape)
    above = rows[:start]
    candidates = [row for row in above if _is_header_candidate(row[1], shape)]
    width = max(len(cells) for _, cells in rows[start:] if shape.is_anchored(cells))
    if not candidates:
        return Header(shape, [()] * shape.width, [], above[-1][0] if above else 0, start)
    main = _main_header(candidates, shape)
    main_cells = _aligned(main, shape, rows[start][1])
    others = [cells for line, cells in candidates if line != main[0] and len(cells) >= shape.width]
    labels = [_labels(column, main_cells, others, shape) for column in range(len(main_cells))]
    labels += [()] * (min(width, shape.filled_width) - len(labels))
    return Header(shape, labels, [cells for _, cells in above], above[-1][0], start - 1)


def _body_shape(rows: list[list[str]]) -> Shape:
    def holds_date(cells: list[str]) -> bool:
        return any(map(is_stamp, cells[:_COLUMNS_EXAMINED]))

    body = [cells for cells in rows if holds_data(cells)][-_BODY_ROWS:]
    dated_rows = [cells for cells in body if holds_date(cells) and sum(map(bool, cells)) > 1]
    if len(dated_rows) >= len(body) / 3:
        body = dated_rows
    if not body:
        raise ReadError(
            "found no rows of data; give a table of times and values, one observation a row, "
            f"with at most {MAX_TITLE_ROWS} lines above it"
        )
    widths = Counter(map(len, body))
    width = max(widths, key=lambda count: (widths[count], count))

    def columns_of(test: Callable[[str], bool], share: float) -> list[int]:
        return [
            column
            for column in range(min(width, _COLUMNS_EXAMINED))
            if sum(test(cell_at(cells, column)) for cells in body) > share * len(body)
        ]

    dates = columns_of(is_stamp, 0.5)
    numeric = columns_of(is_number, 0)
    anchor = next(iter(dates or columns_of(is_number, 0.5) or numeric), 0)
    filled_width = next(
        (
            column + 1
            for column in reversed(range(width))
            if sum(bool(cell_at(cells, column)) for cells in body) > 0.6 * len(body)
        ),
        1,
    )
    others = tuple(column for column in numeric if column != anchor)
    return Shape(
        anchor, bool(dates), others, width, filled_width, anchor in columns_of(_is_date, 0.5)
    )


def _first_data_row(rows: list[Row], shape: Shape) -> int:
    anchored = [
        position
        for position, (_, cells) in enumerate(rows)
        if not is_remark(cells) and shape.is_anchored(cells)
    ]
    if not anchored:
        raise ReadError("found no column of dates or numbers; give a table of times and values")
    start = next((at for at in anchored if shape.has_numbers(rows[at][1])), anchored[0])
    # Rows with a missing or faulty cell are data too: they must be counted or reported.
    while start > 0 and _is_incomplete_data(rows[start - 1][1], shape, rows[: start - 1]):
        start -= 1
    return start


def _is_incomplete_data(cells: list[str], shape: Shape, above: list[Row]) -> bool:
    if is_remark(cells):
        return False
    if shape.is_anchored(cells):
        return True
    anchor = cell_at(cells, shape.anchor)
    under_header = any(
        names.is_known(cell_at(row, shape.anchor)) and shape.could_name_columns(row)
        for _, row in above[-3:]
    )
    if not shape.numeric and not shape.dated:
        return is_missing(anchor) or (under_header and not any(map(names.is_known, cells)))
    if names.is_time_name(anchor) or not shape.has_numbers(cells):
        return False
    return under_header or anchor[:1].isdigit()


def _is_header_candidate(cells: list[str], shape: Shape) -> bool:
    if is_remark(cells):
        return len(cells) == shape.width or (cells[0], len(cells)) == ("#", shape.width + 1)
    if shape.width > 1 and sum(map(bool, cells)) == 1 and cells[0]:
        return names.is_known(cells[0])  # anything else alone on its row is a title
    return shape.could_name_columns(cells)


def _main_header(candidates: list[Row], shape: Shape) -> Row:
    def merit(row: Row) -> tuple[int, int]:
        line, cells = row
        known = sum(map(names.is_known, cells[:_COLUMNS_EXAMINED]))
        # Statistical offices put the names first, over an unnamed date column, and notes below.
        return known, line if cell_at(cells, shape.anchor) else 10 * HEAD_ROWS - line

    return max(candidates, key=merit)


def _aligned(header: Row, shape: Shape, first_row: list[str]) -> list[str]:
    line, cells = header
    if cells[0] == "#" and len(cells) == shape.width + 1:
        return cells[1:]
    if is_remark(cells):
        cells = [cells[0].lstrip("#/ "), *cells[1:]]
    if len(cells) >= shape.filled_width:
        return cells
    if is_clock(cell_at(first_row, shape.anchor + 1)):  # a space split the stamp in two
        return [*cells[: shape.anchor + 1], "", *cells[shape.anchor + 1 :]]
    if shape.anchor == 0 and shape.dated and names.is_time_name(cells[0]):
        raise LineError(
            line,
            f"the header has {len(cells)} cells and the rows have {shape.filled_width}; "
            "name every column, and put quotes around numbers that hold the separator",
        )
    if shape.dated or first_row[0] in ("0", "1"):  # R gives no name to its row labels
        return ["", *cells]
    raise LineError(line, "the header has fewer cells than the rows; name every column")


def _labels(column: int, main: list[str], others: list[list[str]], shape: Shape) -> tuple[str, ...]:
    labels = [cell for row in (main, *others) if (cell := cell_at(row, column))]
    if column == shape.anchor and shape.dated:
        return tuple(
            [label for label in labels if names.is_time_name(label)][:1] or main[column:][:1]
        )
    return tuple(labels)
