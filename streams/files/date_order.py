"""Settling which of day, month and year comes first in dates such as 01/02/03."""

from itertools import pairwise

from streams.errors import UndecidedError, quoted
from streams.files.columns import Column
from streams.files.dates import needs_order, parse_date, split_stamp
from streams.files.options import DATE_ORDERS
from streams.files.table import Table

ORDER_NAMES = {"dmy": "day-month-year", "mdy": "month-day-year", "ymd": "year-month-day"}


def settle_date_order(table: Table, column: Column) -> tuple[str, tuple[str, ...]]:
    """The order, and any assumption behind it. Reads on until one order is left."""
    orders = list(DATE_ORDERS)
    first_lines: dict[str, int] = {}
    for batch in table.scan():
        for line, cell in zip(batch.lines, batch.columns[column.position], strict=True):
            text = split_stamp(cell)[0]
            if text in first_lines or not needs_order(text):
                continue
            possible = [order for order in orders if parse_date(text, order) is not None]
            if len(possible) == 1:
                return possible[0], ()
            if possible:  # an impossible date is reported when the column is parsed
                orders = possible
                first_lines[text] = line
    readings = {order: [parse_date(text, order) or 0 for text in first_lines] for order in orders}
    doubtful = [t for t in first_lines if len({parse_date(t, order) for order in orders}) > 1]
    if table.is_growing:  # 01/01 reads alike both ways, but the next day will not
        doubtful += first_lines
    if not doubtful:
        return orders[0], ()
    text = doubtful[0]
    likely = _likely_orders(readings, dotted="." in text)
    if len(likely) > 1:
        raise UndecidedError(
            first_lines[text],
            f"{quoted(text)} could be {' or '.join(ORDER_NAMES[order] for order in likely)}, and "
            f"no other date tells; give {' or '.join(f'--date-order {o}' for o in likely)}",
        )
    return likely[0], (f"{text} taken as {ORDER_NAMES[likely[0]]} (--date-order changes this)",)


def _likely_orders(readings: dict[str, list[int]], dotted: bool) -> list[str]:
    orders = [order for order, dates in readings.items() if _is_sorted(dates)] or list(readings)
    if dotted and "dmy" in orders and "mdy" in orders:
        orders.remove("mdy")  # no country writes month.day.year
    if "ymd" in orders and len(orders) > 1:
        # Mistaking days for years stretches the series, so the shorter reading is the right one.
        spans = {order: max(readings[order]) - min(readings[order]) for order in orders}
        shortest_other = min(span for order, span in spans.items() if order != "ymd")
        if spans["ymd"] < shortest_other:
            return ["ymd"]
        if spans["ymd"] > shortest_other:
            orders.remove("ymd")
    return orders


def _is_sorted(dates: list[int]) -> bool:
    return len({earlier < later for earlier, later in pairwise(dates)}) <= 1
