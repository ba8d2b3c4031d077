"""Time series of prices and rates, from files as people really have them and from live feeds."""

from streams.errors import ReadError
from streams.feeds.feed import Feed, Tick
from streams.verbs import open_feed, read_chunks, read_curves, read_series

__all__ = ["Feed", "ReadError", "Tick", "open_feed", "read_chunks", "read_curves", "read_series"]
