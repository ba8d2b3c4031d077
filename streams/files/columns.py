"""The columns of a table as its first rows show them, and finding one by name or number."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from streams.errors import ReadError, listing, quoted
from streams.files import names
from streams.files.numbers import is_missing, is_number, parse_number
from streams.files.table import Table

_EXAMPLES = 60
_ROWS_COMPARED = 2_000


@dataclass(frozen=True, eq=False)
class Column:
    position: int
    labels: tuple[str, ...]
    cells: Sequence[str]
    """The cells of the first batch."""
    name: str

    @cached_property
    def own_names(self) -> list[str]:
        """The name and the end of its path. Lower header rows hold tickers such as T and C."""
        return [n for n in self.labels if n in (self.labels[0], names.last_step(self.labels[0]))]

    @cached_property
    def keys(self) -> set[str]:
        return set(map(names.key, self.own_names))

    @cached_property
    def examples(self) -> list[str]:
        """Cells that are not missing, from all over the first batch."""
        present = [cell for cell in self.cells if not is_missing(cell)]
        return present[:: len(present) // _EXAMPLES + 1]

    @cached_property
    def is_numeric(self) -> bool:
        return self.mostly(is_number)

    @cached_property
    def numbers(self) -> NDArray[np.float64]:
        """The first values, with NaN for others: good for comparing columns, not for output."""
        needs_comma = any("," in c and parse_number(c, ".") is None for c in self.examples)
        decimal = "," if needs_comma else "."
        return np.array([parse_number(c, decimal) for c in self.cells[:_ROWS_COMPARED]], float)

    @property
    def is_row_counter(self) -> bool:
        first = self.cells[0]
        counts = map(str, range(int(first == "1"), len(self.cells) + 1))
        return len(self.cells) > 1 and all(map(str.__eq__, self.cells, counts))

    @property
    def is_unused(self) -> bool:
        """Whether it is blank or zero throughout."""
        return not any(cell.strip("0.,") for cell in self.examples)

    def is_called(self, known: Iterable[str]) -> bool:
        return not self.keys.isdisjoint(known)

    def mostly(self, test: Callable[[str], bool]) -> bool:
        return bool(self.examples) and 2 * sum(map(test, self.examples)) >= len(self.examples)


def table_columns(table: Table) -> list[Column]:
    first = next(table.scan(), None)
    if first is None or not table.labels:
        raise ReadError("the file has no rows of data; check the download or export")
    every = [tuple(filter(None, labels)) for labels in table.labels]
    titles = [labels[0] if labels else None for labels in every]

    def name(position: int, labels: tuple[str, ...]) -> str:
        if not labels:
            return f"column {position + 1}"
        return " ".join(labels[:2]) if titles.count(labels[0]) > 1 else labels[0]

    return [
        Column(at, labels, first.columns[at], name(at, labels)) for at, labels in enumerate(every)
    ]


def matching_columns(columns: list[Column], wanted: str) -> list[Column]:
    """The columns that a name fits best, or else the one that a number counts to."""
    for spelled in (str, str.casefold, _letters_and_digits):
        target = spelled(wanted.strip())
        found = [c for c in columns if target == spelled(c.name)]
        # Lower header rows hold units and multipliers, whose numbers name nothing.
        if not found and not wanted.isdecimal():
            found = [c for c in columns if target in map(spelled, c.labels)]
        if found and target:
            return found
    return [c for c in columns if wanted.strip() == str(c.position + 1)]


def find_column(columns: list[Column], wanted: str, flag: str) -> Column:
    found = matching_columns(columns, wanted)
    if not found:
        raise ReadError(
            f"there is no column {quoted(wanted)}; give {flag} a number or one of "
            + listing(column.name for column in columns)
        )
    if len(found) > 1:
        numbers = ", ".join(str(column.position + 1) for column in found[:12])
        raise ReadError(f"columns {numbers} are all called {quoted(wanted)}; give {flag} a number")
    return found[0]


def _letters_and_digits(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))
