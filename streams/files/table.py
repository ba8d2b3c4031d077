"""The common form of every format: named columns of text cells, in batches."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress, islice

Row = tuple[int, list[str]]
"""A line number and its cells."""
Dropped = Counter[str]
"""How many rows were left out, by reason."""

FURTHER_TABLES = "in further tables"
UNREADABLE = ("malformed", "footer", "missing symbol", FURTHER_TABLES)
"""The reasons that may have cost an observation."""

_CELLS_IN_BATCH = 200_000


@dataclass(frozen=True)
class Batch:
    lines: Sequence[int]
    columns: Sequence[Sequence[str]]

    def where(self, keep: Sequence[bool]) -> "Batch":
        if all(keep):
            return self
        columns = [list(compress(cells, keep)) for cells in self.columns]
        return Batch(list(compress(self.lines, keep)), columns)


@dataclass(frozen=True)
class Table:
    format: str
    labels: Sequence[tuple[str, ...]]
    """For each column its name, then its other names, such as those in further header rows."""
    batches: Callable[[Dropped], Iterator[Batch]]
    """Reads from the start at each call, counting the rows that it leaves out."""
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    title_rows: int = 0
    titles: tuple[str, ...] = ()
    """The cells above the data."""
    assumptions: tuple[str, ...] = ()
    read_on: Callable[[list[str], Dropped], Iterator[Batch]] | None = None
    """Reads further lines of text by the rules of the first ones."""
    header_lines: int = 0
    file_name: str = ""
    is_growing: bool = False
    """Whether more rows are to come, so that what holds for all so far proves little."""

    def scan(self) -> Iterator[Batch]:
        """A pass to look for evidence, which counts nothing."""
        first, dropped_in_all = self._start
        yield from first
        if dropped_in_all is None:
            yield from islice(self.batches(Counter()), 1, None)

    def read(self, dropped: Dropped) -> Iterator[Batch]:
        """The pass that counts."""
        first, dropped_in_all = self._start
        if dropped_in_all is None:
            return self.batches(dropped)
        dropped.update(dropped_in_all)
        return iter(first)

    @cached_property
    def _start(self) -> tuple[list[Batch], Dropped | None]:
        """The first batch, where most passes end; and if it is the only one, the rows left out."""
        batches = self.batches(dropped := Dropped())
        first = list(islice(batches, 1))
        is_full = bool(first) and len(first[0].lines) >= rows_in_batch(len(self.labels))
        return first, None if is_full or next(batches, None) else dropped


def notes_of(dropped: Dropped) -> list[str]:
    note = "another table begins below the one read (--table takes a number from 1)"
    return [note] if dropped[FURTHER_TABLES] else []


def rows_in_batch(width: int) -> int:
    return max(100, _CELLS_IN_BATCH // max(width, 4))


def in_batches(rows: Iterable[tuple[int, Sequence[str]]], width: int) -> Iterator[Batch]:
    """Turn rows of one width into batches of columns."""
    remaining = iter(rows)
    while block := list(islice(remaining, rows_in_batch(width))):
        lines, cells = zip(*block, strict=True)
        yield Batch(lines, list(zip(*cells, strict=True)))
