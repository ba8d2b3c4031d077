"""Prices, returns, decimals and percentages: telling them apart, and converting them."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from seqdiff import clocks
from seqdiff.cli import choose_curve
from seqdiff.cli.choose_columns import reads_options
from seqdiff.cli.options import SeriesOptions
from seqdiff.cli.terminal import remark
from seqdiff.errors import InputError
from seqdiff.kernels.option_misfit import HIGHEST_VOLATILITY
from seqdiff.models.contract import Model
from seqdiff.models.default import MertonDefault
from seqdiff.rows.timeline import show

BASE_PRICE = 100.0
"""Where the prices that are made of returns begin."""
_LARGEST_LOG = 700


def check_units(values: "pd.Series[float]", options: SeriesOptions, model: Model) -> None:
    """Refuse a likely mix-up of prices, returns, decimals and percentages."""
    if options.takes_returns:
        _check_returns(values, options, model)
    else:
        _check_levels(values, options, model)


def log_return(value: float, time: Any, options: SeriesOptions) -> float:
    if not options.simple_returns:
        return value
    if value <= -1:
        raise InputError(f"the simple return at {show(time)} loses 100% or more")
    return math.log1p(value)


def compounded(
    total: float, value: float, time: Any, options: SeriesOptions
) -> tuple[float, float]:
    """The price after one more return, and the new sum of the log returns."""
    total += log_return(value, time, options)
    if abs(total) > _LARGEST_LOG:
        raise InputError(f"the returns add up to {total:.0f}: check --percent")
    return BASE_PRICE * math.exp(total), total


def is_in_points(name: str, first: float, time: Any) -> bool:
    """Whether a variance index is quoted as 20 rather than 0.2."""
    if 1 < first <= HIGHEST_VOLATILITY:
        raise InputError(
            f"{name} is {first:g} at {show(time)}, which could be either unit: give --vix-unit "
            "points or --vix-unit decimals"
        )
    return first > 1


def start_of_returns(times: "pd.Index[Any]", clock: clocks.Clock) -> Any:
    """When the first return began."""
    if len(times) == 1:
        if not isinstance(clock, clocks.Fixed):
            raise InputError("one return does not show how long a step is: give --dt")
        return times[0]
    spans = [clock.years(*pair) for pair in pairwise(times)]
    if clock.step and max(spans) > 1.5 * np.median(spans):
        remark("warning: a return after a hole is taken to span it; --dt makes each one step")
    spacings = (times[1:] - times[:-1]).sort_values()
    return times[0] - spacings[(len(spacings) - 1) // 2]


def is_percent(values: "pd.Series[float]", options: SeriesOptions, model: Model) -> bool:
    if options.percent is None and model.observes == "curve":
        return choose_curve.are_percentages(values.tolist())
    return bool(options.percent)


def _check_levels(values: "pd.Series[float]", options: SeriesOptions, model: Model) -> None:
    if model.observes == "price" and options.percent:
        raise InputError(
            "--percent is for rates and returns, and this model takes prices: add --returns, "
            "or choose a rate model such as --model cir"
        )
    if model.observes == "rate" and values.abs().max() > 1:
        cause = (
            "these look like prices, not rates"
            if options.percent
            else "add --percent if they are percentages"
        )
        raise InputError(f"the rates reach {values.abs().max():.0%}: {cause}")


def _check_returns(values: "pd.Series[float]", options: SeriesOptions, model: Model) -> None:
    if model.observes != "price" or (options.returns and options.simple_returns):
        raise InputError("give one of --returns and --simple-returns, and only for a price model")
    if isinstance(model, MertonDefault) or reads_options(model):
        raise InputError("this model sets the price against a debt or a strike: give prices")
    if len(values) > 20 and (values > 0).all():
        raise InputError("every value is positive, so these look like prices: drop --returns")
    if values.abs().median() > 0.2:
        cause = (
            "these do not look like returns" if options.percent else "add --percent for percentages"
        )
        raise InputError(f"the typical return is {values.abs().median():.0%}: {cause}")
