"""From the input's ticks to the rows of a model that reads several columns."""

import math
import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from seqdiff.cli import units
from seqdiff.cli.choose_columns import Wiring, divisor
from seqdiff.cli.options import SeriesOptions
from seqdiff.cli.side_files import period_of
from seqdiff.cli.terminal import remark
from seqdiff.clocks import Clock
from seqdiff.errors import InputError, warn
from seqdiff.models.contract import Model
from seqdiff.options.chains import is_on
from seqdiff.report.text import rows_in_words
from seqdiff.rows.options import OPTION_COLUMNS, TERMS
from seqdiff.rows.timeline import show
from streams import Tick

State = dict[str, Any]
"""All that later rows need of earlier ones. It is never changed in place, and is in checkpoints."""
Entry = tuple[Any, dict[str, float]]
NO_WHOLE_ROW = "no row has a value in every column that the model needs"
_IS_OPTION = re.compile(OPTION_COLUMNS).fullmatch


class Entries:
    def __init__(self, wiring: Wiring, options: SeriesOptions, model: Model) -> None:
        self._wiring, self._options, self._model = wiring, options, model
        self._held = list(dict.fromkeys(model.inputs.values()))
        self._period: int | None = None

    def begin(self, ticks: Sequence[Tick], clock: Clock | None, known: Sequence[Any] = ()) -> State:
        """`known` are the names that the series had in an earlier fit."""
        own = self._names()
        self._check(ticks, own)
        times, lead = priced_times(ticks), None
        # An input for the step of the first return would have to come from a row before it.
        if self._options.takes_returns and not self._held:
            assert clock is not None
            lead = times[0] - units.start_of_returns(times, clock)
        if len(known) > 1 and {*known} == {*own} and [*known] != own:
            raise InputError(
                f"the series were fitted in the order {', '.join(map(str, known))}: keep to it"
            )
        if len(own) > 1:
            remark("series: " + ", ".join(f"{i} is {name}" for i, name in enumerate(own, 1)))
        if self._options.percent and self._held:
            name = self._held[0]
            if divisor(name) == 1:
                remark(f"--percent leaves {name} as it is: call it {name}/100 to divide it too")
        labels = [*known] or [f"{x} (series)" if x in self._named else x for x in own]
        state: State = {"names": own, "labels": labels, "period": period_of(times), "lead": lead}
        self._align(state, ticks[0].time)
        return state | {"held": {}, "totals": None, "in_points": {}, "met": [], "waited": 0}

    def require_same(self, state: State) -> None:
        """A joined file may have a new name, but the input's columns keep theirs."""
        count = len(self._wiring.series) + 1
        if count > 1 and self._names()[:count] != state["names"][:count]:
            raise InputError(f"the series were {', '.join(state['names'])}: give the same again")

    def follow(self, state: State, tick: Tick) -> tuple[list[Entry], State]:
        """The rows for a tick: none until all that they need has come, and two to start returns."""
        wiring, time = self._wiring, tick.time
        self._align(state, time)
        cells = _cells(tick)
        series = [first_value(tick), *(cells[name] for name in wiring.series)]
        series += [side.at(time).get(side.names[0], math.nan) for side in wiring.joined_series]
        named = {name: cells[column] for name, column in wiring.named.items()}
        if wiring.has_options:
            named |= {name: x for name, x in cells.items() if _IS_OPTION(name)}
        state = self._join(named, state, time, series[0])
        fresh = {name: named[name] / divisor(name) for name in self._held}
        state = state | {"held": state["held"] | {name: x for name, x in fresh.items() if x == x}}
        has_begun, is_whole = state["totals"] is not None, not math.isnan(sum(series))
        if all(map(math.isnan, series)):
            return [], state
        if len(state["held"]) < len(self._held) or not (has_begun or is_whole):
            return [], state | {"waited": state["waited"] + 1}
        for name in self._model._volatility_quotes:
            named[name], state = self._volatility(name, named[name] / divisor(name), time, state)
        named |= state["held"]
        prices, totals = self._prices(series, state, time)
        entries = [(time, dict(zip(state["labels"], prices, strict=True)) | named)]
        if not has_begun and state["lead"] is not None:
            base = dict.fromkeys(state["labels"], units.BASE_PRICE) | dict.fromkeys(named, math.nan)
            entries.insert(0, (time - state["lead"], base))
        return entries, state | {"totals": totals}

    def tell(self, before: State, after: State) -> None:
        """Say what a row has settled."""
        if after["waited"] and before["totals"] is None and after["totals"] is not None:
            count = rows_in_words(after["waited"])
            remark(f"left out {count} at the start, before every column had a value")
        for name in after["in_points"].keys() - before["in_points"].keys():
            unit = "points, such as 20" if after["in_points"][name] else "decimals, such as 0.2"
            remark(f"the variance index {name} is taken as {unit} (--vix-unit changes this)")

    def shown(self, tick: Tick) -> float:
        return first_value(tick) / self._options.divisor

    def unmet(self, states: Sequence[State]) -> str | None:
        """What is amiss if a joined file had nothing for any row."""
        met = {source for state in states for source in state["met"]}
        for side in self._wiring.sides:
            if side.source not in met:
                span = f"{show(side.times[0])} to {show(side.times[-1])}"
                return f"{side.source} has no value at any of the times used: it runs from {span}"
        return None

    @property
    def _named(self) -> list[str]:
        return [*self._wiring.named, *(x for side in self._wiring.joined for x in side.names)]

    def _names(self) -> list[str]:
        wiring = self._wiring
        names = [wiring.reading.column or "the input", *wiring.series]
        for side in wiring.joined_series:
            names.append(
                f"{side.source}:{side.names[0]}" if side.names[0] in names else side.names[0]
            )
        if len({*names}) < len(names):
            raise InputError(f"a series is given twice among {', '.join(names)}")
        return names

    def _check(self, ticks: Sequence[Tick], names: list[str]) -> None:
        wiring, options = self._wiring, self._options
        if options.takes_returns and wiring.joined_series:
            raise InputError(
                "returns of two files may span different days: give prices, or put the returns in "
                "one file and name each with --column"
            )
        columns = [
            [*map(first_value, ticks)],
            *([x.value[y] for x in ticks] for y in wiring.series),
        ]
        for name, values in zip(names, columns, strict=False):
            decimals = pd.Series(values, dtype=float).dropna() / options.divisor
            try:
                units.check_units(decimals, options, self._model)
            except InputError as error:
                raise InputError(f"{name}: {error}" if wiring.series else str(error)) from None
        offered = [*_cells(ticks[0]), *self._named]
        if wiring.has_options and not any(x.startswith(TERMS[0]) for x in offered):
            raise InputError(
                "this model reads options, and the input has none: give a chain as INPUT or as "
                "--with, or leave them out with --options 0"
            )

    def _align(self, state: State, like: Any) -> None:
        if self._period is None:
            self._period = state["period"]
            for side in self._wiring.sides:
                side.place(like)
                side.align(state["period"])

    def _join(self, named: dict[str, float], state: State, time: Any, price: float) -> State:
        for side in self._wiring.sides:
            found = side.at(time)
            if found and side.source not in state["met"]:
                state = state | {"met": [*state["met"], side.source]}
            if side in self._wiring.joined:
                named |= found or dict.fromkeys(side.names, math.nan)
            if side.stale_after is not None and time > side.stale_after:
                message = f"{side.source} ends at {show(side.last)}, and its last value is held on"
                warn(message)
            if (
                "forward1" in found
                and price > 0
                and not is_on(price, found["forward1"], found["expiry1"])
            ):
                raise InputError(
                    f"at {show(time)} the options imply a forward of {found['forward1']:g}, and "
                    f"the price is {price:g}: give their own underlying, without adjustments"
                )
        return state

    def _volatility(self, name: str, value: float, time: Any, state: State) -> tuple[float, State]:
        if value != value:
            return value, state
        stated, in_points = self._options.vix_unit, state["in_points"].get(name)
        if in_points is None:
            in_points = stated == "points" if stated else units.is_in_points(name, value, time)
            state = state | {"in_points": state["in_points"] | {name: in_points}}
        if (
            stated == "points"
            and value < 1
            and any(x.source == "sample:vix" for x in self._wiring.joined)
        ):
            raise InputError("sample:vix is in decimals: drop --vix-unit")
        if in_points and not stated and value < 1:
            raise InputError(f"{name} began in points, and is {value:g} at {show(time)}: mend it")
        return value / (100 if in_points else 1), state

    def _prices(
        self, series: list[float], state: State, time: Any
    ) -> tuple[list[float], list[float]]:
        """With the sums of the returns so far, if the values are returns."""
        values = [x / self._options.divisor for x in series]
        if not self._options.takes_returns:
            return values, []
        if math.isnan(sum(values)):
            raise InputError(f"only some series have a return at {show(time)}: give prices instead")
        totals = state["totals"] or [0.0] * len(values)
        pairs = [
            units.compounded(*x, time, self._options) for x in zip(totals, values, strict=True)
        ]
        return [price for price, _ in pairs], [total for _, total in pairs]


def first_value(tick: Tick) -> float:
    value: float = next(iter(tick.value.values())) if isinstance(tick.value, dict) else tick.value
    return value


def priced_times(ticks: Sequence[Tick]) -> "pd.Index[Any]":
    """A row that only brings news of an input says nothing of when the market is open."""
    priced = [tick.time for tick in ticks if not math.isnan(first_value(tick))]
    times: pd.Index[Any] = pd.Index(priced or [ticks[0].time])
    return times


def _cells(tick: Tick) -> dict[str, float]:
    return tick.value if isinstance(tick.value, dict) else {}
