"""One symbol's filter, and the way from its ticks to its rows."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from seqdiff.cli import units
from seqdiff.cli.options import SeriesOptions
from seqdiff.cli.table_entries import Entries, State
from seqdiff.errors import InputError
from seqdiff.filters.shell import Filter
from streams import Tick

Row = dict[str, Any]
SKIP_BAD = "; --skip-bad passes over a few such rows"
_FEW_REFUSALS, _SHARE_OF_REFUSALS = 3, 0.25
_TRIED = 200
# These names are in checkpoints.
_STATE = ("total_return", "taken", "refused", "is_percent", "table")


@dataclass
class Track:
    filter: Filter
    options: SeriesOptions
    total_return: float | None = None
    """The log returns so far, if the values are returns."""
    taken: int = 0
    refused: int = 0
    is_percent: bool = False

    @property
    def state(self) -> dict[str, Any]:
        return {name: x for name, x in vars(self).items() if name in _STATE}

    def begin(self, ticks: Sequence[Tick], *, is_strict: bool) -> None:
        """Look over the first ticks, so that most bad input is refused before any row is out."""
        times = pd.Index([tick.time for tick in ticks])
        model = self.filter.model
        numbers = pd.Series([x for tick in ticks for x in _numbers(tick.value)], dtype=float)
        self.is_percent = units.is_percent(numbers, self.options, model)
        units.check_units(self._decimal(numbers), self.options, model)
        if self.options.takes_returns:
            assert self.filter.clock is not None
            start = units.start_of_returns(times, self.filter.clock)
            self.filter.update(start, units.BASE_PRICE)
            self.total_return = 0.0
            return
        self._try([(x.time, self._decimal(x.value)) for x in ticks], is_strict)

    def _try(self, entries: Sequence[tuple[Any, Any]], is_strict: bool) -> None:
        row, errors = self.filter._row, []
        with warnings.catch_warnings(action="ignore"):
            for time, value in entries:
                try:
                    row = self.filter._timeline.follow(row, time, value)
                except InputError as error:
                    errors.append(error)
        if is_mix_up(len(errors), len(entries)):
            raise errors[0]
        if errors and is_strict:
            raise InputError(f"{errors[0]}{SKIP_BAD}")

    def take(self, tick: Tick) -> Row | None:
        """After an `InputError` the track is as it was."""
        value = self._decimal(tick.value)
        if self.total_return is None:
            row = vars(self.filter.update(tick.time, value))
        else:
            price, total = units.compounded(self.total_return, value, tick.time, self.options)
            row = vars(self.filter.update(tick.time, price))
            row["observed"], self.total_return = value, total
        self.taken += 1
        return row

    def _decimal(self, value: Any) -> Any:
        if not self.is_percent:
            return value
        return (
            {key: x / 100 for key, x in value.items()} if isinstance(value, dict) else value / 100
        )


@dataclass(kw_only=True)
class TableTrack(Track):
    """For a model that reads several columns."""

    entries: Entries
    table: State = field(default_factory=dict)

    def begin(self, ticks: Sequence[Tick], *, is_strict: bool) -> None:
        tracked = self.filter._row.tracked
        self.table = self.entries.begin(ticks, self.filter.clock, tracked.names if tracked else ())
        if tracked:
            columns = self.filter.model.inputs.values()
            self.table["held"] = dict(zip(columns, tracked.inputs, strict=True))
        state, ahead = self.table, []
        with suppress(InputError), warnings.catch_warnings(action="ignore"):  # met again in turn
            for tick in ticks[:_TRIED]:
                found, state = self.entries.follow(state, tick)
                ahead += found
        self._try(ahead, is_strict)

    def take(self, tick: Tick) -> Row | None:
        entries, state = self.entries.follow(self.table, tick)
        rows = [vars(self.filter.update(*entry)) for entry in entries]
        self.entries.tell(self.table, state)
        self.table = state
        self.taken += bool(rows)
        return rows[-1] | {"observed": self.entries.shown(tick)} if rows else None


def is_mix_up(refused: int, total: int) -> bool:
    """Whether so many refusals are no accident, but something like returns given for prices."""
    return refused > _FEW_REFUSALS and refused > _SHARE_OF_REFUSALS * total


def _numbers(value: Any) -> list[float]:
    return list(value.values()) if isinstance(value, dict) else [value]
