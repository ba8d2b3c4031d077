"""Loads the series that the command line describes, in the units that the model wants."""

import dataclasses
import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

import streams
from seqdiff import clocks
from seqdiff.cli import choose_curve
from seqdiff.cli.choose_clock import clock_for
from seqdiff.cli.choose_model import (
    build_model,
    describe_model,
    has_exact_prices,
    number,
    with_chosen_noise,
)
from seqdiff.cli.options import FileOptions, ModelOptions, SeriesOptions
from seqdiff.cli.terminal import remark
from seqdiff.clocks.inference import are_ticks
from seqdiff.errors import InputError
from seqdiff.models.contract import Model
from seqdiff.samples import sample
from seqdiff.timeline import show
from streams import Layout, ReadError, ReadOptions, read_series

BASE_PRICE = 100.0
"""Where the prices that are made of returns begin."""


@dataclass(frozen=True)
class Data:
    """`series` is what the model takes. Returns become prices, with a base row in front.

    Curves are a table, with a column for each maturity.
    """

    series: Any
    shown: Any
    clock: clocks.Clock
    layout: Layout | None = None

    def for_output(self, frame: pd.DataFrame) -> pd.DataFrame:
        """One row for each row of input."""
        if isinstance(self.shown, pd.DataFrame):
            return frame
        return frame.iloc[len(frame) - len(self.shown) :].assign(observed=self.shown.to_numpy())


class Span:
    """The times between --start and --end. `like` is one of the data's times."""

    def __init__(self, options: SeriesOptions, like: Any) -> None:
        self.first = None if options.start is None else _ends(options.start, "--start", like)[0]
        self.last = None if options.end is None else _ends(options.end, "--end", like)[1]

    def is_early(self, time: Any) -> bool:
        return self.first is not None and bool(time < self.first)

    def is_late(self, time: Any) -> bool:
        return self.last is not None and bool(time > self.last)


def no_rows_between(first: Any, last: Any) -> InputError:
    span = f"{show(first)} to {show(last)}"
    return InputError(f"no rows lie between --start and --end: the data run from {span}")


def read(source: str, options: FileOptions) -> "tuple[pd.Series[float], Layout | None]":
    if source.startswith("sample:"):
        if options != FileOptions():
            raise InputError("a sample is one series, and takes no options for reading files")
        return sample(source.removeprefix("sample:")), None
    reading = read_series(source, ReadOptions(**dataclasses.asdict(options)))
    return reading.series, reading.layout


def holds_curves(source: str, options: FileOptions) -> bool:
    try:
        return streams.holds_curves(source, ReadOptions(**dataclasses.asdict(options)))
    except ReadError:  # it will be met again, or the file is no table
        return False


def model_and_data(
    source: str, file: FileOptions, series: SeriesOptions, options: ModelOptions, noise: str
) -> tuple[Model, Data]:
    """For commands that take a whole series. The data settle what the options leave open."""
    model = build_model(options, lambda: holds_curves(source, file))
    data = load(source, file, series, model, adds_noise=True)
    model = with_chosen_noise(model, noise, series, are_ticks(data.series.index))
    model = choose_curve.suited(model, options, data.layout)
    for fact in describe_model(model, options, data.layout):
        remark(fact)
    return model, data


def load(
    source: str, file: FileOptions, options: SeriesOptions, model: Model, adds_noise: bool = False
) -> Data:
    """`adds_noise` tells that the caller will see to the noise of ticks."""
    if model.observes == "curve":
        return _load_curves(source, file, options, model)
    values, layout = read(source, file)
    if layout is not None:
        remark(layout.describe())
    values = _between(values, options) / (100 if options.percent else 1)
    clock = clock_for(options, values.index) or clocks.infer(values.index)
    remark(f"clock: {clock}")
    check_units(values, options, model)
    if not (adds_noise or options.dt) and has_exact_prices(model) and are_ticks(values.index):
        remark("warning: these rows look like ticks, whose noise will be taken for volatility")
    if not (options.returns or options.simple_returns):
        return Data(values, values, clock)
    returns = [log_return(value, time, options) for time, value in values.items()]
    prices = BASE_PRICE * np.exp(np.append(0.0, np.cumsum(returns)))
    times = values.index.insert(0, start_of_returns(values.index, clock))
    return Data(pd.Series(prices, times), values, clock)


def check_units(values: "pd.Series[float]", options: SeriesOptions, model: Model) -> None:
    """Refuse a likely mix-up of prices, returns, decimals and percentages."""
    if options.returns or options.simple_returns:
        _check_returns(values, options, model)
    else:
        _check_levels(values, options, model)


def log_return(value: float, time: Any, options: SeriesOptions) -> float:
    if not options.simple_returns:
        return value
    if value <= -1:
        raise InputError(f"the simple return at {show(time)} loses 100% or more")
    return math.log1p(value)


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


def _load_curves(source: str, file: FileOptions, options: SeriesOptions, model: Model) -> Data:
    refuse_sample_of_curves(source)
    reading = streams.read_curves(source, ReadOptions(**dataclasses.asdict(file)))
    remark(reading.layout.describe())
    curves = _between(reading.curves, options)
    yields = pd.Series(curves.to_numpy().ravel())
    check_units(yields, options, model)
    curves = curves / (100 if is_percent(yields, options, model) else 1)
    clock = clock_for(options, curves.index) or clocks.infer(curves.index)
    remark(f"clock: {clock}")
    return Data(curves, curves, clock, reading.layout)


def refuse_sample_of_curves(source: str) -> None:
    if source.startswith("sample:"):
        raise InputError("a sample is one series of prices, and this model takes yield curves")


def is_percent(values: "pd.Series[float]", options: SeriesOptions, model: Model) -> bool:
    if options.percent is None and model.observes == "curve":
        return choose_curve.are_percentages(values.tolist())
    return bool(options.percent)


def _between(values: Any, options: SeriesOptions) -> Any:
    span = Span(options, values.index[0])
    chosen = values.loc[span.first : span.last]
    if chosen.empty:
        raise no_rows_between(values.index[0], values.index[-1])
    return chosen


def _ends(text: str, flag: str, like: Any) -> tuple[Any, Any]:
    """The first and last instant of a year, a day, a minute or whatever the text names."""
    if not isinstance(like, pd.Timestamp):
        return number(text, flag), number(text, flag)
    try:
        first, period = pd.to_datetime(text, format="ISO8601"), pd.Period(text)
        if pd.isna(first) or (first.tz and not like.tz):
            raise ValueError(text)
        after = first + ((period + 1).start_time - period.start_time)
        if like.tz and not first.tz:
            first, after = (x.tz_localize(like.tz, True, "shift_forward") for x in (first, after))
        elif like.tz:
            first, after = first.tz_convert(like.tz), after.tz_convert(like.tz)
        return first, after - pd.Timedelta(1, "ns")
    except ValueError:
        raise InputError(
            f"{flag} takes a time such as 2008-09-15, with a zone only if the data have "
            f"one, not {text!r}"
        ) from None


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
    if len(values) > 20 and (values > 0).all():
        raise InputError("every value is positive, so these look like prices: drop --returns")
    if values.abs().median() > 0.2:
        cause = (
            "these do not look like returns" if options.percent else "add --percent for percentages"
        )
        raise InputError(f"the typical return is {values.abs().median():.0%}: {cause}")
