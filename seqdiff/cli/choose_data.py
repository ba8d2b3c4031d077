"""Loads the series that the command line describes, in the units that the model wants."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from seqdiff import clocks
from seqdiff.cli import choose_curve, units
from seqdiff.cli.choose_clock import ALWAYS_OPEN, clock_for, require_step
from seqdiff.cli.choose_columns import (
    Sources,
    Wiring,
    is_socket,
    read_options,
    refuse_options_of_sample,
    whole,
)
from seqdiff.cli.choose_model import (
    build_model,
    describe_model,
    has_exact_prices,
    with_chosen_noise,
)
from seqdiff.cli.options import FileOptions, ModelOptions, SeriesOptions
from seqdiff.cli.table_entries import NO_WHOLE_ROW, Entries, priced_times
from seqdiff.cli.terminal import remark
from seqdiff.cli.values import number
from seqdiff.clocks.inference import are_ticks
from seqdiff.errors import InputError
from seqdiff.models.contract import Model
from seqdiff.report.text import rows_in_words
from seqdiff.rows.timeline import show
from seqdiff.samples import sample
from streams import Tick
from streams.feeds.steered import SteeredFeed, open_steered
from streams.files.layout import Layout
from streams.files.options import ReadOptions
from streams.files.reader import curve_reading, series_reading

_TROUBLES = {
    "malformed": "malformed",
    "missing": "without a value",
    "late": "late",
    "replayed": "replayed",
    "dropped": "lost to a full queue",
    "gaps": "gaps",
    "reconnects": "reconnections",
}


@dataclass(frozen=True)
class Data:
    """`series` is what the model takes. Returns become prices, with a base row in front.

    Curves are a table, with a column for each maturity. So is all that a model of several
    columns takes, and `shown` is then its first series.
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
    """The times between --start and --end that joined files cover. `like` is an input time."""

    def __init__(self, options: SeriesOptions, like: Any, wiring: Wiring) -> None:
        firsts, lasts = wiring.span(like)
        self._limits = (
            "in the span asked for that the joined files cover"
            if firsts
            else "between --start and --end"
        )
        if firsts and (lasts or like < max(firsts)):
            until = f" to {show(min(lasts))}" if lasts else ""
            remark(f"the joined files allow only rows from {show(max(firsts))}{until}")
        firsts += [] if options.start is None else [_ends(options.start, "--start", like)[0]]
        lasts += [] if options.end is None else [_ends(options.end, "--end", like)[1]]
        self.first, self.last = max(firsts, default=None), min(lasts, default=None)

    def no_rows(self, first: Any, last: Any) -> InputError:
        span = f"{show(first)} to {show(last)}"
        return InputError(f"no rows lie {self._limits}: the data run from {span}")

    def is_early(self, time: Any) -> bool:
        return self.first is not None and bool(time < self.first)

    def is_late(self, time: Any) -> bool:
        return self.last is not None and bool(time > self.last)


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
        sources = Sources(path, file, options)
        model = build_model(options, sources)
        data = load(sources, series, model, adds_noise=True)
    model = with_chosen_noise(model, noise, series, are_ticks(data.series.index))
    model = choose_curve.suited(model, options, data.layout)
    for fact in describe_model(model, options, data.layout):
        remark(fact)
    return model, data


