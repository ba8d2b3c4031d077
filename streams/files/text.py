"""Bytes to lines of text."""

import codecs
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from streams.errors import LineError, ReadError
from streams.files.limits import MAX_LINE_LENGTH
from streams.files.sources import Opener

_HEAD_BYTES = 1 << 20
_BYTE_ORDER_MARKS = {  # UTF-32 comes first, as its mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL_CHARACTERS = re.compile("[\x00-\x08\x0e-\x19]")
_NON_LATIN_WORD = re.compile(rb"[\x80-\xff]{3}")


@dataclass(frozen=True)
class Text:
    open: Opener
    encoding: str
    assumptions: tuple[str, ...] = ()

    def start(self, characters: int) -> str:
        with self.open() as raw, io.TextIOWrapper(raw, self.encoding, "replace") as stream:
            return stream.read(characters).lstrip("\ufeff").rstrip("\x1a")

    def lines(self) -> Iterator[str]:
        # A stray byte in a column that is never used should not stop the reading. In a time or
        # a value, its replacement character fails to parse and is reported there.
        with self.open() as raw, io.TextIOWrapper(raw, self.encoding, "replace") as stream:
            read_line = partial(stream.readline, MAX_LINE_LENGTH + 1)
            for number, line in enumerate(iter(read_line, ""), 1):
                if len(line) > MAX_LINE_LENGTH and not line.endswith("\n"):
                    raise LineError(
                        number,
                        f"longer than the limit of {MAX_LINE_LENGTH:,} characters; "
                        "save the data with one observation a line",
                    )
                yield line.lstrip("\ufeff").rstrip("\x1a")


def open_text(opener: Opener, encoding: str | None) -> Text:
    with opener() as stream:
        head = stream.read(_HEAD_BYTES)
    certain = encoding or _evident_encoding(head)
    chosen = certain or _likely_code_page(head)
    decoded = _decode(head, chosen)
    if encoding and decoded is None:
        raise ReadError(f"the file is not in {encoding}; change or leave out --encoding")
    if _CONTROL_CHARACTERS.search((decoded or head.decode(chosen, "replace"))[:4096]):
        raise ReadError(
            "the file is not text, Parquet or xlsx; save it as CSV, or give its --encoding"
        )
    note = f"not UTF-8, so taken as {chosen} (--encoding changes this)"
    return Text(opener, chosen, () if certain else (note,))


def _decode(head: bytes, encoding: str) -> str | None:
    try:
        return codecs.getincrementaldecoder(encoding)().decode(head)
    except UnicodeError:
        return None


def _evident_encoding(head: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    # Digits in UTF-16 have a zero in every other byte.
    even_zeros, odd_zeros = head[0::2].count(0), head[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(head) / 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return "utf-8" if _decode(head, "utf-8") is not None else None


def _likely_code_page(head: bytes) -> str:
    # Detection is erratic on a lone accent or currency sign, which nearly always means cp1252.
    if _NON_LATIN_WORD.search(head):
        from charset_normalizer import from_bytes

        telling_lines = [line for line in head.splitlines() if not line.isascii()]
        best = from_bytes(b"\n".join(telling_lines[:200])).best()
        if best is not None and not best.encoding.startswith("utf"):
            return best.encoding
    return "cp1252"
