"""JSON Lines, from plain records to the captured messages of an exchange."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from streams.errors import ReadError
from streams.files.limits import check_width
from streams.files.names import last_step
from streams.files.table import Batch, Dropped, Table, in_batches
from streams.files.text import Text

Record = dict[str, str]
"""The fields of one observation, by their dotted paths."""

OFF_BOOK_TRADES = ("INSURANCE_FUND", "ADL", "NA")
"""Values of X on Binance futures, for transfers at prices far from the market."""

_RECORDS_EXAMINED = 2_000
_KIND_FIELDS = ("type", "e", "data.e", "event", "channel", "arg.channel", "table")
_TRADE_KINDS = {"trade", "trades", "aggTrade", "match", "market_trades"}
_OPENING = re.compile(r'\s*(\{\s*("|\}|$)|\[\s*([\[{"\d-]|$))')
# Numbers stay as text, so that they are parsed like those of any other format.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


def is_json(text: Text) -> bool:
    # A capture may begin in the middle of a message, so look past the first line.
    first_lines = [line for line in islice(text.lines(), 10) if line.strip()][:2]
    return any(map(_OPENING.match, first_lines))


def json_table(text: Text, column: str | None, *, every_field: bool = False) -> Table:
    """The first records name the columns, unless `every_field` asks for a pass over all."""
    faults: Dropped = Counter()
    head = [record for _, record in islice(_records(text.lines(), faults), _RECORDS_EXAMINED)]
    if len(head) <= faults["malformed"] or not head:
        raise ReadError("the file is not JSON Lines; write one whole JSON record on each line")
    kind, trades = _first_trades(text) if _has_kinds(head) else (None, [])
    fields = _fields(trades)
    if column and not column.isdecimal() and all(column not in _labels(f) for f in fields):
        kind = None  # the column belongs to another kind of message
    if kind is None:
        fields = json_fields(text.lines()) if every_field else _fields(head)
    check_width(len(fields))

    def rows(lines: Iterable[str], dropped: Dropped) -> Iterator[tuple[int, tuple[str, ...]]]:
        blanks = [""] * len(fields)
        for line, record in _records(lines, dropped):
            if kind is None or _trade_kind(record) == kind:
                yield line, tuple(map(record.get, fields, blanks))
            else:
                dropped[f"not a {kind} message"] += 1

    def batches(lines: Iterable[str], dropped: Dropped) -> Iterator[Batch]:
        return in_batches(rows(lines, dropped), len(fields))

    labels = [_labels(field) for field in fields]
    return Table("jsonl", labels, lambda dropped: batches(text.lines(), dropped), read_on=batches)


def json_fields(lines: Iterable[str]) -> list[str]:
    return _fields(record for _, record in _records(lines, Counter()))


def _records(lines: Iterable[str], dropped: Dropped) -> Iterator[tuple[int, Record]]:
    for number, line in enumerate(lines, 1):
        message = line.strip().removesuffix(",")  # as in an array with one record a line
        if message in ("", "[", "]"):
            continue
        try:
            content, end = _DECODER.raw_decode(message)
            records = _message_records(content) if end == len(message.rstrip()) else []
        except (ValueError, RecursionError):
            records = []
        if not records:
            dropped["malformed"] += 1
        for record in records:
            yield number, record


def _message_records(message: Any) -> list[Record]:
    if isinstance(message, dict):
        return _flatten(message, "")
    if not isinstance(message, list):
        return []
    if all(isinstance(item, dict | list) for item in message):
        return [record for item in message for record in _message_records(item)]
    return _flatten({f"[{position}]": item for position, item in enumerate(message)}, "")


def _flatten(message: dict[str, Any], prefix: str) -> list[Record]:
    """One record, or one for each item where the message carries a list of objects."""
    shared: Record = {}
    items: list[Record] = []
    for name, value in message.items():
        path = prefix + name.strip()
        if isinstance(value, str):
            shared[path] = value.strip()
        elif value is None:
            shared[path] = ""
        elif isinstance(value, dict | list):
            objects = [value] if isinstance(value, dict) else value
            nested = [r for o in objects if isinstance(o, dict) for r in _flatten(o, path + ".")]
            if len(nested) == 1:
                shared.update(nested[0])
            else:
                items += nested
    return [shared | item for item in items] if items else [shared]


def _has_kinds(records: list[Record]) -> bool:
    return any(field in record for record in records for field in _KIND_FIELDS)


def _trade_kind(record: Record) -> str | None:
    if (record.get("X") or record.get("data.X")) in OFF_BOOK_TRADES:
        return None
    return next((record[f] for f in _KIND_FIELDS if record.get(f) in _TRADE_KINDS), None)


def _first_trades(text: Text) -> tuple[str | None, list[Record]]:
    """Feeds echo a trade in tickers and summaries, so only one kind of message is read."""
    every_trade = (record for _, record in _records(text.lines(), Counter()) if _trade_kind(record))
    trades = list(islice(every_trade, _RECORDS_EXAMINED))
    kind = _trade_kind(trades[0]) if trades else None
    return kind, [record for record in trades if _trade_kind(record) == kind]


def _fields(records: Iterable[Record]) -> list[str]:
    return list(dict.fromkeys(field for record in records for field in record))


def _labels(field: str) -> tuple[str, ...]:
    if field.startswith("["):
        return ()
    return tuple(dict.fromkeys((field, last_step(field))))
