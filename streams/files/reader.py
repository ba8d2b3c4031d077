"""Reading one series from a file."""

import lzma
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import SpooledTemporaryFile
from zipfile import BadZipFile

import pandas as pd

from streams.errors import ReadError, quoted
from streams.files.formats import open_table
from streams.files.layout import Layout
from streams.files.observations import Observations, parse_observations
from streams.files.options import ReadOptions
from streams.files.plan import Plan, make_plan
from streams.files.sources import open_source
from streams.files.spool import Spool
from streams.files.table import Dropped
from streams.files.timeline import apply_offsets, check_order, localize

_SPOOL_BYTES_IN_MEMORY = 16 << 20
_NO_OPTIONS = ReadOptions()


@dataclass(frozen=True)
class Reading:
    """A series, oldest first, and the account of how it was read."""

    series: "pd.Series[float]"
    layout: Layout


def read_series(source: str | Path, options: ReadOptions = _NO_OPTIONS) -> Reading:
    """Read a path, or "-" for standard input. Raises `ReadError` rather than guess."""
    with _read(source, options) as (chunks, layout):
        return Reading(pd.concat(chunks, ignore_index=not layout.time_columns), layout)


def read_chunks(
    source: str | Path, options: ReadOptions = _NO_OPTIONS
) -> "Iterator[pd.Series[float]]":
    """The series of `read_series` in consecutive pieces, in bounded memory."""
    with _read(source, options) as (chunks, _):
        yield from chunks


@contextmanager
def _read(
    source: str | Path, options: ReadOptions
) -> "Iterator[tuple[Iterator[pd.Series[float]], Layout]]":
    with (
        _naming_source(source),
        open_source(source, options.sheet) as opened,
        open_table(opened, options) as table,
        SpooledTemporaryFile(_SPOOL_BYTES_IN_MEMORY) as store,
    ):
        plan = make_plan(table, options)
        dropped: Dropped = Counter()
        spool = Spool(parse_observations(table, plan, dropped), store)
        if not spool.count:
            raise ReadError(
                f"no row has a time and a value in {quoted(plan.values.name)}; "
                "choose another --column"
            )
        chunks, zone = _on_time_line(spool, plan, options.timezone)
        plain_spelling = "plain numbers" if plan.times else None
        layout = Layout(
            format=table.format,
            compression=opened.compression,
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
            order="newest first" if spool.is_newest_first else "oldest first",
            rows_read=spool.count + dropped.total(),
            rows_dropped=dict(+dropped),
            assumptions=(
                *table.assumptions,
                *plan.values.assumptions,
                *(plan.stamps.assumptions if plan.stamps else ()),
            ),
        )
        yield _as_series(check_order(chunks, zone), plan, zone), layout


@contextmanager
def _naming_source(source: str | Path) -> Iterator[None]:
    name = "standard input" if source == "-" else source
    try:
        yield
    except ReadError as error:
        raise ReadError(f"{name}: {error}") from None
    except (OSError, EOFError, BadZipFile, zlib.error, lzma.LZMAError) as error:
        if isinstance(error, OSError) and error.strerror:
            raise ReadError(f"{name}: {error.strerror.lower()}; check the path") from None
        raise ReadError(
            f"{name}: the file is damaged or cut short ({error}); fetch it again"
        ) from None


def _on_time_line(
    spool: Spool, plan: Plan, zone: str | None
) -> tuple[Iterator[Observations], str | None]:
    """The observations oldest first, and their zone. With a zone, their times are in UTC."""
    chunks = spool.oldest_first()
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
        index: pd.Index
        if plan.stamps:
            stamps = pd.DatetimeIndex(chunk["time"].astype("M8[ns]"), name="time")
            index = stamps.tz_localize("UTC").tz_convert(zone) if zone else stamps
        elif plan.times:
            index = pd.Index(chunk["time"].copy(), name="time")
        else:
            index = pd.RangeIndex(count, count + len(chunk))
        count += len(chunk)
        yield pd.Series(chunk["value"].copy(), index, name=plan.values.name)
