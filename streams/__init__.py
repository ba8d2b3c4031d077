"""Time series of prices and rates, read from files as people really have them."""

from streams.errors import ReadError
from streams.files.layout import Layout
from streams.files.options import ReadOptions
from streams.files.reader import Reading, read_chunks, read_series

__all__ = ["Layout", "ReadError", "ReadOptions", "Reading", "read_chunks", "read_series"]
