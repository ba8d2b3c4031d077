"""Further files, whose columns are joined to the input's."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from seqdiff.cli.terminal import remark
from seqdiff.options.chains import option_table
from seqdiff.options.columns import is_chain, roles_of
from seqdiff.samples import sample
from streams import ReadError
from streams.files.options import ReadOptions
from streams.files.reader import series_reading
from streams.files.whole_table import column_names, read_table


def headers_of(source: str, options: ReadOptions) -> list[str]:
    try:
        return column_names(source, options)
    except ReadError:  # it will be met again, or the file is no table
        return []


def read_chain(source: str, options: ReadOptions, count: int) -> tuple[pd.DataFrame, str]:
    """The options chosen from a chain, and an account of the choice."""
    headers = column_names(source, options)
    given = {"time": options.time_column} if options.time_column else {}
    roles = roles_of(headers) | given
    dates = [roles[role] for role in ("time", "expiry") if role in roles]
    chain, notes = read_table(source, options, [*dict.fromkeys(roles.values())], dates)
    table = option_table(chain, count, columns=given)
    dropped = table.attrs["dropped"]
    reasons = ", ".join(f"{n:,} {reason}" for reason, n in dropped.items())
    facts = [
        f"an option chain: took {len(chain) - sum(dropped.values()):,} of {len(chain):,} quotes, "
        f"up to {count} at each of {len(table):,} times" + (reasons and f" (dropped: {reasons})"),
        f"times from {roles['time']}",
        *(["strikes divided by 1,000"] if table.attrs["strike_divisor"] > 1 else []),
        *notes,
    ]
    return table, "; ".join(facts)


@dataclass(frozen=True)
class SideFile:
    """`FILE` or `FILE:COLUMN`. `shared` are the input's options, which it may need too."""

    source: str
    column: str | None
    shared: ReadOptions

    @classmethod
    def named(cls, text: str, options: ReadOptions) -> "SideFile | None":
        """None if there is no such file."""
        shared = replace(options, column=None, time_column=None, symbol=None, sheet=None)
        shared = replace(shared, table=None, date=None)
        path, _, column = text.rpartition(":")
        if text.startswith("sample:") or Path(text).expanduser().is_file():
            return cls(text, None, shared)
        return cls(path, column, shared) if Path(path).expanduser().is_file() else None

    @property
    def label(self) -> str:
        return self.column or Path(self.source.removeprefix("sample:")).name.partition(".")[0]

    @cached_property
    def headers(self) -> list[str]:
        return list(self._read(lambda options: column_names(self.source, options)))

    @property
    def is_chain(self) -> bool:
        return self.column is None and is_chain(self.headers)

    def offers(self, name: str) -> bool:
        return name.casefold() == self.label.casefold() or self._header(name) is not None

    def values(self, name: str | None = None) -> "pd.Series[float]":
        if self.source.startswith("sample:"):
            return sample(self.source.removeprefix("sample:"))
        column = self.column or (name and self._header(name))
        try:
            reading = self._read(lambda x: series_reading(self.source, replace(x, column=column)))
        except ReadError as error:
            raise ReadError(str(error).replace("--column", "FILE:COLUMN")) from None
        remark(f"{self.source}: {reading.layout.describe()}")
        series: pd.Series[float] = reading.series
        return series

    def options(self, count: int) -> pd.DataFrame:
        table, account = self._read(lambda x: read_chain(self.source, x, count))
        remark(f"{self.source}: {account}")
        return pd.DataFrame(table.drop(columns="price", errors="ignore"))

    @property
    def _own(self) -> ReadOptions:
        return ReadOptions(timezone=self.shared.timezone, missing=self.shared.missing)

    def _read(self, reader: Any) -> Any:
        """The input's spelling is tried only if the file does not show its own."""
        try:
            return reader(self._own)
        except ReadError:
            return reader(self.shared)

    def _header(self, name: str) -> str | None:
        found = (x for x in self.headers if x.casefold() == name.casefold())
        return None if self.column else next(found, None)
