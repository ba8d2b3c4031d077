"""From the input's values to a model's observations, for a live run and a whole series alike."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from seqdiff.clocks import Clock
from seqdiff.errors import InputError
from seqdiff.filters.shell import Position
from seqdiff.live.units import BASE_PRICE, Remark, Units, as_decimal, start_of_returns
from seqdiff.models.contract import Model
from seqdiff.rows.percentages import usual_step

TimedValue = tuple[Any, Any]
Refuse = Callable[[InputError], object]
"""Is told of an impossible tick, and raises unless it may be skipped."""
Carried = dict[str, Any]
"""All that a symbol's later ticks need of its earlier ones. Its keys are in checkpoints."""


@dataclass
class Converter:
    """For one number or one curve a tick. Percentages become decimals, and returns prices.

    One serves every symbol. What it must remember of each is `Carried`, which is handed back and
    never changed in place, so a tick that the filter then refuses leaves no trace.
    """

    model: Model
    units: Units
    remark: Remark
    _said: set[str] = field(default_factory=set, init=False)

    @property
    def ticks_to_try(self) -> int | None:
        """How many ticks are worth checking before the first row is given. None means all."""
        return 0 if self.units.takes_returns else None

    def begin(
        self,
        ticks: Sequence[TimedValue],
        clock: Clock | None,
        position: Position | None = None,
        name: str | None = None,
    ) -> tuple[list[TimedValue], Carried]:
        """Judge the units by a symbol's first ticks. Returns need a starting price before them.

        `position` is the filter's, which may be going on from an earlier fit. `name` is that of
        the values' column.
        """
        numbers = as_numbers(ticks, name)
        step = usual_step(numbers.index, clock)
        is_percent = self.units.is_percent(self.model, numbers, step, self._say_once)
        self.units.check(self.model, numbers, is_percent, step)
        if not self.units.takes_returns:
            return [], {"total_return": None, "is_percent": is_percent}
        start = start_of_returns(numbers.index, clock, self.remark)
        return [(start, BASE_PRICE)], {"total_return": 0.0, "is_percent": is_percent}

    def convert(
        self, carried: Carried, time: Any, value: Any
    ) -> tuple[list[TimedValue], float | None, Carried]:
        """A tick's observations, the value to show if it is not theirs, and what to carry on."""
        value = as_decimal(value, carried["is_percent"])
        if carried["total_return"] is None:
            return [(time, value)], None, carried
        price, total = self.units.compounded(carried["total_return"], value, time)
        return [(time, price)], value, carried | {"total_return": total}

    def convert_all(
        self, ticks: Sequence[TimedValue], clock: Clock, name: str | None, refuse: Refuse
    ) -> tuple[Any, list[float | None]]:
        """A whole series: a Series or a table of observations, and each used tick's shown value."""
        observations, carried = self.begin(ticks, clock, name=name)
        values_shown = []
        for tick in ticks:
            try:
                found, shown, after = self.convert(carried, *tick)
            except InputError as error:
                refuse(error)
                continue
            self.tell(carried, after)
            observations += found
            values_shown += [shown] if found else []
            carried = after
        self.finish([carried], has_rows=bool(values_shown), is_strict=True)
        times, values = zip(*observations, strict=True)
        kind = pd.DataFrame if isinstance(values[0], dict) else pd.Series
        return kind(list(values), pd.Index(times, name="time")), values_shown

    def tell(self, before: Carried, after: Carried) -> None:
        """Say what a tick has settled, once it has been taken."""

    def finish(self, carried: Sequence[Carried], *, has_rows: bool, is_strict: bool) -> None:
        """Say what was lacking, once every symbol's ticks have ended."""

    def to_checkpoint(self, carried: Carried) -> dict[str, Any]:
        return carried

    def from_checkpoint(self, saved: dict[str, Any]) -> Carried:
        return saved

    def _say_once(self, text: str) -> None:
        if text not in self._said:
            self.remark(text)
        self._said.add(text)


def as_numbers(ticks: Sequence[TimedValue], name: str | None = None) -> Any:
    """A Series, or a table where each tick has several values."""
    times, values = pd.Index([time for time, _ in ticks]), [value for _, value in ticks]
    if isinstance(values[0], dict):
        return pd.DataFrame(values, times, dtype=float)
    return pd.Series(values, times, float, name)
