"""Every kind of INPUT as a feed."""

import dataclasses
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from seqdiff.cli import choose_data
from seqdiff.cli.options import FileOptions, LiveOptions
from seqdiff.cli.terminal import remark
from seqdiff.errors import InputError
from streams import Feed, FeedOptions, ReadOptions, Tick, open_feed

_RUSH_SECONDS, _QUIET_SECONDS = 0.5, 0.05
_ENOUGH_TICKS = 10_000
_TROUBLES = {
    "malformed": "malformed",
    "missing": "without a value",
    "late": "late",
    "replayed": "replayed",
    "dropped": "lost to a full queue",
    "gaps": "gaps",
    "reconnects": "reconnections",
}


@dataclass(frozen=True)
class Input:
    feed: Feed
    can_end: bool
    is_socket: bool
    is_sample: bool
    symbols: tuple[str, ...]
    speed: float | None

    @property
    def is_finished(self) -> bool:
        """Whether it is a file that will not grow."""
        return self.can_end and self.feed.replayable

    @property
    def is_live(self) -> bool:
        return not self.is_finished or self.speed is not None

    @property
    def length(self) -> int | None:
        """The number of ticks, where it is known."""
        layout = self.feed.layout
        return (layout.rows_read - sum(layout.rows_dropped.values()) or None) if layout else None

    def has_several(self, tick: Tick) -> bool:
        """Whether other symbols than this tick's may come."""
        return tick.symbol is not None and len(self.symbols) != 1

    def describe(self) -> None:
        if not self.is_sample and (description := self.feed.describe()):
            remark(description)

    def begin_pace(self) -> None:
        """A replay does not wait for the ticks that come before its first row."""
        self.feed.speed = self.speed

    def upcoming(self, *, is_first: bool) -> list[Tick]:
        """The ticks that are at hand. A file that is being piped in gets a moment to arrive."""
        ticks, deadline = self.feed.preview(0), time.monotonic() + _RUSH_SECONDS
        may_rush = is_first and not (self.feed.replayable or self.is_socket)
        while may_rush and len(ticks) < _ENOUGH_TICKS and time.monotonic() < deadline:
            time.sleep(_QUIET_SECONDS)
            before, ticks = len(ticks), self.feed.preview(0)
            may_rush = len(ticks) > before
        return ticks

    def troubles(self) -> list[str]:
        counts = vars(self.feed.counts)
        return [f"{words}: {counts[kind]:,}" for kind, words in _TROUBLES.items() if counts[kind]]


@contextmanager
def open_input(
    source: str, file: FileOptions, live: LiveOptions, position: dict[str, Any] | None
) -> Iterator[Input]:
    symbols = tuple(filter(None, map(str.strip, (file.symbol or "").split(","))))
    reading = dataclasses.asdict(file) | {"symbol": symbols[0] if len(symbols) == 1 else None}
    feeding = dataclasses.asdict(live)
    feeding.update(symbols=symbols, fields=_paths(live.fields))
    is_sample, is_socket = source.startswith("sample:"), source.lower().startswith(("ws:", "wss:"))
    with ExitStack() as stack:
        if is_sample:
            prices, _ = choose_data.read(source, file)
            source = str(Path(stack.enter_context(TemporaryDirectory()), "sample.csv"))
            prices.rename("close").rename_axis("date").to_csv(source)
        options = ReadOptions(**reading), FeedOptions(**feeding)
        feed = stack.enter_context(open_feed(source, *options, position, remark))
        feed.speed = None
        yield Input(feed, not (is_socket or live.follow), is_socket, is_sample, symbols, live.speed)


def _paths(fields: str | None) -> dict[str, str] | None:
    if fields is None:
        return None
    parts = [[x.strip() for x in part.split("=", 1)] for part in fields.split(",")]
    paths = {part[0]: part[-1] for part in parts if len(part) == 2 and all(part)}
    if len(paths) < len(parts):
        raise InputError(
            f"--fields takes each role once, as in time=data.T,value=data.p, not {fields!r}"
        )
    return paths
