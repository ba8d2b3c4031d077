"""A feed with what the command line needs besides: a look ahead, the layout, and a new pace."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import islice
from pathlib import Path
from time import monotonic
from typing import Any

from streams.feeds.bars import Sample
from streams.feeds.feed import SLICE, Feed, Tick
from streams.feeds.opening import open_as
from streams.feeds.options import FeedOptions
from streams.feeds.progress import Progress
from streams.feeds.report import Report
from streams.files.layout import Layout
from streams.files.options import ReadOptions

_PREVIEW_TICKS = 10_000
_PREVIEW_TRADES = 200_000


class SteeredFeed(Feed):
    @property
    def replayable(self) -> bool:
        """Whether reopening at a position gives exactly the remaining ticks."""
        return self._is_file

    @property
    def layout(self) -> Layout | None:
        """How the rows are read, once that is settled. None for decoded messages."""
        return self._source.layout

    @property
    def speed(self) -> float | None:
        """The multiple of real time, or None for no waiting. Setting it starts the pace anew."""
        return self._options.speed

    @speed.setter
    def speed(self, speed: float | None) -> None:
        self._options, self._replay_start = replace(self._options, speed=speed), None
        if self._has_trades:
            self._adopt_times(self._source.times)

    def preview(self, timeout: float | None = None) -> list[Tick]:
        """The next ticks, left in place: up to 10,000 of a file, or else those that have come.

        Waits up to `timeout` seconds for the first tick, unless the feed ends or is stopped.
        """
        trial = Progress(self.position, Report(), self._time)
        samples: list[Sample] = []
        seen = 0
        deadline = math.inf if timeout is None else monotonic() + timeout
        while not self._is_stopped:
            fresh = list(islice(self._pending, seen, _PREVIEW_TRADES))
            samples += filter(None, map(trial.step, fresh))
            seen += len(fresh)
            if len(samples) >= _PREVIEW_TICKS or seen == _PREVIEW_TRADES:
                break
            if self._source.ended:
                samples += iter(trial.flush, None)
                break
            has_more = not self._source.is_idle if self.replayable else self._source.backlog
            wait = max(min(deadline - monotonic(), SLICE), 0)
            if not has_more and (samples or not wait):
                break
            self._fill(wait)
        return list(map(self._tick, samples[:_PREVIEW_TICKS]))

    def _tell_cautions(self) -> None:
        """The command line shows them with the rest of the layout."""


def open_steered(
    source: str | Path,
    options: ReadOptions,
    feed: FeedOptions | None = None,
    position: Mapping[str, Any] | None = None,
    notify: Callable[[str], object] | None = None,
) -> SteeredFeed:
    return open_as(SteeredFeed, source, options, feed or FeedOptions(), position, notify)
