"""Finding the rows in a JSON document, which unlike JSON Lines is read whole."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from streams.errors import LimitError, LineError, ReadError, listing, quoted
from streams.files import names
from streams.files.dates import is_stamp
from streams.files.limits import MAX_DOCUMENT_LENGTH, MAX_LINE_LENGTH
from streams.files.numbers import is_number
from streams.files.text import Text

# Numbers stay as text, so that they are parsed like those of any other format.
DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
OPENING = re.compile(r'\s*(\{\s*("|\}|$)|\[\s*([\[{"\d-]|$))')

_Tables = dict[str, list[Any]]
"""The rows of each table, by its dotted path."""

_LINES_JUDGED = 10
_EPOCH = re.compile(r"-?\d{9,19}(?:\.\d+)?")
_SPACE = re.compile(r"\s*")
_NAMES_OF_COLUMNS = ("columns", "column_names", "fields")


def begins_document(lines: list[str]) -> bool:
    """Whether the first value runs on over lines, other than as an array with a record a line."""
    head = [line.strip() for line in lines[:_LINES_JUDGED] if line.strip()]
    if len(head) < 2 or not OPENING.match(head[0]) or _value_length(head[0]):
        return False
    if head[0] == "[" and _value_length(head[1]) and OPENING.match(head[1]):
        return False
    return _value_length("\n".join(head)) != 0  # what breaks off is a capture's torn first line


def _value_length(text: str) -> int | None:
    """Of the JSON value that a text begins with: 0 if it is faulty, and None if unfinished."""
    try:
        return DECODER.raw_decode(text)[1]
    except json.JSONDecodeError as error:
        return None if error.pos >= len(text) else 0
    except RecursionError:
        return 0


def document_text(text: Text) -> str | None:
    """All of a text that is a document, indented or on one line."""
    head = text.start(MAX_LINE_LENGTH + 1).strip()
    lines = head.split("\n", _LINES_JUDGED)
    if not (begins_document(lines) if len(lines) > 1 else OPENING.match(head)):
        return None
    whole = text.start(MAX_DOCUMENT_LENGTH + 1)
    if len(whole) > MAX_DOCUMENT_LENGTH:
        raise LimitError(
            f"the JSON is longer than the limit of {MAX_DOCUMENT_LENGTH:,} characters for one "
            "document; save the data with one observation a line"
        )
    return whole


def document_rows(document: str, wanted: str | None) -> tuple[list[Any], tuple[str, ...]]:
    """The rows as JSON values, and any assumption behind the choice of their table."""
    try:
        values = list(_values(document))
        root = values[0] if len(values) == 1 else values
        tables = _tables(root)
    except json.JSONDecodeError as error:
        raise LineError(
            error.lineno, f"the JSON is faulty or cut short ({error.msg}); correct it"
        ) from None
    except RecursionError:
        raise ReadError("the JSON is nested too deeply; save one observation a line") from None
    if not tables:
        return [root], ()
    path = _chosen(tables, wanted)
    rows, others = tables[path], [other for other in tables if other != path]
    if isinstance(root, dict) and isinstance(rows[0], dict):
        shared = _shared_fields(root, rows[0])
        rows = [shared | row if isinstance(row, dict) else row for row in rows]
    note = f"the rows under {quoted(path)} taken, not {listing(others)} (--table changes this)"
    return rows, (note,) if others and wanted is None else ()


def _values(document: str) -> Iterator[Any]:
    end = 0
    while (space := _SPACE.match(document, end)) and space.end() < len(document):
        value, end = DECODER.raw_decode(document, space.end())
        yield value


def _collections(node: Any, path: str) -> Iterator[tuple[str, Any]]:
    """Every list, and every object whose keys are times."""
    if isinstance(node, dict):
        if node and all(is_stamp(key) or _EPOCH.fullmatch(key) for key in node):
            yield path, node
            return
        if labelled := _labelled_rows(node):
            yield path, labelled
            return
        for name, child in node.items():
            yield from _collections(child, f"{path}.{name}" if path else name)
    elif isinstance(node, list) and node:
        is_wrapper = len(node) == 1 and isinstance(node[0], dict)
        inner = list(_collections(node[0], path)) if is_wrapper else []
        yield from inner if any(len(found) > 1 for _, found in inner) else [(path, node)]


def _labelled_rows(node: dict[str, Any]) -> list[dict[str, Any]]:
    """Rows that are arrays, beside the names of their columns and maybe an index."""
    labels = next((node[name] for name in _NAMES_OF_COLUMNS if name in node), None)
    rows = node.get("data")
    if not (isinstance(labels, list) and isinstance(rows, list)):
        return []
    if not all(isinstance(row, list) and len(row) == len(labels) for row in rows):
        return []
    labels = [str(x.get("name") if isinstance(x, dict) else x) for x in labels]
    named = [dict(zip(labels, row, strict=True)) for row in rows]
    if isinstance(index := node.get("index"), list) and len(index) == len(named):
        return [{"index": at} | row for at, row in zip(index, named, strict=True)]
    return named


def _tables(root: Any) -> _Tables:
    tables: _Tables = {}
    by_time: dict[str, dict[str, Any]] = {}
    arrays: dict[int, _Tables] = defaultdict(dict)
    for path, found in _collections(root, ""):
        if isinstance(found, dict) and not any(isinstance(x, dict | list) for x in found.values()):
            for time, value in found.items():
                by_time.setdefault(time, {"time": time})[path or "value"] = value
        elif isinstance(found, dict):
            tables[path] = [_timed(time, row) for time, row in found.items()]
        elif any(isinstance(row, dict | list) for row in found):
            tables[path] = [{path: x} if path and isinstance(x, dict) else x for x in found]
        elif path:  # a bare array is one row
            arrays[len(found)][path] = found
    if by_time:
        tables["by time"] = [by_time[time] for time in _in_order(list(by_time))]
    for columns in (group for alike in arrays.values() for group in _side_by_side(alike)):
        rows = zip(*columns.values(), strict=True)
        tables[next(iter(columns))] = [dict(zip(columns, row, strict=True)) for row in rows]
    return {path: rows for path, rows in tables.items() if any(map(_holds_number, rows))}


def _timed(time: str, row: Any) -> Any:
    if isinstance(row, list):
        is_of_objects = bool(row) and all(isinstance(item, dict) for item in row)
        return {"time": time, "rows": row} if is_of_objects else [time, *row]
    return {"time": time} | (row if isinstance(row, dict) else {})


def _in_order(times: list[str]) -> list[str]:
    """The keys of an object have no order, so those that can be compared as written are sorted."""
    if all(map(_EPOCH.fullmatch, times)):
        return sorted(times, key=float)
    return sorted(times) if all(re.fullmatch(r"\d{4}-\d\d-\d\d", x) for x in times) else times


def _side_by_side(arrays: _Tables) -> list[_Tables]:
    """Arrays of one length are columns of one table, unless several objects have times."""
    owners = {x.rpartition(".")[0] for x in arrays if names.is_time_name(names.last_step(x))}
    if len(owners) < 2:
        return [arrays]
    return [
        {x: a for x, a in arrays.items() if x.rpartition(".")[0] == owner}
        for owner in sorted(owners)
    ]


def _holds_number(node: Any) -> bool:
    if isinstance(node, dict | list):
        return any(map(_holds_number, node.values() if isinstance(node, dict) else node))
    return isinstance(node, str) and is_number(node)


def _chosen(tables: _Tables, wanted: str | None) -> str:
    if wanted is None:
        longest = max(map(len, tables.values()))
        found = [path for path, rows in tables.items() if 10 * len(rows) > longest]
        found = [path for path in found if names.last_step(path) == "prices"] or found
    else:
        found = [
            path
            for number, path in enumerate(tables, 1)
            if wanted in (path, str(number), *path.split("."))
        ]
    if len(found) != 1:
        raise ReadError(f"the JSON has rows under {listing(tables)}; choose one with --table")
    return found[0]


def _shared_fields(root: dict[str, Any], row: dict[str, Any]) -> dict[str, str]:
    """What stands beside the rows is no part of them, except a symbol or a time that they lack."""
    own = [name for key, x in row.items() for name in (x if isinstance(x, dict) else [key])]
    has_time = any(names.is_time_name(names.last_step(name)) for name in own)
    return {
        name: value
        for name, value in root.items()
        if isinstance(value, str)
        and (
            names.key(name) in (*names.SYMBOL_NAMES, *names.TEXT_SYMBOL_NAMES)
            or (names.is_time_name(name) and not has_time)
        )
    }
