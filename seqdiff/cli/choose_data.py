"""Loads the series that the command line describes, in the units that the model wants."""

import dataclasses
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from seqdiff import clocks
from seqdiff.cli.choose_model import number
from seqdiff.cli.options import FileOptions, SeriesOptions
from seqdiff.cli.terminal import remark
from seqdiff.errors import InputError
from seqdiff.models.contract import Model
from seqdiff.samples import sample
from seqdiff.timeline import choose_clock, show
from streams import Layout, ReadOptions, read_series

_CLOCKS = {
    "trading": clocks.TradingDays(),
    "calendar": clocks.CalendarDays(),
    "weekly": clocks.Weeks(),
    "monthly": clocks.Months(),
    "elapsed": clocks.Elapsed(),
}


@dataclass(frozen=True)
class Data:
    """`series` is what the model takes. Returns become prices, with a base row in front."""

    series: "pd.Series[float]"
    shown: "pd.Series[float]"
    clock: clocks.Clock

    def for_output(self, frame: pd.DataFrame) -> pd.DataFrame:
        """One row for each row of input."""
        return frame.iloc[len(frame) - len(self.shown) :].assign(observed=self.shown.to_numpy())


def read(source: str, options: FileOptions) -> "tuple[pd.Series[float], Layout | None]":
    if source.startswith("sample:"):
        if options != FileOptions():
            raise InputError("a sample is one series, and takes no options for reading files")
        return sample(source.removeprefix("sample:")), None
    reading = read_series(source, ReadOptions(**dataclasses.asdict(options)))
    return reading.series, reading.layout


def load(
    source: str,
    file: FileOptions,
    options: SeriesOptions,
    model: Model,
    usual: clocks.Clock | None = None,
) -> Data:
    """`usual` is the clock to take when the options name none."""
    values, layout = read(source, file)
    if layout is not None:
        remark(layout.describe())
    values = _between(values, options.start, options.end) / (100 if options.percent else 1)
    dt = None if options.dt is None else number(options.dt, "--dt")
    clock = (
        choose_clock(dt, _CLOCKS.get(options.clock or "")) or usual or clocks.infer(values.index)
    )
    remark(f"clock: {clock}")
    if options.returns or options.simple_returns:
        return Data(_prices_from(values, options, model, clock), values, clock)
    _check_levels(values, options, model)
    return Data(values, values, clock)


def _between(values: "pd.Series[float]", start: str | None, end: str | None) -> "pd.Series[float]":
    chosen = values
    for flag, text in (("--start", start), ("--end", end)):
        if text is not None:
            limit = text if isinstance(values.index, pd.DatetimeIndex) else number(text, flag)
            try:
                if isinstance(limit, str) and pd.isna(pd.to_datetime(limit, format="ISO8601")):
                    raise ValueError(limit)
                ends: Any = slice(limit, None) if flag == "--start" else slice(limit)
                chosen = chosen.loc[ends]
            except (KeyError, TypeError, ValueError):
                raise InputError(
                    f"{flag} takes a time such as 2008-09-15, with a zone only if the data have "
                    f"one, not {text!r}"
                ) from None
    if chosen.empty:
        span = f"{show(values.index[0])} to {show(values.index[-1])}"
        raise InputError(f"no rows lie between --start and --end: the data run from {span}")
    return chosen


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


def _prices_from(
    values: "pd.Series[float]", options: SeriesOptions, model: Model, clock: clocks.Clock
) -> "pd.Series[float]":
    if model.observes != "price" or (options.returns and options.simple_returns):
        raise InputError("give one of --returns and --simple-returns, and only for a price model")
    if len(values) > 20 and (values > 0).all():
        raise InputError("every value is positive, so these look like prices: drop --returns")
    if values.abs().median() > 0.2:
        cause = (
            "these do not look like returns" if options.percent else "add --percent for percentages"
        )
        raise InputError(f"the typical return is {values.abs().median():.0%}: {cause}")
    if options.simple_returns and values.min() <= -1:
        raise InputError(f"the simple return at {show(values.idxmin())} loses 100% or more")
    spans = [clock.years(*pair) for pair in pairwise(values.index)]
    if clock.step and spans and max(spans) > 1.5 * np.median(spans):
        remark("warning: a return after a hole is taken to span it; --dt makes each one step")
    returns = np.log1p(values) if options.simple_returns else values
    prices = 100 * np.exp(np.append(0.0, np.cumsum(returns)))
    return pd.Series(prices, values.index.insert(0, _time_before(values.index, clock)))


def _time_before(times: "pd.Index[Any]", clock: clocks.Clock) -> Any:
    """When the first return began."""
    if len(times) > 1:
        spacings = (times[1:] - times[:-1]).sort_values()
        return times[0] - spacings[(len(spacings) - 1) // 2]
    if not isinstance(clock, clocks.Fixed):
        raise InputError("one return does not show how long a step is: give --dt")
    return times[0]
