"""LOBSTER's files of messages, in which the trades are a few among all events of the book."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

from streams.files.table import Batch, Dropped, Table
from streams.files.text import Text

LOBSTER_TIME = "seconds after midnight"
_COLUMNS = (LOBSTER_TIME, "event", "order id", "size", "price", "direction")
_MESSAGE = re.compile(r"\d{1,5}(?:\.\d+)?,[1-7],-?\d+,\d+,-?\d+,-?1(?:,.*)?\s*")
_EXECUTIONS = ("4", "5")
_LINES_JUDGED = 20
_NOTE = "taken as LOBSTER's messages: the executions (types 4 and 5), with prices over 10,000"


def is_lobster(text: Text, name: str) -> bool:
    """They have no header. Unless the name tells, fractions of seconds and long prices must."""
    head = [line for line in islice(text.lines(), _LINES_JUDGED) if line.strip()]
    if not head or not all(map(_MESSAGE.fullmatch, head)):
        return False
    rows = [line.split(",") for line in head]
    return "_message_" in name or all("." in x[0] and (x[1] == "7" or len(x[4]) > 3) for x in rows)


def executions(table: Table) -> Table:
    read_on = table.read_on
    assert read_on
    return replace(
        table,
        labels=[*((name,) for name in _COLUMNS), *table.labels[len(_COLUMNS) :]],
        batches=lambda dropped: _in_dollars(table.batches(dropped), dropped),
        read_on=lambda lines, dropped: _in_dollars(read_on(lines, dropped), dropped),
        assumptions=(*table.assumptions, _NOTE),
    )


def _in_dollars(batches: Iterable[Batch], dropped: Dropped) -> Iterator[Batch]:
    for batch in batches:
        kept = batch.where([event in _EXECUTIONS for event in batch.columns[1]])
        dropped["not an execution"] += len(batch.lines) - len(kept.lines)
        # Moving the point in the text leaves the price exact.
        prices = [f"{x[:-4] or 0}.{x[-4:]:0>4}" if x.isdecimal() else x for x in kept.columns[4]]
        if kept.lines:
            yield Batch(kept.lines, [*kept.columns[:4], prices, *kept.columns[5:]])
