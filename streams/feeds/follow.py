"""A file that grows, and may be truncated or rotated."""

import os
import time
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from streams.errors import ReadError
from streams.feeds.inbox import Lines, Message
from streams.feeds.report import Report
from streams.feeds.source import Break
from streams.feeds.splitter import SIGNATURE_BYTES, Splitter
from streams.files.sources import is_text

_CHUNK_BYTES = 1 << 18
_BYTES_COMPARED = 256
_WAIT = 0.02


class FollowedFile(Lines):
    """The file itself is the queue, so it needs no thread."""

    can_end = False

    def __init__(
        self, path: Path, encoding: str | None, origin: Mapping[str, Any], report: Report
    ) -> None:
        self._path = path
        self._encoding = encoding
        self._report = report
        self._begin(_rotated_to(path, origin.get("inode")) or path)

    def _begin(self, path: Path) -> None:
        self._file = path.open("rb", buffering=0)
        self._inode = os.fstat(self._file.fileno()).st_ino
        self._tail = b""
        self._splitter = Splitter(self._encoding, partial(self._report.count, "malformed"))
        self._opening: Break | None = Break({"inode": self._inode})

    def take(self, timeout: float) -> list[Message]:
        self.is_idle = False
        if self._opening:
            opening, self._opening = self._opening, None
            return [opening]
        if self._was_rewritten():
            return self._start_over("truncated")
        # Looked at first, so that whatever was written before the rotation is still read.
        was_replaced = self._was_replaced()
        if data := self._file.read(_CHUNK_BYTES):
            if not self._tail and not is_text(data[:SIGNATURE_BYTES]):
                raise ReadError("only plain text can be followed; leave out --follow")
            self._tail = (self._tail + data)[-_BYTES_COMPARED:]
            return [*self._splitter.split(data)]
        if was_replaced:
            return self._start_over("rotated")
        self.is_idle = True
        time.sleep(min(timeout, _WAIT))
        return []

    def close(self) -> None:
        self._file.close()

    def _start_over(self, event: str) -> list[Message]:
        if self._splitter.has_half_line:  # 101.2 may be all that was written of 101.25
            self._report.count("malformed", "skipped a last line that was never finished")
        self._report.tell(f"{self._path} was {event}; reading it from the start")
        self._file.close()
        self._begin(self._path)
        return []

    def _was_rewritten(self) -> bool:
        """The size would miss a file that was emptied and has since grown past its old end."""
        self._file.seek(-len(self._tail), os.SEEK_CUR)
        return self._file.read(len(self._tail)) != self._tail

    def _was_replaced(self) -> bool:
        """Until the new file has something in it, the writer may still be on the old one."""
        try:
            status = self._path.stat()
        except FileNotFoundError:
            return False
        return status.st_ino != self._inode and status.st_size > 0


def _rotated_to(path: Path, inode: int | None) -> Path | None:
    """Where the file of a saved position went, if it was rotated once while nobody read it."""
    if inode is None or path.stat().st_ino == inode:
        return None
    kin = {
        other: other.stat()
        for other in path.parent.iterdir()
        if other != path and other.name.startswith(path.stem) and other.is_file()
    }
    old = next((other for other, status in kin.items() if status.st_ino == inode), None)
    for other, status in kin.items():
        is_alike = old and _without_digits(other.name) == _without_digits(old.name)
        if old and is_alike and status.st_mtime_ns > kin[old].st_mtime_ns:
            raise ReadError(
                f"the position was saved in what is now {old.name}, and {other.name} came after "
                "it; join the files in order and pipe them in, or start afresh"
            )
    return old


def _without_digits(name: str) -> str:
    return "".join(character for character in name if not character.isdigit())
