"""Lines of a socket's log, in which each message follows the time of its arrival."""

import re
from typing import Any

LOG_TIME = "log time"
"""The field for the time in front of a message."""

_STAMP = (
    r"\d{9,19}(?:\.\d+)?"
    r"|\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+|,\d{3}(?=[ \]]))?(?:Z|[-+]\d\d:?\d\d)?"
)
# Words such as INFO may stand between. A number may not, or a row of a table would pass.
_PREFIX = re.compile(
    rf"(\[)?(?P<time>{_STAMP})(?(1)\])[-\s:,;|]+"
    r"(?:(?:\[?[A-Za-z][\w./]*+\]?+|[<>]++)[-\s:|]*+){0,6}"
    r'(?=\{\s*["}]|\[\s*[\[{"\d])'
)
_OF_THE_CONNECTION = re.compile(r"(?:wss?|https?)://\S+ (?:<->|<-|->) ")


def split_line(line: str) -> tuple[str | None, str]:
    """The time in front of a message, if any, and the message, which is empty if there is none."""
    text = line.strip().removesuffix(",")  # as in an array with one record a line
    if text.startswith("{"):
        return None, text
    if text in ("[", "]") or _OF_THE_CONNECTION.match(text):
        return None, ""
    prefix = _PREFIX.match(text)
    return (prefix["time"], text[prefix.end() :]) if prefix else (None, text)


def kraken_trades(message: Any) -> list[dict[str, Any]]:
    """Version 1 of Kraken's feed tells its fields by their places alone. This names them."""
    match message:
        case [_, list(trades), "trade", str(symbol)]:
            return [
                {"channel": "trade", "symbol": symbol, "price": price, "size": size, "time": time}
                for price, size, time, *_ in trades
            ]
    return []
