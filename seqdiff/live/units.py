"""Prices, returns, decimals, percentages and index points: telling them apart, and converting."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from seqdiff import clocks
from seqdiff.errors import InputError, warn
from seqdiff.families import part_for
from seqdiff.kernels.option_misfit import HIGHEST_VOLATILITY
from seqdiff.models.contract import Model
from seqdiff.models.default import MertonDefault
from seqdiff.rows import percentages
from seqdiff.rows.idle import telling_rows
from seqdiff.rows.stamps import show

Remark = Callable[[str], object]
"""Is told, a sentence at a time, what was assumed or left out."""
Numbers: TypeAlias = "pd.Series[float] | pd.DataFrame"
"""A series by time, or a table of curves."""
BASE_PRICE = 100.0
"""Where the prices that are made of returns begin."""
_LARGEST_LOG = 700


@dataclass(frozen=True)
class Units:
    """What the input's numbers stand for. By default: prices, or rates as decimals.

    Attributes:
        percent: whether they are percentages. With None, the size of a curve's yields tells.
        returns: they are log returns.
        simple_returns: they are simple returns.
        vix_unit: "points" or "decimals", for a variance index whose first value does not tell.
    """

    percent: bool | None = None
    returns: bool = False
    simple_returns: bool = False
    vix_unit: str | None = None

    @property
    def takes_returns(self) -> bool:
        return self.returns or self.simple_returns

    def is_percent(self, model: Model, first_values: Numbers, step: float, remark: Remark) -> bool:
        """Settle the unit, and say which was taken. `step` is the years between the values."""
        if self.percent is None:
            guess = part_for(model, "guess percent")(first_values, remark, step)
            if guess is not None:
                return bool(guess)
        if model.observes != "price" or self.takes_returns:
            unit = "percentages, so that 5" if self.percent else "decimals, so that 0.05"
            option = "" if self.percent else " (--percent changes this)"
            remark(f"units: the values are taken as {unit} is 5%{option}")
        return bool(self.percent)

    def check(self, model: Model, values: Numbers, is_percent: bool, step: float) -> None:
        """Refuse a likely mix-up of prices, returns, decimals and percentages, or doubt one."""
        decimals = as_decimal(values, is_percent)
        if self.takes_returns:
            self._check_returns(model, decimals)
        else:
            self._check_levels(model, decimals)
        if isinstance(values, pd.Series) and (self.takes_returns or model.observes == "rate"):
            self._check_size(values, step)
        elif self.percent is None or model.observes == "price":
            percentages.warn_of_units(model.observes, decimals, step)

    def _check_size(self, values: "pd.Series[float]", step: float) -> None:
        what = "returns" if self.takes_returns else "rates"
        if self.percent and percentages.look_like_decimals(values, step, self.takes_returns):
            warn(f"the {what} look like decimals already, and are divided by 100: check --percent")
        if self.percent is not None:
            return
        judge = percentages.points_of_returns if self.takes_returns else percentages.points_of_rates
        if (points := judge(values, step)) >= percentages.ABSURD:
            raise InputError(
                f"the {what} run from {values.min():g} to {values.max():g}, and their size, moves "
                "or digits are those of percentages: add --percent, or --no-percent if they are "
                "decimals"
            )
        if points >= percentages.DOUBTFUL or percentages.says_percent(values.name):
            percentages.warn_of_percentages()

    def telling_times(self, values: Numbers) -> "pd.Index[Any]":
        """Those to infer the clock from, which leaves out the rows that only fill a calendar."""
        rows = telling_rows(values.cumsum() if self.takes_returns else values)
        times: pd.Index[Any] = values.index[rows]
        return times

    def compounded(self, total: float, value: float, time: Any) -> tuple[float, float]:
        """The price after one more decimal return, and the new `total` of the log returns."""
        if self.simple_returns and value <= -1:
            raise InputError(f"the simple return at {show(time)} loses 100% or more")
        total += math.log1p(value) if self.simple_returns else value
        if abs(total) > _LARGEST_LOG:
            raise InputError(f"the returns add up to {total:.0f}: check --percent")
        return BASE_PRICE * math.exp(total), total

    def is_in_points(self, name: str, first: float, time: Any) -> bool:
        """Whether a variance index is quoted as 20 rather than 0.2."""
        if self.vix_unit:
            return self.vix_unit == "points"
        if 1 < first <= HIGHEST_VOLATILITY:
            raise InputError(
                f"{name} is {first:g} at {show(time)}, which could be either unit: give --vix-unit "
                "points or --vix-unit decimals"
            )
        return first > 1

    def _check_levels(self, model: Model, values: "pd.Series[float]") -> None:
        if model.observes == "price" and self.percent:
            raise InputError(
                "--percent is for rates and returns, and this model takes prices: add --returns, "
                "or choose a rate model such as --model cir"
            )
        if model.observes == "rate" and values.abs().max() > 1:
            cause = "add --percent if they are percentages"
            if self.percent:
                cause = "these look like prices, not rates"
            raise InputError(f"the rates reach {values.abs().max():.0%}: {cause}")

    def _check_returns(self, model: Model, values: "pd.Series[float]") -> None:
        if model.observes != "price" or (self.returns and self.simple_returns):
            raise InputError(
                "give one of --returns and --simple-returns, and only for a price model"
            )
        if isinstance(model, MertonDefault) or reads_options(model):
            raise InputError("this model sets the price against a debt or a strike: give prices")
        if len(values) > 20 and (values > 0).all():
            raise InputError("every value is positive, so these look like prices: drop --returns")
        if (typical := values.abs().median()) > 0.2:
            cause = "add --percent for percentages"
            if self.percent:
                cause = "these do not look like returns"
            raise InputError(f"the typical return is {typical:.0%}: {cause}")


def as_decimal(value: Any, is_percent: bool | None) -> Any:
    """A number, a table, or a dict of numbers. An index in points counts as a percentage."""
    if not is_percent:
        return value
    return {key: x / 100 for key, x in value.items()} if isinstance(value, dict) else value / 100


def start_of_returns(times: "pd.Index[Any]", clock: clocks.Clock | None, remark: Remark) -> Any:
    """When the first return began."""
    if len(times) == 1:
        if not isinstance(clock, clocks.Fixed):
            raise InputError("one return does not show how long a step is: give --dt")
        return times[0]
    assert clock is not None
    spans = [clock.years(*pair) for pair in pairwise(times)]
    if clock.step and max(spans) > 1.5 * np.median(spans):
        remark("warning: a return after a hole is taken to span it; --dt makes each one step")
    spacings = (times[1:] - times[:-1]).sort_values()
    return times[0] - spacings[(len(spacings) - 1) // 2]


def left_to_the_user(first_values: Numbers, remark: Remark, step: float) -> None:
    """The values of one series count as percentages only if the user says so."""


def are_percentages(first_yields: Any, remark: Remark, step: float = math.nan) -> bool:
    """Judged by which reading gives yield curves that markets have had. Each is a row."""
    table = pd.DataFrame(first_yields)
    yields = table.to_numpy(float)[table.notna().to_numpy()]
    points = percentages.points_of_rates(table, step)
    low, high = yields.min(), np.abs(yields).max()
    is_percent = high >= 1 or low < -0.03 or (high >= 0.3 and low < 0.1)
    is_percent |= points >= percentages.ABSURD
    # Percentages near zero are quoted to three places at most, and decimals need four.
    is_coarse = np.allclose(yields, yields.round(3), rtol=0, atol=1e-9)
    span = f"the first yields run from {low:g} to {yields.max():g}"
    if not is_percent and (
        points >= percentages.DOUBTFUL or high >= 0.3 or (high > 0.1 and is_coarse)
    ):
        raise InputError(f"{span}, which could be either unit: give --percent or --no-percent")
    other = "--no-percent" if is_percent else "--percent"
    unit = "percentages" if is_percent else "decimals"
    remark(f"{span}, and are taken as {unit} ({other} changes this)")
    return bool(is_percent)


def reads_options(model: Model) -> bool:
    return type(model)._pricing is not Model._pricing
