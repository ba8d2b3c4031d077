"""From the input's ticks to the observations of a model that reads several columns."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

import pandas as pd

from seqdiff.clocks import Clock
from seqdiff.errors import InputError, warn
from seqdiff.filters.shell import Position
from seqdiff.live.conversion import Carried, Converter, TimedValue, as_numbers
from seqdiff.live.joins import PERCENT, ColumnMap, period_of
from seqdiff.live.units import BASE_PRICE, Remark, Units, as_decimal, start_of_returns
from seqdiff.models.contract import Model
from seqdiff.options.chains import is_on
from seqdiff.report.text import rows_in_words
from seqdiff.rows.options import OPTION_COLUMNS, TERMS
from seqdiff.rows.percentages import usual_step
from seqdiff.rows.stamps import show
from seqdiff.storage.soundness import require_type

_IS_OPTION = re.compile(OPTION_COLUMNS).fullmatch


class _SavedTable(TypedDict):
    names: list[str]
    labels: list[Any]
    period: float
    lead: pd.Timedelta | float | None
    held: dict[str, float]
    totals: list[float] | None
    in_points: dict[str, bool]
    met: list[str]
    waited: int


@dataclass
class TableConverter(Converter):
    """Each observation is a dict, of the tick's own columns and those of the joined tables.

    It carries, for each symbol:
        names, labels: of the series, in the input and in the observations.
        period: what the input's stamps stand for. See `period_of`.
        lead: how long before the first return its starting price lies.
        held: the value in force of each column that stands for a parameter.
        totals: each series' log returns so far, or none for prices. None before the first row.
        in_points: whether each variance index is quoted as 20 rather than 0.2.
        met: the joined tables that have had a value for some tick.
        waited: the ticks left out at the start, before every column had a value.
    """

    columns: ColumnMap
    ticks_to_try = 200

    def __post_init__(self) -> None:
        self._held = list(dict.fromkeys(self.model.inputs.values()))

    def begin(
        self,
        ticks: Sequence[TimedValue],
        clock: Clock | None,
        position: Position | None = None,
        name: str | None = None,
    ) -> tuple[list[TimedValue], Carried]:
        names, fitted = self.columns.series_names(), position.series if position else ()
        times, lead = priced_times(ticks), None
        self._check(ticks, names, usual_step(times, clock))
        # An input for the step of the first return would have to come from a row before it.
        if self.units.takes_returns and not self._held:
            lead = times[0] - start_of_returns(times, clock, self.remark)
        if len(fitted) > 1 and {*fitted} == {*names} and [*fitted] != names:
            raise InputError(
                f"the series were fitted in the order {', '.join(map(str, fitted))}: keep to it"
            )
        if len(names) > 1:
            self.remark("series: " + ", ".join(f"{i} is {x}" for i, x in enumerate(names, 1)))
        if self.units.percent and self._held and not (name := self._held[0]).endswith(PERCENT):
            self.remark(f"--percent leaves {name} as it is: call it {name}/100 to divide it too")
        labels = [*fitted] or [f"{x} (series)" if x in self.columns.supplied else x for x in names]
        period, held = period_of(times), position.inputs if position else {}
        for table in self.columns.tables:
            table.align(period, self.remark)
        carried = {"names": names, "labels": labels, "period": period, "lead": lead, "held": held}
        return [], carried | {"totals": None, "in_points": {}, "met": [], "waited": 0}

    def convert(
        self, carried: Carried, time: Any, value: Any
    ) -> tuple[list[TimedValue], float | None, Carried]:
        """There are no observations until every column has come, and two to start returns."""
        series, named, carried = self._gather(carried, time, value)
        fresh = {name: as_decimal(named[name], name.endswith(PERCENT)) for name in self._held}
        held = carried["held"] | {name: x for name, x in fresh.items() if x == x}
        carried = carried | {"held": held}
        has_begun, is_whole = carried["totals"] is not None, not math.isnan(sum(series))
        if all(map(math.isnan, series)):
            return [], None, carried
        if len(held) < len(self._held) or not (has_begun or is_whole):
            return [], None, carried | {"waited": carried["waited"] + 1}
        for name in self.model._volatility_quotes:
            named[name], carried = self._volatility(name, named[name], time, carried)
        named |= held
        decimals = [as_decimal(x, self.units.percent) for x in series]
        prices, totals = self._prices(decimals, carried["totals"], time)
        observations = [(time, dict(zip(carried["labels"], prices, strict=True)) | named)]
        if not has_begun and carried["lead"] is not None:
            base = dict.fromkeys(carried["labels"], BASE_PRICE) | dict.fromkeys(named, math.nan)
            observations.insert(0, (time - carried["lead"], base))
        return observations, decimals[0], carried | {"totals": totals}

    def tell(self, before: Carried, after: Carried) -> None:
        if after["waited"] and before["totals"] is None and after["totals"] is not None:
            count = rows_in_words(after["waited"])
            self.remark(f"left out {count} at the start, before every column had a value")
        for name in after["in_points"].keys() - before["in_points"].keys():
            unit = "points, such as 20" if after["in_points"][name] else "decimals, such as 0.2"
            self.remark(f"the variance index {name} is taken as {unit} (--vix-unit changes this)")

    def finish(self, carried: Sequence[Carried], *, has_rows: bool, is_strict: bool) -> None:
        met = {source for of_one in carried for source in of_one["met"]}
        if table := next((x for x in self.columns.tables if x.source not in met), None):
            span = f"{show(table.times[0])} to {show(table.times[-1])}"
            fault = f"{table.source} has no value at any of the times used: it runs from {span}"
            if is_strict or not has_rows:
                raise InputError(fault)
            self.remark(f"warning: {fault}")
        if not has_rows:
            raise InputError("no row has a value in every column that the model needs")

    def to_checkpoint(self, carried: Carried) -> dict[str, Any]:
        return {"total_return": None, "is_percent": False, "table": carried}

    def from_checkpoint(self, saved: dict[str, Any]) -> Carried:
        """A joined file may have a new name, but the input's columns keep theirs."""
        require_type(saved.get("table"), _SavedTable, "its columns")
        carried: Carried = saved["table"]
        count = len(self.columns.series) + 1
        if count > 1 and self.columns.series_names()[:count] != carried["names"][:count]:
            raise InputError(f"the series were {', '.join(carried['names'])}: give the same again")
        return carried

    def _check(self, ticks: Sequence[TimedValue], names: list[str], step: float) -> None:
        columns = self.columns
        if self.units.takes_returns and columns.joined_series:
            raise InputError(
                "returns of two files may span different days: give prices, or put the returns in "
                "one file and name each with --column"
            )
        table = pd.DataFrame([self._own_series(value) for _, value in ticks], dtype=float)
        is_percent = self.units.is_percent(self.model, table, step, self._say_once)
        for name, (_, values) in zip(names, table.items(), strict=False):
            try:
                self.units.check(self.model, values.dropna().rename(name), is_percent, step)
            except InputError as error:
                raise InputError(f"{name}: {error}" if columns.series else str(error)) from None
        offered = [*_cells(ticks[0][1]), *columns.supplied]
        if columns.has_options and not any(x.startswith(TERMS[0]) for x in offered):
            raise InputError(
                "this model reads options, and the input has none: give a chain as INPUT or as "
                "--with, or leave them out with --options 0"
            )

    def _own_series(self, value: Any) -> list[float]:
        return [_first(value), *(value[name] for name in self.columns.series)]

    def _gather(
        self, carried: Carried, time: Any, value: Any
    ) -> tuple[list[float], dict[str, float], Carried]:
        """Each series and each named column, as they are written in the tick or a joined table."""
        columns, series = self.columns, self._own_series(value)
        named = {name: value[column] for name, column in columns.named.items()}
        if columns.has_options:
            named |= {name: x for name, x in _cells(value).items() if _IS_OPTION(name)}
        for table in columns.tables:
            table.align(carried["period"], self.remark)  # a resumed run has not done so yet
            found = table.at(time)
            if found and table.source not in carried["met"]:
                carried = carried | {"met": [*carried["met"], table.source]}
            if table in columns.joined_series:
                series.append(found.get(table.names[0], math.nan))
            else:
                named |= found or dict.fromkeys(table.names, math.nan)
            if table.stale_after is not None and time > table.stale_after:
                warn(f"{table.source} ends at {show(table.last)}, and its last value is held on")
            _require_underlying(series[0], found, time)
        return series, named, carried

    def _volatility(
        self, name: str, value: float, time: Any, carried: Carried
    ) -> tuple[float, Carried]:
        """A variance index as a decimal. Its first value settles its unit."""
        if math.isnan(value := as_decimal(value, name.endswith(PERCENT))):
            return value, carried
        if (in_points := carried["in_points"].get(name)) is None:
            in_points = self.units.is_in_points(name, value, time)
            carried = carried | {"in_points": carried["in_points"] | {name: in_points}}
        if in_points and value < 1:
            if not self.units.vix_unit:
                raise InputError(
                    f"{name} began in points, and is {value:g} at {show(time)}: mend it"
                )
            if any(table.source == "sample:vix" for table in self.columns.joined):
                raise InputError("sample:vix is in decimals: drop --vix-unit")
        return as_decimal(value, in_points), carried

    def _prices(
        self, values: list[float], totals: list[float] | None, time: Any
    ) -> tuple[list[float], list[float]]:
        """With the new sums of the log returns, if the values are returns."""
        if not self.units.takes_returns:
            return values, []
        if math.isnan(sum(values)):
            raise InputError(f"only some series have a return at {show(time)}: give prices instead")
        before = zip(totals or [0.0] * len(values), values, strict=True)
        pairs = [self.units.compounded(total, value, time) for total, value in before]
        return [price for price, _ in pairs], [total for _, total in pairs]


def converter_for(model: Model, units: Units, remark: Remark, columns: ColumnMap) -> Converter:
    if columns.has_several:
        return TableConverter(model, units, remark, columns)
    return Converter(model, units, remark)


def priced_times(ticks: Sequence[TimedValue]) -> "pd.Index[Any]":
    """A row that only brings news of an input says nothing of when the market is open."""
    return first_values(ticks).index


def first_values(ticks: Sequence[TimedValue]) -> "pd.Series[float]":
    """Of the first series, where it has one."""
    priced = [(time, x) for time, value in ticks if not math.isnan(x := _first(value))]
    values: pd.Series[float] = as_numbers(priced or [(ticks[0][0], math.nan)])
    return values


def _require_underlying(price: float, options: dict[str, float], time: Any) -> None:
    forward = options.get("forward1")
    if forward is not None and price > 0 and not is_on(price, forward, options["expiry1"]):
        raise InputError(
            f"at {show(time)} the options imply a forward of {forward:g}, and the price is "
            f"{price:g}: give their own underlying, without adjustments"
        )


def _first(value: Any) -> float:
    first: float = next(iter(value.values())) if isinstance(value, dict) else value
    return first


def _cells(value: Any) -> dict[str, float]:
    return value if isinstance(value, dict) else {}
