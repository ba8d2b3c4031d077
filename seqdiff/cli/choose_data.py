"""Loads the series that the command line describes, in the units that the model wants."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from seqdiff import clocks
from seqdiff.cli.choose_clock import clock_for, require_step
from seqdiff.cli.choose_columns import (
    InputFiles,
    is_socket,
    read_options,
    refuse_options_of_sample,
    whole,
)
from seqdiff.cli.choose_model import build_model
from seqdiff.cli.options import FileOptions, ModelOptions, SeriesOptions
from seqdiff.cli.terminal import remark
from seqdiff.clocks.inference import are_ticks
from seqdiff.errors import InputError
from seqdiff.families import part_for
from seqdiff.live.joins import ColumnMap
from seqdiff.live.settings import has_exact_prices, with_chosen_noise
from seqdiff.live.several_columns import converter_for, priced_times
from seqdiff.live.span import Span
from seqdiff.live.units import Units, as_decimal
from seqdiff.models.contract import Model
from seqdiff.report.text import rows_in_words
from seqdiff.rows.timeline import show
from seqdiff.samples import sample
from streams.files.layout import Layout
from streams.files.reader import series_reading


@dataclass(frozen=True)
class Data:
    """A whole series, as the model takes it.

    Attributes:
        series: a Series, or a table of curves or of several columns. Returns have become prices,
            with a starting row in front.
        shown: for each row of input, the value to show, where that is not the model's own.
        clock: the one given or inferred.
        layout: how the file was read, if the model's settings depend on that.
    """

    series: Any
    shown: list[Any] | None
    clock: clocks.Clock
    layout: Layout | None

    def for_output(self, frame: pd.DataFrame) -> pd.DataFrame:
        """One row for each row of input."""
        if self.shown is None:
            return frame
        return frame.iloc[len(frame) - len(self.shown) :].assign(observed=self.shown)


def units_of(options: SeriesOptions) -> Units:
    return Units(options.percent, options.returns, options.simple_returns, options.vix_unit)


def read(source: str, options: FileOptions) -> "tuple[pd.Series[float], Layout | None]":
    if source.startswith("sample:"):
        refuse_options_of_sample(source, options)
        return sample(source.removeprefix("sample:")), None
    reading = series_reading(source, read_options(options))
    return reading.series, reading.layout


def model_and_data(
    source: str, file: FileOptions, series: SeriesOptions, options: ModelOptions, noise: str
) -> tuple[Model, Data]:
    """For commands that take a whole series. The data settle what the options leave open."""
    with whole(source) as path:
        files = InputFiles(path, file, options)
        model = build_model(options, files)
        data = load(files, series, model, adds_noise=True)
    is_timed = series.dt is None and not units_of(series).takes_returns
    family = part_for(model, "command")
    model = with_chosen_noise(model, noise, is_timed and are_ticks(data.series.index))
    model = family.suited(model, options, data.layout)
    for fact in family.describe(model, options, data.layout):
        remark(fact)
    return model, data


def load(files: InputFiles, options: SeriesOptions, model: Model, adds_noise: bool = False) -> Data:
    """`adds_noise` tells that the caller will see to the noise of ticks."""
    if is_socket(files.source):
        raise InputError("this command takes a whole series: only `filter` follows an address")
    units, (reading, columns) = units_of(options), files.columns_for(model)
    family = part_for(model, "command")
    values, layout, market_clock = family.read_whole(files, reading, columns.has_options)
    require_step(options, has_times=not isinstance(values.index, pd.RangeIndex))
    values = _between(values, options, columns)
    is_percent = units.is_percent(model, values.to_numpy().ravel(), remark)
    times = priced_times([*values.items()]) if columns.has_several else values.index
    clock = clock_for(options, times, market_clock) or clocks.infer(times)
    remark(f"clock: {clock}")
    if not columns.has_several:
        decimals = as_decimal(values, is_percent)
        units.check(model, decimals)
        if not (adds_noise or options.dt) and has_exact_prices(model) and are_ticks(times):
            remark("warning: these rows look like ticks, whose noise will be taken for volatility")
        if not units.takes_returns:  # no row then depends on another
            return Data(decimals, None, clock, layout)
    converter = converter_for(model, units, remark, columns)
    return Data(*converter.convert_all([*values.items()], clock), clock, layout)


def _between(values: Any, options: SeriesOptions, columns: ColumnMap) -> Any:
    span = Span(options.start, options.end, values.index[0], columns, remark)
    chosen = values.loc[span.first : span.last]
    if chosen.empty:
        raise span.no_rows(values.index[0], values.index[-1])
    if len(chosen) < len(values):
        first, last = show(chosen.index[0]), show(chosen.index[-1])
        remark(f"using {rows_in_words(len(chosen))}, from {first} to {last}")
    return chosen
