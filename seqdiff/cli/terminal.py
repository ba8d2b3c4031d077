"""Remarks, warnings and progress, all on standard error."""

import logging
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SHOWN_OF_A_KIND = 5


def remark(text: str) -> None:
    print(f"seqdiff: {text}", file=sys.stderr)


class _SayOnce(logging.Handler):
    said = False

    def emit(self, record: logging.LogRecord) -> None:
        if not self.said:
            remark("compiling; later runs will find the result in the cache")
        self.said = True


@contextmanager
def remarks() -> Iterator[None]:
    """Shows warnings as plain lines, a few of each kind, and says when a compile starts."""
    counts: Counter[type] = Counter()
    seen: set[str] = set()

    def show(message: Warning | str, category: type[Warning], *_: object) -> None:
        if str(message) not in seen:
            counts[category] += 1
            if counts[category] <= _SHOWN_OF_A_KIND:
                seen.add(str(message))
                remark(f"warning: {message}")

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
        if hidden := sum(max(count - _SHOWN_OF_A_KIND, 0) for count in counts.values()):
            remark(f"warning: and {hidden} more of the same kind")


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
