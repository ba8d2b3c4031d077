"""Reading one series, or yield curves, from a file."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import SpooledTemporaryFile

import numpy as np
import pandas as pd

from streams.errors import ReadError, listing, quoted
from streams.files.columns import table_columns
from streams.files.formats import open_table, table_at
from streams.files.layout import CurveLayout, Layout
from streams.files.long_curves import maturity_column, widened
from streams.files.maturities import shows_maturities
from streams.files.missing_codes import code_note
from streams.files.observations import Observations, parse_observations
from streams.files.options import ReadOptions
from streams.files.plan import Plan, make_plan
from streams.files.sources import is_file, naming_source, open_source
from streams.files.spool import Spool
from streams.files.table import Dropped, Table, notes_of
from streams.files.tidying import live_rows_as_dates, sorted_once_each, without_snapshots
from streams.files.timeline import apply_offsets, check_order, localize

_SPOOL_BYTES_IN_MEMORY = 16 << 20


@dataclass(frozen=True)
class Reading:
    """A series, oldest first, and the account of how it was read."""

    series: "pd.Series[float]"
    layout: Layout


@dataclass(frozen=True)
class CurveReading:
    """Curves, oldest first, with a column for each maturity in years, and how they were read."""

    curves: pd.DataFrame
    layout: CurveLayout


def series_reading(source: str | Path, options: ReadOptions) -> Reading:
    with naming_source(source), read_observations(source, options) as (chunks, plan, layout):
        pieces = _as_series(chunks, plan, layout.timezone)
        return Reading(pd.concat(pieces, ignore_index=not plan.times), layout)


def chunk_readings(source: str | Path, options: ReadOptions) -> Iterator[Reading]:
    """Consecutive pieces of the series, each with the layout of the whole."""
    with naming_source(source), read_observations(source, options) as (chunks, plan, layout):
        yield from (Reading(piece, layout) for piece in _as_series(chunks, plan, layout.timezone))


def curve_reading(source: str | Path, options: ReadOptions) -> CurveReading:
    """Read a yield curve from each row, with the maturities that the header gives."""
    reading = read_observations(source, options, curves=True)
    with naming_source(source), reading as (chunks, plan, layout):
        assert isinstance(layout, CurveLayout)
        rows = np.concatenate(list(chunks))
        maturities = pd.Index(layout.maturities, name="maturity")
        index = _index(rows, plan, layout.timezone, 0)
        return CurveReading(pd.DataFrame(rows["value"].copy(), index, maturities), layout)


def holds_curves(source: str | Path, options: ReadOptions) -> bool:
    """Whether a file names several maturities, and `options` no one column.

    Only the first rows are read. What is not a file is left unread, and gives False.
    """
    if options.column or not is_file(source):
        return False
    with table_at(source, options) as table:
        if maturity_column(table_columns(table)):
            return options.symbol is None
        return shows_maturities(table, options)


@contextmanager
def read_observations(
    source: str | Path, options: ReadOptions, *, curves: bool = False, every_symbol: bool = False
) -> Iterator[tuple[Iterator[Observations], Plan, Layout]]:
    """The rows oldest first. Where the layout has a zone, their times are in UTC."""
    with (
        open_source(source, options.sheet) as opened,
        open_table(opened, options, curves=curves) as table,
        SpooledTemporaryFile(_SPOOL_BYTES_IN_MEMORY) as store,
    ):
        if curves:
            table, options = widened(table, options)
        plan = make_plan(table, options, curves=curves, every_symbol=every_symbol)
        dropped: Dropped = Counter()
        spool = Spool(parse_observations(table.read(dropped), plan, dropped), store)
        if not spool.count:
            raise ReadError(
                f"no row has a time and a value in {quoted(plan.values.name)}; "
                "choose another --column"
            )
        rows_read, notes = spool.count + dropped.total(), notes_of(dropped)
        chunks = spool.oldest_first()
        if spool.has_live_rows:
            chunks = _repaired(chunks, live_rows_as_dates, dropped, notes)
        chunks, zone = _on_time_line(chunks, spool, plan, options.timezone)
        if options.sort and plan.times:
            chunks = _repaired(chunks, sorted_once_each, dropped, notes)
        if plan.stamps and spool.may_have_snapshots:
            chunks = _repaired(chunks, without_snapshots, dropped, notes)
        layout = layout_of(table, plan, options, zone)
        layout = replace(
            layout,
            assumptions=(*layout.assumptions, *notes),
            compression=opened.compression,
            order="newest first" if spool.is_newest_first else "oldest first",
            rows_read=rows_read,
            rows_dropped=dict(+dropped),
        )
        yield check_order(chunks, zone), plan, layout


def layout_of(table: Table, plan: Plan, options: ReadOptions, zone: str | None) -> Layout:
    """As much of the layout as is known before the rows are read."""
    plain_spelling = "plain numbers" if plan.times else None
    layout = Layout(
        format=table.format,
        compression=None,
        sheet=table.sheet,
        encoding=table.encoding,
        separator=table.separator,
        decimal=plan.decimal,
        title_rows=table.title_rows,
        time_columns=tuple(column.name for column in plan.times),
        value_columns=tuple(column.name for column in plan.values.columns),
        symbol=options.symbol,
        date_spelling=plan.stamps.spelling if plan.stamps else plain_spelling,
        timezone=zone,
        order="oldest first",
        rows_read=0,
        rows_dropped={},
        assumptions=(
            *table.assumptions,
            *plan.values.assumptions,
            *([f"also {listing(plan.beside)}"] if plan.beside else ()),
            *(code_note(*found) for found in plan.codes.found.items()),
            *(plan.stamps.notes if plan.stamps else ()),
        ),
    )
    if found := plan.maturities:
        return CurveLayout(**vars(layout), maturities=found.years, yields=found.kind)
    return layout


def _repaired(
    chunks: Iterator[Observations],
    repair: Callable[[Observations, Dropped, list[str]], Observations],
    dropped: Dropped,
    notes: list[str],
) -> Iterator[Observations]:
    return iter([repair(np.concatenate(list(chunks)), dropped, notes)])


def _on_time_line(
    chunks: Iterator[Observations], spool: Spool, plan: Plan, zone: str | None
) -> tuple[Iterator[Observations], str | None]:
    """The observations oldest first, and their zone. With a zone, their times are in UTC."""
    if plan.stamps is None:
        return chunks, None
    if not spool.has_offsets:
        return (localize(chunks, zone) if zone else chunks), zone
    if spool.is_all_midnight and zone is None:
        return chunks, None  # these are dates, and UTC would move some to the day before
    return apply_offsets(chunks), zone or "UTC"


def _as_series(
    chunks: Iterable[Observations], plan: Plan, zone: str | None
) -> "Iterator[pd.Series[float]]":
    count = 0
    for chunk in chunks:
        yield pd.Series(
            chunk["value"].copy(), _index(chunk, plan, zone, count), name=plan.values.name
        )
        count += len(chunk)


def _index(rows: Observations, plan: Plan, zone: str | None, first: int) -> pd.Index:
    if plan.stamps:
        stamps = pd.DatetimeIndex(rows["time"].astype("M8[ns]"), name="time")
        return stamps.tz_localize("UTC").tz_convert(zone) if zone else stamps
    if plan.times:
        numbers: pd.Index = pd.Index(rows["time"].copy(), name="time")
        return numbers
    return pd.RangeIndex(first, first + len(rows))
