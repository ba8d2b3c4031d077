"""Time series of prices and rates, from files as people really have them and from live feeds."""

from streams.errors import ReadError
from streams.feeds.feed import Feed, Tick
from streams.feeds.opening import open_feed
from streams.feeds.options import FeedOptions
from streams.files.layout import CurveLayout, Layout
from streams.files.options import ReadOptions
from streams.files.reader import (
    CurveReading,
    Reading,
    holds_curves,
    read_chunks,
    read_curves,
    read_series,
)

__all__ = [
    "CurveLayout",
    "CurveReading",
    "Feed",
    "FeedOptions",
    "Layout",
    "ReadError",
    "ReadOptions",
    "Reading",
    "Tick",
    "holds_curves",
    "open_feed",
    "read_chunks",
    "read_curves",
    "read_series",
]
