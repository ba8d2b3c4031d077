"""Cutting lines that hold nothing unusual into columns, many times as fast as row by row."""

import csv
from itertools import repeat

from streams.files.grid import STARTS_LIKE_DATA, Grid
from streams.files.table import Batch

_UNUSUAL = ('"', "#", "//", "\r")


def plain_batch(lines: list[str], first_line: int, separator: str, grid: Grid) -> Batch | None:
    """None unless each line is a whole row of data, with no quotes."""
    text = separator.join(lines)
    if not lines or any(mark in text for mark in _UNUSUAL):
        return None
    if separator == " " and "AM" not in text and "PM" not in text and text.isascii():
        widths, cells = set(map(len, map(str.split, lines))), text.split()
    elif not separator.startswith(" "):
        widths = {count + 1 for count in set(map(str.count, lines, repeat(separator)))}
        cells = list(map(str.strip, text.split(separator)))
    else:
        return None
    is_short = max(map(len, lines)) <= csv.field_size_limit()
    if widths != {grid.width} or grid.header.shape.anchor >= grid.width or not is_short:
        return None
    columns = [cells[at :: grid.width] for at in range(grid.width)]
    if not all(map(STARTS_LIKE_DATA.match, columns[grid.header.shape.anchor])):
        return None
    return Batch(range(first_line, first_line + len(lines)), columns)
