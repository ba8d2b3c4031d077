"""JSON as a table, from plain records to the captured messages of an exchange."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

from streams.errors import ReadError
from streams.files.documents import DECODER, OPENING, document_rows
from streams.files.limits import check_width
from streams.files.logs import LOG_TIME, kraken_trades, split_line
from streams.files.names import last_step
from streams.files.options import ReadOptions
from streams.files.table import Batch, Dropped, Table, in_batches
from streams.files.text import Text

Record = dict[str, str]
"""The fields of one observation, by their dotted paths."""

OFF_BOOK_TRADES = ("INSURANCE_FUND", "ADL", "NA")
"""Values of X on Binance futures, for transfers at prices far from the market."""

_RECORDS_EXAMINED = 2_000
_PLACES_WITHIN = 10
_KIND_FIELDS = ("type", "e", "data.e", "event", "channel", "arg.channel", "table")
_TRADE_KINDS = {"trade", "trades", "aggTrade", "match", "market_trades"}
_Records = Iterator[tuple[int, Record]]


def is_json(text: Text) -> bool:
    # A capture may begin in the middle of a message, and a log with remarks of its own.
    head = [line for line in islice(text.lines(), 10) if line.strip()]
    return any(map(OPENING.match, head[:2])) or any(split_line(line)[0] for line in head)


def json_table(text: Text, column: str | None, *, every_field: bool = False) -> Table:
    """The first records name the columns, unless `every_field` asks for a pass over all."""
    return _table(lambda dropped: _records(text.lines(), dropped), column, every_field)


def document_table(document: str, options: ReadOptions) -> Table:
    rows, notes = document_rows(document, options.table)

    def records(dropped: Dropped) -> _Records:
        for number, row in enumerate(rows, 1):
            found = _message_records(row)
            dropped["malformed"] += not found
            yield from ((number, record) for record in found)

    return replace(_table(records, options.column, True), format="json", assumptions=notes)


def _table(records: Callable[[Dropped], _Records], column: str | None, every_field: bool) -> Table:
    faults: Dropped = Counter()
    head = [record for _, record in islice(records(faults), _RECORDS_EXAMINED)]
    if len(head) <= faults["malformed"] or not head:
        raise ReadError(
            "the file is not JSON Lines, nor one JSON document; remove any text around the JSON, "
            "or write one whole record on each line"
        )
    kind, trades = _first_trades(records(Counter())) if _has_kinds(head) else (None, [])
    fields = _fields(trades)
    if column and not column.isdecimal() and all(column not in _labels(f) for f in fields):
        kind = None  # the column belongs to another kind of message
    if kind is None:
        fields = _fields((x for _, x in records(Counter())) if every_field else head)
    check_width(len(fields))

    def rows(found: _Records, dropped: Dropped) -> Iterator[tuple[int, tuple[str, ...]]]:
        blanks = [""] * len(fields)
        for line, record in found:
            if kind is None or _trade_kind(record) == kind:
                yield line, tuple(map(record.get, fields, blanks))
            else:
                dropped[f"not a {kind} message"] += 1

    def batches(found: _Records, dropped: Dropped) -> Iterator[Batch]:
        return in_batches(rows(found, dropped), len(fields))

    return Table(
        "jsonl",
        [_labels(field) for field in fields],
        lambda dropped: batches(records(dropped), dropped),
        read_on=lambda lines, dropped: batches(_records(lines, dropped), dropped),
    )


def json_fields(lines: Iterable[str]) -> list[str]:
    return _fields(record for _, record in _records(lines, Counter()))


def _records(lines: Iterable[str], dropped: Dropped) -> _Records:
    for number, line in enumerate(lines, 1):
        logged, message = split_line(line)
        if not message:
            continue
        try:
            content, end = DECODER.raw_decode(message)
            records = _message_records(content) if end == len(message.rstrip()) else []
        except (ValueError, TypeError, RecursionError):
            records = []
        if not records:
            dropped["malformed"] += 1
        for record in records:
            yield number, record | {LOG_TIME: logged} if logged else record


def _message_records(message: Any) -> list[Record]:
    if isinstance(message, dict):
        return _flatten(message, "")
    if not isinstance(message, list):
        return []
    if all(isinstance(item, dict | list) for item in message):
        return [record for item in message for record in _message_records(item)]
    if trades := kraken_trades(message):
        return [record for trade in trades for record in _flatten(trade, "")]
    return _flatten(dict(_places(message, "")), "")


def _places(array: list[Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """Inner arrays count, or the number of a channel might be the only one left to choose."""
    for position, item in enumerate(array):
        if isinstance(item, list) and item and not isinstance(item[0], dict):
            yield from _places(item[:_PLACES_WITHIN], f"{prefix}[{position}]")
        else:
            yield f"{prefix}[{position}]", item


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


def _first_trades(records: _Records) -> tuple[str | None, list[Record]]:
    """Feeds echo a trade in tickers and summaries, so only one kind of message is read."""
    every_trade = (record for _, record in records if _trade_kind(record))
    trades = list(islice(every_trade, _RECORDS_EXAMINED))
    kind = _trade_kind(trades[0]) if trades else None
    return kind, [record for record in trades if _trade_kind(record) == kind]


def _fields(records: Iterable[Record]) -> list[str]:
    return list(dict.fromkeys(field for record in records for field in record))


def _labels(field: str) -> tuple[str, ...]:
    if field.startswith("["):
        return ()
    return tuple(dict.fromkeys((field, last_step(field))))
