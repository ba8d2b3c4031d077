"""`seqdiff inspect`."""

import dataclasses
import json as json_format
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any

from seqdiff.cli.options import FileOptions, LiveSource, ModelOptions
from seqdiff.cli.terminal import remark

if TYPE_CHECKING:
    import pandas as pd

    from streams import Tick
    from streams.feeds.steered import SteeredFeed

_TIMES_FOR_THE_CLOCK = 10_000
_SECONDS_OF_A_SOCKET = 5.0
_TICKS_OF_A_SOCKET = 1_000
_SYMBOLS_SHOWN = 20


def run(
    source: LiveSource,
    /,
    *,
    json: bool = False,
    fields: str | None = None,
    subscribe: str | None = None,
    options: int | None = None,
    file: FileOptions = FileOptions(),
) -> None:
    """Show how a file is read, or the first few seconds of a WebSocket.

    Args:
        json: Print one JSON object.
        fields: For JSON messages: `time=PATH,value=PATH`, and maybe symbol, id or sequence.
        subscribe: A message to send on connecting.
        options: How many options to take from a chain at each time (10).
    """
    is_sample = source.startswith("sample:")
    facts = (
        _of_sample(source, file)
        if is_sample
        else _of_input(source, file, fields, subscribe, options)
    )
    if json:
        print(json_format.dumps(facts, default=str))
        return
    symbols = facts.pop("symbols", {})
    for name, fact in facts.items():
        if fact is not None and name != "layout":
            print(f"{name.replace('_', ' '):16}{_shown(fact)}")
    for symbol, of_one in list(symbols.items())[:_SYMBOLS_SHOWN]:
        count, first, last = (_shown(of_one[name]) for name in ("observations", "first", "last"))
        print(f"{symbol:15} {count} from {first} to {last}")
    if len(symbols) > _SYMBOLS_SHOWN:
        print(f"and {len(symbols) - _SYMBOLS_SHOWN:,} more symbols, which --json lists")


@dataclass(slots=True)
class _Extent:
    """What is kept of one symbol's ticks, however many there are."""

    first: "Tick"
    last: "Tick"
    count: int = 0
    repeated_times: int = 0

    def add(self, tick: "Tick") -> None:
        self.repeated_times += self.count > 0 and tick.time == self.last.time
        self.last, self.count = tick, self.count + 1


def _of_sample(source: str, file: FileOptions) -> dict[str, Any]:
    from seqdiff.cli import choose_data
    from streams import Tick

    values, _ = choose_data.read(source, file)
    facts = _of_ticks(Tick(when, value, None) for when, value in values.items())
    return facts | {"column": values.name, "layout": None}


def _of_input(
    source: str, file: FileOptions, fields: str | None, subscribe: str | None, count: int | None
) -> dict[str, Any]:
    from seqdiff.cli.choose_columns import Sources, whole
    from streams.feeds.options import FeedOptions, field_paths
    from streams.feeds.steered import open_steered
    from streams.files.layout import CurveLayout

    with whole(source) as path:
        sources = Sources(path, file, ModelOptions(options=count), is_table=not fields)
        if sources.is_chain:
            return _of_chain(*sources.chain())
        first, others = next(iter(sources.columns), None), sources.columns[1:]
        options = dataclasses.replace(sources.reading, column=first, beside=tuple(others))
        curves = sources.holds_curves()
        kind = FeedOptions(fields=field_paths(fields), subscribe=subscribe, curves=curves)
        with open_steered(path, options, kind, notify=remark) as feed:
            facts = _of_ticks(
                feed if feed.replayable else islice(_listen(feed), _TICKS_OF_A_SOCKET)
            )
    layout = feed.layout
    if isinstance(layout, CurveLayout):
        facts |= {"maturities": layout.maturities, "yields": layout.yields}
    else:
        columns = layout.value_columns if layout else ("price",)
        facts["column"] = columns[0] if len(columns) == 1 else "mid"
    faults = {name: n for name, n in vars(feed.counts).items() if n and name != "ticks"}
    return facts | {
        "counts": faults or None,
        "read_as": feed.describe(),
        "layout": layout and dataclasses.asdict(layout),
    }


def _of_chain(table: "pd.DataFrame", account: str) -> dict[str, Any]:
    """Without the underlying's price, the values are the nearest expiry's forwards."""
    from streams import Tick

    column = "price" if "price" in table else "forward1"
    facts = _of_ticks(Tick(when, x, None) for when, x in table[column].dropna().items())
    return facts | {
        "column": "underlying" if "price" in table else "forward",
        "options": int(table.filter(like="option").count().sum()),
        "counts": table.attrs["dropped"] or None,
        "read_as": account,
        "layout": None,
    }


def _listen(feed: "SteeredFeed") -> "Iterator[Tick]":
    end = time.monotonic() + _SECONDS_OF_A_SOCKET
    while (left := end - time.monotonic()) > 0 and (tick := feed.poll(left)):
        yield tick


def _of_ticks(ticks: "Iterable[Tick]") -> dict[str, Any]:
    from seqdiff.errors import InputError

    extents: dict[str | None, _Extent] = {}
    times: list[Any] = []
    for tick in ticks:
        if tick.symbol not in extents:
            extents[tick.symbol] = _Extent(tick, tick)
        extents[tick.symbol].add(tick)
        if len(times) < _TIMES_FOR_THE_CLOCK:
            times.append(tick.time)
    if not extents:
        raise InputError("no trade came; check the address and --symbol")
    facts = _of_extents(list(extents.values()))
    facts |= {"clock": _clock(times), "units": "as in the file"}
    if len(extents) > 1:
        remark(f"{len(extents):,} symbols, each a series of its own; --symbol chooses one")
        facts["symbols"] = {name: _of_extents([extents[name]]) for name in sorted(extents, key=str)}
    return facts


def _of_extents(extents: list[_Extent]) -> dict[str, Any]:
    return {
        "observations": sum(extent.count for extent in extents),
        "first": _point(min((extent.first for extent in extents), key=lambda tick: tick.time)),
        "last": _point(max((extent.last for extent in extents), key=lambda tick: tick.time)),
        "repeated_times": sum(extent.repeated_times for extent in extents),
    }


def _point(tick: "Tick") -> dict[str, Any]:
    when = tick.time.isoformat() if hasattr(tick.time, "isoformat") else tick.time
    value = tick.value
    if isinstance(value, dict):
        value = {name: x if x == x else None for name, x in value.items()}
    return {"time": when, "value": value} | ({"symbol": tick.symbol} if tick.symbol else {})


def _clock(times: list[Any]) -> str:
    from seqdiff import clocks
    from seqdiff.errors import InputError

    try:
        return str(clocks.infer(times))
    except InputError as error:
        return f"none: {error}"


def _shown(fact: Any) -> str:
    match fact:
        case {"time": when, "value": dict(row)} if all(isinstance(x, str) for x in row):
            return ", ".join(f"{name} {x}" for name, x in row.items()) + f" at {when}"
        case {"time": when, "value": dict(curve)}:
            ends = sorted({min(curve), max(curve)})
            return " to ".join(f"{curve[m]} ({m:.3g} years)" for m in ends) + f" at {when}"
        case {"time": when, "value": value}:
            return f"{value} at {when}"
        case dict():
            return ", ".join(f"{name} {count:,}" for name, count in fact.items())
        case tuple():
            return ", ".join(f"{years:.3g}" for years in fact) + " years"
    return str(fact)
