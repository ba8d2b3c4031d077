"""Hands each tick to the filter of its symbol, which is made when the symbol first comes."""

import dataclasses
import secrets
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from seqdiff.cli import choose_clock, choose_data, choose_filter
from seqdiff.cli.live.inputs import Input
from seqdiff.cli.live.preview import Previewer
from seqdiff.cli.live.track import SKIP_BAD, Row, TableTrack, Track, is_mix_up
from seqdiff.cli.table_entries import NO_WHOLE_ROW, Entries, priced_times
from seqdiff.cli.terminal import Remarks, printable, remark
from seqdiff.errors import InputError
from seqdiff.filters.shell import Filter
from seqdiff.rows.timeline import require_comparable, show
from seqdiff.smoothing.posterior import Posterior
from streams import Tick

MOST_SYMBOLS = 5000
_MINUTE = 60 * 10**9


class Tracks:
    def __init__(self, recipe: choose_filter.Recipe, source: Input, skip_bad: bool) -> None:
        # Every symbol has the same seed, so its rows do not depend on which others there are.
        self._recipe, self._input = recipe, source
        if recipe.options.seed is None:
            self._use_seed(secrets.randbits(63))
        self._is_strict = source.is_finished and not skip_bad
        self._tracks: dict[str | None, Track] = {}
        self._span: choose_data.Span | None = None
        self._is_limited = (recipe.series.start, recipe.series.end) != (None, None)
        self._is_limited |= bool(source.wiring.sides)
        self._entries = (
            Entries(source.wiring, recipe.series, recipe.model) if source.wiring.is_table else None
        )
        self._inherited: Filter | None = None
        self._after = None
        if isinstance(recipe.origin, Posterior):
            self._after = recipe.origin.states.index[-1]
        self._passed: tuple[Any, Any] | None = None
        self._remarks = Remarks()
        self._said: set[str] = set()
        self.first_times: list[Any] = []
        self.refused = 0
        self.has_passed_end = False
        """Whether ticks beyond --end were read and not kept."""

    def __len__(self) -> int:
        return len(self._tracks)

    @property
    def filters(self) -> dict[str | None, Filter]:
        return {symbol: track.filter for symbol, track in self._tracks.items()}

    @property
    def state(self) -> dict[str, Any]:
        tracks = {key: x.state for key, x in self._tracks.items()}
        return {"seed": self._recipe.options.seed, "after": self._after, "tracks": tracks}

    def resume(self, filters: Mapping[str | None, Filter], state: Mapping[str, Any]) -> None:
        self._use_seed(state["seed"])
        self._after = state["after"]
        for symbol, live in filters.items():
            self._tracks[symbol] = self._track(live, **state["tracks"][symbol])

    def inherit(self, live: Filter) -> None:
        """Go on with a filter that a program saved, from the first tick that it has not seen."""
        if self._recipe.series.takes_returns:
            raise InputError("a saved filter goes on from a price level: give prices, not returns")
        self._inherited, self._after = live, live._row.time

    def take(self, tick: Tick) -> Row | None:
        if self._is_limited and not self._is_within(tick):
            return None
        track = self._tracks.get(tick.symbol) or self._open(tick)
        if track is None:
            return None
        try:
            return track.take(tick)
        except InputError as error:
            self._refuse(track, tick, error)
            return None

    def require_rows(self) -> None:
        """Explain a feed that ended with no filter made."""
        tables = [x.table for x in self._tracks.values() if isinstance(x, TableTrack)]
        unmet = self._entries and tables and self._entries.unmet(tables)
        if any(track.taken for track in self._tracks.values()):
            if unmet:
                remark(f"warning: {unmet}")
            return
        if tables:
            raise InputError(unmet or NO_WHOLE_ROW)
        if self._passed and self._after is not None:
            raise InputError(
                f"the input has no rows after {show(self._after)}, the last one fitted"
            )
        if self._passed and self._span:
            raise self._span.no_rows(*self._passed)
        raise InputError("the input ended with no row that could be used")

    def _track(self, live: Filter, **state: Any) -> Track:
        if self._entries is None:
            return Track(live, self._recipe.series, **state)
        if state:
            self._entries.require_same(state["table"])
        return TableTrack(live, self._recipe.series, entries=self._entries, **state)

    def _use_seed(self, seed: int) -> None:
        options = dataclasses.replace(self._recipe.options, seed=seed)
        self._recipe = dataclasses.replace(self._recipe, options=options)

    def _is_within(self, tick: Tick) -> bool:
        self._span = span = self._span or choose_data.Span(
            self._recipe.series, tick.time, self._input.wiring
        )
        is_late = span.is_late(tick.time)
        if not (is_late or span.is_early(tick.time)):
            return True
        self._pass(tick)
        if is_late and self._input.can_end and self._input.has_several(tick):
            self.has_passed_end = True  # another symbol's rows may lie further on
        elif is_late and (self._tracks or not self._input.is_finished):
            self._input.waiting.appendleft(tick)  # for a run with a later end
            self._input.stop()
        return False

    def _pass(self, tick: Tick) -> None:
        first, last = self._passed or (tick.time, tick.time)
        self._passed = min(first, tick.time), max(last, tick.time)

    def _open(self, tick: Tick) -> Track | None:
        if self._after is not None:
            require_comparable(self._after, tick.time)
            if self._tracks:
                raise InputError("an earlier fit is of one series: choose it with --symbol")
            if tick.time <= self._after:
                self._pass(tick)
                return None
        if len(self._tracks) >= MOST_SYMBOLS:
            raise InputError(f"there are over {MOST_SYMBOLS:,} symbols: choose some with --symbol")
        if not self._tracks:
            self._input.describe()
        if self._after is None and (layout := self._input.feed.layout):
            choose_clock.require_step(self._recipe.series, has_times=bool(layout.time_columns))
        ahead = self._ahead_of(tick)
        preview = self._previewer(ahead)._replace(layout=self._input.feed.layout)
        if self._entries and self._input.wiring.named:
            preview = preview._replace(
                times=priced_times([x for x in ahead if x.symbol == tick.symbol])
            )
        if self._input.is_stopped:  # stopped meanwhile, so an unbroken run would have seen more
            self._input.waiting.appendleft(tick)
            return None
        try:
            live = self._inherited or choose_filter.build_filter(self._recipe, preview)
            track = self._track(live)
            track.begin([x for x in ahead if x.symbol == tick.symbol], is_strict=self._is_strict)
        except InputError as error:
            raise InputError(f"{_named(tick)}{error}") from None
        self._announce(live, tick)
        self._tracks[tick.symbol] = track
        return track

    @cached_property
    def _previewer(self) -> Previewer:
        return Previewer(self._input, self._recipe.series, self._span and self._span.first)

    def _ahead_of(self, tick: Tick) -> list[Tick]:
        """The tick, and those of any symbol that are at hand behind it."""
        ahead = self._input.upcoming(is_first=not self._tracks)
        if not ahead and self._needs_company(tick):
            ahead = self._input.next_tick()
        ahead = [tick, *(x for x in ahead if not (self._span and self._span.is_late(x.time)))]
        self.first_times = self.first_times or [x.time for x in ahead]
        return ahead

    def _needs_company(self, tick: Tick) -> bool:
        """Whether the options cannot be met without knowing how far apart the rows are."""
        options, source = self._recipe.series, self._input
        if self._recipe.series.takes_returns:
            return options.dt is None
        may_be_bar = getattr(tick.time, "value", 0) % _MINUTE == 0
        is_known = source.is_exchange or source.bar
        return may_be_bar and not is_known and choose_clock.adjusts_intraday(options)

    def _announce(self, live: Filter, tick: Tick) -> None:
        facts = choose_filter.describe(self._recipe, live, self._input.feed.layout)
        if self._after is not None:
            facts.append(f"going on from {show(self._after)}")
        for fact in facts:
            if fact not in self._said:
                self._said.add(fact)
                self._remarks.say(fact, f"{_named(tick) if self._tracks else ''}{fact}")

    def _refuse(self, track: Track, tick: Tick, error: InputError) -> None:
        track.refused += 1
        self.refused += 1
        if is_mix_up(track.refused, track.taken + track.refused):
            raise InputError(f"{_named(tick)}{error}") from None
        if self._is_strict:
            raise InputError(f"{_named(tick)}{error}{SKIP_BAD}") from None
        self._remarks.say("refusal", f"skipped a row: {_named(tick)}{error}")


def _named(tick: Tick) -> str:
    return f"{printable(tick.symbol)}: " if tick.symbol else ""
