"""The trade messages of Binance, Coinbase and Kraken, and how to ask for them."""

import json
from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import Any
from urllib.parse import unquote, urlsplit

from streams.errors import ReadError
from streams.feeds.messages import (
    FAULTS,
    Messages,
    RefusalError,
    decimal_nanoseconds,
    epoch_nanoseconds,
    finite,
    parse_message,
    text_nanoseconds,
)
from streams.feeds.options import EXCHANGES, FeedOptions
from streams.feeds.source import Trade
from streams.files.jsonlines import OFF_BOOK_TRADES
from streams.files.logs import kraken_trades

_BINANCE_IDS = {"trade": "t", "aggTrade": "a"}


class Binance(Messages):
    """`@trade` or `@aggTrade`, raw or combined. Both at once would double the trades."""

    def __init__(self, zone: str | None) -> None:
        super().__init__(zone)
        self._kinds: dict[str, str] = {}

    def trades(self, message: Any) -> Sequence[Trade]:
        data = message.get("data", message) if isinstance(message, dict) else None
        if not isinstance(data, dict):
            return ()
        kind = data.get("e")
        if kind not in _BINANCE_IDS:
            error = data.get("error", data)
            if "code" in error and "msg" in error:
                raise RefusalError(repr(error["msg"]))
            return ()
        time, symbol, number = epoch_nanoseconds(data["T"]), data["s"], data[_BINANCE_IDS[kind]]
        if data.get("X") in OFF_BOOK_TRADES:
            trade: Trade = time, None, str(symbol), int(number)
        else:
            trade = _trade(time, data["p"], symbol, number)
        return (trade,) if self._kinds.setdefault(symbol, kind) == kind else ()


class Coinbase(Messages):
    """The Exchange's `matches` channel, or Advanced Trade's `market_trades`."""

    def __init__(self, zone: str | None) -> None:
        super().__init__(zone)
        self._traded: set[str] = set()

    def trades(self, message: Any) -> Sequence[Trade]:
        if message.get("channel") == "market_trades":
            return _in_order(
                _trade(text_nanoseconds(t["time"]), t["price"], t["product_id"], t["trade_id"])
                for event in message["events"]
                for t in event["trades"]
            )
        kind = message.get("type")
        if kind == "error":
            raise RefusalError(f"{message.get('message')!r}, {message.get('reason')!r}")
        # The first last_match can be hours old. After a reconnection it may be a trade missed.
        if kind != "match" and not (kind == "last_match" and message["product_id"] in self._traded):
            return ()
        time = text_nanoseconds(message["time"])
        trade = _trade(time, message["price"], message["product_id"], message["trade_id"])
        self._traded.add(message["product_id"])
        return (trade,)


class Kraken(Messages):
    """The `trade` channel of version 2, or of version 1, whose trades have no numbers."""

    def trades(self, message: Any) -> Sequence[Trade]:
        if isinstance(message, list):
            return [
                _trade(decimal_nanoseconds(t["time"]), t["price"], t["symbol"], None)
                for t in kraken_trades(message)
            ]
        if message.get("success") is False and "error" in message:
            raise RefusalError(repr(message["error"]))
        if "errorMessage" in message:
            raise RefusalError(f"{message['errorMessage']!r} (the address should end in /v2)")
        if message.get("channel") != "trade":
            return ()
        return _in_order(
            _trade(text_nanoseconds(t["timestamp"]), t["price"], t["symbol"], t["trade_id"])
            for t in message["data"]
        )


DECODERS: dict[str, type[Messages]] = {"binance": Binance, "coinbase": Coinbase, "kraken": Kraken}


def _trade(time: int, price: Any, symbol: Any, number: Any) -> Trade:
    value = finite(price)
    if value <= 0 or not isinstance(symbol, str):
        raise ValueError(price)
    return time, value, symbol, None if number is None else int(number)


def _in_order(trades: Iterable[Trade]) -> list[Trade]:
    return sorted(trades, key=itemgetter(0, 3))


def recognise(lines: list[str]) -> str | None:
    """The exchange whose trades are among some messages."""
    decoders = {name: decoder(None) for name, decoder in DECODERS.items()}
    for line in lines:
        for name, decoder in decoders.items():
            try:
                if decoder.trades(parse_message(line)):
                    return name
            except (RefusalError, *FAULTS):
                continue
    return None


def exchange_at(address: str) -> str | None:
    labels = (urlsplit(address).hostname or "").split(".")
    return next((name for name in EXCHANGES if name in labels), None)


def subscription(address: str, options: FeedOptions) -> list[str]:
    """What to send on connecting."""
    exchange = options.exchange or exchange_at(address)
    parts = urlsplit(address)
    if options.subscribe:
        return [options.subscribe]
    if exchange is None or (exchange == "binance" and "@" in unquote(parts.path + parts.query)):
        return []
    symbols = [symbol.upper() for symbol in options.symbols]
    if not symbols:
        if exchange_at(address) is None:  # a relay, which may need no asking
            return []
        raise ReadError(f"{exchange} sends nothing until it is asked; give --symbol")
    if exchange == "coinbase" and "advanced-trade" in address:  # one channel a request
        return [
            json.dumps({"type": "subscribe", "product_ids": symbols, "channel": channel})
            for channel in ("market_trades", "heartbeats")
        ]
    requests = {
        "binance": {
            "method": "SUBSCRIBE",
            "params": [f"{symbol.lower()}@trade" for symbol in symbols],
            "id": 1,
        },
        "coinbase": {
            "type": "subscribe",
            "product_ids": symbols,
            "channels": ["matches", "heartbeat"],
        },
        "kraken": {
            "method": "subscribe",
            "params": {"channel": "trade", "symbol": symbols, "snapshot": True},
        },
    }
    return [json.dumps(requests[exchange])]
