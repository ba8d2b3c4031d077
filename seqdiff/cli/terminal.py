"""Remarks, warnings and progress, all on standard error."""

import logging
import sys
import time
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_SHOWN_OF_A_KIND = 5
_SECONDS_BETWEEN = 600
_MOST_REMEMBERED = 1000


def remark(text: str) -> None:
    print(f"seqdiff: {text}", file=sys.stderr)


def printable(text: str) -> str:
    """Text from the input, which must not be able to steer a terminal or break a line."""
    return text if text.isprintable() else repr(text)[1:-1]


def rows_in_words(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"


class Remarks:
    """Says the first few things of a kind, and in a long run one more now and then."""

    def __init__(self) -> None:
        self.hidden = 0
        self._counts: Counter[object] = Counter()
        self._said_at: dict[object, float] = {}
        self._said: deque[str] = deque(maxlen=_MOST_REMEMBERED)

    def say(self, kind: object, text: str) -> None:
        if text in self._said:
            return
        self._counts[kind] += 1
        count, now = self._counts[kind], time.monotonic()
        if count > _SHOWN_OF_A_KIND and now - self._said_at[kind] < _SECONDS_BETWEEN:
            self.hidden += 1
            return
        self._said.append(text)
        self._said_at[kind] = now
        remark(text if count <= _SHOWN_OF_A_KIND else f"{text} ({count:,} of this kind so far)")


class _SayOnce(logging.Handler):
    said = False

    def emit(self, record: logging.LogRecord) -> None:
        if not self.said:
            remark("compiling; later runs will find the result in the cache")
        self.said = True


@contextmanager
def remarks() -> Iterator[None]:
    """Shows warnings as plain lines, a few of each kind, and says when a compile starts."""
    said = Remarks()

    def show(message: Warning | str, category: type[Warning], *_: object) -> None:
        said.say(category, f"warning: {message}")

    logger, handler = logging.getLogger("seqdiff.compiler"), _SayOnce()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = show  # type: ignore[assignment]
            yield
    finally:
        logger.removeHandler(handler)
        if said.hidden:
            remark(f"warning: and {said.hidden} more of the same kind")


@contextmanager
def naming_warnings(subject: Callable[[], str | None]) -> Iterator[None]:
    """Begins each warning with the name of what is being worked on."""
    plain = warnings.showwarning

    def show(message: Warning | str, *rest: Any) -> None:
        name = subject()
        plain(f"{printable(name)}: {message}" if name else message, *rest)

    warnings.showwarning = show  # type: ignore[assignment]
    try:
        yield
    finally:
        warnings.showwarning = plain


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int | None], None] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
