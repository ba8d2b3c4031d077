"""One symbol's filter, and the way from its ticks to its rows."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from seqdiff.cli import choose_data
from seqdiff.cli.options import SeriesOptions
from seqdiff.errors import InputError
from seqdiff.filters.base import Filter
from streams import Tick

Row = dict[str, Any]
SKIP_BAD = "; --skip-bad passes over a few such rows"
_LARGEST_LOG = 700
_FEW_REFUSALS, _SHARE_OF_REFUSALS = 3, 0.25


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
        return {name: x for name, x in vars(self).items() if name not in ("filter", "options")}

    def begin(self, ticks: Sequence[Tick], *, is_strict: bool) -> None:
        """Look over the first ticks, so that most bad input is refused before any row is out."""
        times = pd.Index([tick.time for tick in ticks])
        model = self.filter.model
        numbers = pd.Series([x for tick in ticks for x in _numbers(tick.value)], dtype=float)
        self.is_percent = choose_data.is_percent(numbers, self.options, model)
        choose_data.check_units(self._decimal(numbers), self.options, model)
        values = [self._decimal(tick.value) for tick in ticks]
        if self.options.returns or self.options.simple_returns:
            assert self.filter.clock is not None
            start = choose_data.start_of_returns(times, self.filter.clock)
            self.filter.update(start, choose_data.BASE_PRICE)
            self.total_return = 0.0
            return
        row, errors = self.filter._row, []
        with warnings.catch_warnings(action="ignore"):
            for tick, value in zip(ticks, values, strict=True):
                try:
                    row = self.filter._timeline.follow(row, tick.time, value)
                except InputError as error:
                    errors.append(error)
        if is_mix_up(len(errors), len(ticks)):
            raise errors[0]
        if errors and is_strict:
            raise InputError(f"{errors[0]}{SKIP_BAD}")

    def take(self, tick: Tick) -> Row:
        """After an `InputError` the track is as it was."""
        value = self._decimal(tick.value)
        if self.total_return is None:
            row = vars(self.filter.update(tick.time, value))
        else:
            total = self.total_return + choose_data.log_return(value, tick.time, self.options)
            if abs(total) > _LARGEST_LOG:
                raise InputError(f"the returns add up to {total:.0f}: check --percent")
            row = vars(self.filter.update(tick.time, choose_data.BASE_PRICE * math.exp(total)))
            row["observed"], self.total_return = value, total
        self.taken += 1
        return row

    def _decimal(self, value: Any) -> Any:
        if not self.is_percent:
            return value
        return (
            {key: x / 100 for key, x in value.items()} if isinstance(value, dict) else value / 100
        )


def is_mix_up(refused: int, total: int) -> bool:
    """Whether so many refusals are no accident, but something like returns given for prices."""
    return refused > _FEW_REFUSALS and refused > _SHARE_OF_REFUSALS * total


def _numbers(value: Any) -> list[float]:
    return list(value.values()) if isinstance(value, dict) else [value]
