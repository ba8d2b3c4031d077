"""Excel workbooks."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, time
from itertools import islice
from typing import Any

from streams.errors import ReadError, listing, quoted
from streams.files.grid import grid_of
from streams.files.header import HEAD_ROWS
from streams.files.numbers import is_number
from streams.files.sources import Opener
from streams.files.table import Row, Table


@contextmanager
def workbook_table(opener: Opener, wanted: str | None, table: str | None) -> Iterator[Table]:
    try:
        import openpyxl
    except ImportError:
        raise ReadError("reading xlsx needs openpyxl: pip install openpyxl") from None
    with opener() as stream:
        with _library_faults(), warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles, which are not read
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        sheet = _choose_sheet(book.worksheets, wanted)
        width = max((len(cells) for _, cells in islice(_rows(sheet), HEAD_ROWS)), default=0)
        grid = grid_of(lambda: _rows(sheet, width), table, keeps_blanks=True)
        yield replace(grid.table("xlsx"), sheet=sheet.title)


@contextmanager
def _library_faults() -> Iterator[None]:
    try:
        yield
    except (KeyError, IndexError, SyntaxError, TypeError, ValueError) as error:
        raise ReadError(f"the workbook is damaged ({error}); save it again") from None


def _choose_sheet(sheets: list[Any], wanted: str | None) -> Any:
    titles = [sheet.title for sheet in sheets]
    if wanted is None:
        visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        candidates = [sheet for sheet in visible if _holds_numbers(sheet)] or sheets[:1]
        if len(candidates) != 1:
            found = listing(sheet.title for sheet in candidates)
            raise ReadError(f"the workbook has data in {found}; choose one with --sheet")
        return candidates[0]
    for position, title in enumerate(titles):
        if title.casefold() == wanted.casefold():
            return sheets[position]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(sheets):
        return sheets[int(wanted) - 1]
    raise ReadError(f"there is no sheet {quoted(wanted)}; give --sheet one of {listing(titles)}")


def _holds_numbers(sheet: Any) -> bool:
    return sum(any(map(is_number, cells)) for _, cells in islice(_rows(sheet), HEAD_ROWS)) > 1


def _rows(sheet: Any, width: int = 0) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state a wrong size, which would cut the sheet short
    with _library_faults():
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            cells = list(map(_text, values))
            while cells and not cells[-1]:
                cells.pop()
            yield number, cells + [""] * (width - len(cells))


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime) and value.time() == time():
        return str(value.date())
    return str(value).strip()
