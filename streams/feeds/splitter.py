"""Cutting bytes into whole lines as they arrive."""

import codecs
import io
from collections.abc import Callable

from streams.errors import LimitError
from streams.files.limits import MAX_LINE_LENGTH
from streams.files.text import open_text

SIGNATURE_BYTES = 8
_FEWEST_BYTES = 4  # enough for any byte order mark


class Splitter:
    """A half-written line waits for its end. One over the limit is reported and skipped."""

    def __init__(self, encoding: str | None, on_long_line: Callable[[str], None]) -> None:
        self._encoding = encoding
        self._on_long_line = on_long_line
        self._head = b""
        self._decoder: io.IncrementalNewlineDecoder | None = None
        self._rest = ""
        self._is_skipping = self._has_lines = False

    @property
    def has_half_line(self) -> bool:
        return bool(self._rest.strip())

    def split(self, data: bytes, *, is_last: bool = False) -> list[str]:
        if self._decoder is None:
            data = self._head = self._head + data
            if len(data) < _FEWEST_BYTES and not is_last:
                return []
            encoding = open_text(lambda: io.BytesIO(data), self._encoding).encoding
            decoder = codecs.getincrementaldecoder(encoding)("replace")
            self._decoder = io.IncrementalNewlineDecoder(decoder, translate=True)
        *lines, self._rest = (self._rest + self._decoder.decode(data, is_last)).split("\n")
        if is_last and self._rest:
            lines.append(self._rest)
        if self._is_skipping and lines:
            del lines[0]
            self._is_skipping = False
        kept = [
            line.lstrip("\ufeff").rstrip("\x1a") for line in lines if len(line) <= MAX_LINE_LENGTH
        ]
        too_long = len(lines) - len(kept)
        if len(self._rest) > MAX_LINE_LENGTH:
            too_long += not self._is_skipping
            self._rest, self._is_skipping = "", True
        self._has_lines |= bool(kept)
        if too_long and not self._has_lines:
            raise LimitError(
                f"the first line is longer than the limit of {MAX_LINE_LENGTH:,} characters; "
                "write one observation a line"
            )
        for _ in range(too_long):
            self._on_long_line(f"skipped a line of over {MAX_LINE_LENGTH:,} characters")
        return kept
