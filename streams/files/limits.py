"""Limits on the input, which keep memory bounded and refusals quick."""

from streams.errors import LimitError

MAX_LINE_LENGTH = 1_000_000
MAX_DOCUMENT_LENGTH = 50_000_000
MAX_COLUMNS = 5_000
MAX_TITLE_ROWS = 200
MAX_FOOTER_ROWS = 50
MAX_PACKING_DEPTH = 3


def check_width(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise LimitError(
            f"the table has {columns:,} columns and the limit is {MAX_COLUMNS:,}; "
            "save the columns that you need, with one observation a row"
        )
