"""Standard input or a named pipe, as it arrives."""

import io
import os
import select
import sys
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO

from streams.feeds.inbox import Inbox, Message
from streams.feeds.options import FeedOptions
from streams.feeds.report import Report
from streams.feeds.splitter import SIGNATURE_BYTES, Splitter
from streams.files.sources import is_text

_CHUNK_BYTES = 1 << 16
_WAIT = 0.02


class Pipe(Inbox):
    def __init__(
        self, path: Path | None, encoding: str | None, options: FeedOptions, report: Report
    ) -> None:
        super().__init__(options, report, "block")
        self._path = path
        self._stdin = sys.stdin
        self._splitter = Splitter(encoding, partial(self._notice, "malformed"))
        self._thread.start()

    def _read(self) -> None:
        if self._path is None:
            self._pass_on(self._chunks(self._stdin.buffer))
        else:
            with self._path.open("rb") as stream:
                self._pass_on(self._chunks(stream))

    def _pass_on(self, chunks: Iterator[bytes]) -> None:
        head = b""
        while len(head) < SIGNATURE_BYTES and b"\n" not in head and (chunk := next(chunks, b"")):
            head += chunk
        if not is_text(head):
            self._put(chain([head], chunks))
            return
        for chunk in chain([head], chunks):
            self._put(self._splitter.split(chunk))
        self._put(self._splitter.split(b"", is_last=True))

    def _put(self, messages: Iterable[Message]) -> None:
        for message in messages:
            while not self._offer(message):
                if self._closing.wait(_WAIT):
                    return

    def _chunks(self, stream: IO[bytes]) -> Iterator[bytes]:
        try:
            descriptor = stream.fileno()
        except io.UnsupportedOperation:
            yield from iter(partial(stream.read, _CHUNK_BYTES), b"")
            return
        # A thread that waits inside a buffered read holds a lock, which aborts Python's exit.
        while not self._closing.is_set():
            if os.name != "posix" or select.select([descriptor], [], [], _WAIT)[0]:
                if not (chunk := os.read(descriptor, _CHUNK_BYTES)):
                    return
                yield chunk