def load(sources: Sources, options: SeriesOptions, model: Model, adds_noise: bool = False) -> Data:
    """`adds_noise` tells that the caller will see to the noise of ticks."""
    if is_socket(sources.source):
        raise InputError("this command takes a whole series: only `filter` follows an address")
    wiring = sources.wiring(model)
    if model.observes == "curve":
        return _load_curves(sources.source, wiring.reading, options, model)
    with sources.as_file(wiring) as (path, reading, is_stand_in):
        values, account, is_capture = _read_values(path, reading)
    if not is_stand_in:
        remark(account)
    require_step(options, has_times=not isinstance(values.index, pd.RangeIndex))
    values = _between(values, options, wiring)
    ticks = [Tick(time, x, None) for time, x in values.items()] if wiring.is_table else []
    times = priced_times(ticks) if ticks else values.index
    clock = clock_for(options, times, ALWAYS_OPEN if is_capture else None) or clocks.infer(times)
    remark(f"clock: {clock}")
    if ticks:
        return _table(Entries(wiring, options, model), ticks, clock)
    values = values / options.divisor
    units.check_units(values, options, model)
    if not (adds_noise or options.dt) and has_exact_prices(model) and are_ticks(values.index):
        remark("warning: these rows look like ticks, whose noise will be taken for volatility")
    if not options.takes_returns:
        return Data(values, values, clock)
    returns = [units.log_return(value, time, options) for time, value in values.items()]
    prices = units.BASE_PRICE * np.exp(np.append(0.0, np.cumsum(returns)))
    times = values.index.insert(0, units.start_of_returns(values.index, clock))
    return Data(pd.Series(prices, times), values, clock)


def refuse_sample_of_curves(source: str) -> None:
    if source.startswith("sample:"):
        raise InputError("a sample is one series of prices, and this model takes yield curves")


def troubles(feed: SteeredFeed) -> list[str]:
    counts = vars(feed.counts)
    return [f"{words}: {counts[kind]:,}" for kind, words in _TROUBLES.items() if counts[kind]]


def _read_values(path: str, options: ReadOptions) -> "tuple[pd.Series[Any], str, bool]":
    """Each a number or a dict of several, how they were read, and whether they are an exchange's.

    A capture is read as the feed that it was, which leaves out the trades that were replayed.
    """
    with open_steered(path, options, notify=remark) as feed:
        is_capture, is_wide = feed.layout is None, bool(options.beside or options.beside_matching)
        ticks = list(feed) if is_capture or is_wide else None
        account = "; ".join([feed.describe() or "", *troubles(feed)])
    if ticks is None:
        reading = series_reading(path, options)
        return reading.series, reading.layout.describe(), False
    if not ticks:
        raise InputError(f"{path} has no row that could be used")
    times, values, symbols = zip(*ticks, strict=True)
    if len(set(symbols)) > 1:
        shown = ", ".join(sorted(map(str, set(symbols)))[:10])
        raise InputError(f"the input holds several symbols ({shown}): choose one with --symbol")
    index = pd.Index(times, name="time")
    return pd.Series(values, index, object if is_wide else float), account, is_capture


def _table(entries: Entries, ticks: list[Tick], clock: clocks.Clock) -> Data:
    state, rows, shown = entries.begin(ticks, clock), [], []
    for tick in ticks:
        found, after = entries.follow(state, tick)
        entries.tell(state, after)
        state = after
        rows += found
        shown += [entries.shown(tick)] * bool(found)
    if fault := entries.unmet([state]) or (not rows and NO_WHOLE_ROW):
        raise InputError(fault)
    times, cells = zip(*rows, strict=True)
    return Data(pd.DataFrame(list(cells), pd.Index(times, name="time")), pd.Series(shown), clock)


def _load_curves(source: str, file: ReadOptions, options: SeriesOptions, model: Model) -> Data:
    refuse_sample_of_curves(source)
    reading = curve_reading(source, file)
    remark(reading.layout.describe())
    require_step(options, has_times=bool(reading.layout.time_columns))
    curves = _between(reading.curves, options, Wiring(file))
    yields = pd.Series(curves.to_numpy().ravel())
    units.check_units(yields, options, model)
    curves = curves / (100 if units.is_percent(yields, options, model) else 1)
    clock = clock_for(options, curves.index) or clocks.infer(curves.index)
    remark(f"clock: {clock}")
    return Data(curves, curves, clock, reading.layout)


def _between(values: Any, options: SeriesOptions, wiring: Wiring) -> Any:
    span = Span(options, values.index[0], wiring)
    chosen = values.loc[span.first : span.last]
    if chosen.empty:
        raise span.no_rows(values.index[0], values.index[-1])
    if len(chosen) < len(values):
        first, last = show(chosen.index[0]), show(chosen.index[-1])
        remark(f"using {rows_in_words(len(chosen))}, from {first} to {last}")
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
