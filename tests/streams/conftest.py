import io
import os
import sys
from contextlib import ExitStack

import pytest

from streams import ReadError
from streams.feeds.options import FeedOptions
from streams.feeds.steered import open_steered
from streams.files.options import ReadOptions
from streams.files.reader import series_reading


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file whose name says nothing of its format."""

    def write(content):
        path = tmp_path / "input"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(write):
    return lambda content, **options: series_reading(write(content), ReadOptions(**options))


@pytest.fixture
def refusal(read):
    """The message with which the content is refused."""

    def refusal(content, **options):
        with pytest.raises(ReadError) as caught:
            read(content, **options)
        return str(caught.value)

    return refusal


@pytest.fixture
def notices():
    """What the feeds of a test have told."""
    return []


@pytest.fixture
def feed_of(notices, monkeypatch):
    """Open feeds, with options of either kind, and close them after the test."""
    monkeypatch.setattr("streams.feeds.websocket.FIRST_DELAY", 0.01)
    with ExitStack() as stack:

        def feed_of(source, position=None, **options):
            of_file = {name: options.pop(name) for name in vars(ReadOptions()) if name in options}
            settings = ReadOptions(**of_file), FeedOptions(**options)
            return stack.enter_context(open_steered(source, *settings, position, notices.append))

        yield feed_of


@pytest.fixture
def new_stdin(monkeypatch):
    """Put a real pipe in the place of standard input, and give its other end."""
    with ExitStack() as stack:

        def new_stdin():
            reading, writing = os.pipe()
            monkeypatch.setattr(sys, "stdin", stack.enter_context(os.fdopen(reading)))
            return stack.enter_context(os.fdopen(writing, "wb", buffering=0))

        yield new_stdin


@pytest.fixture
def piped(feed_of, monkeypatch):
    """A feed of standard input that holds the content and then ends."""

    def piped(content, position=None, **options):
        stream = io.BytesIO(content.encode() if isinstance(content, str) else content)
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(stream))
        return feed_of("-", position, **options)

    return piped


@pytest.fixture
def small_batches(monkeypatch):
    """Batches of 100 rows, so that a small file crosses their edges."""
    monkeypatch.setattr("streams.files.table._CELLS_IN_BATCH", 1)
