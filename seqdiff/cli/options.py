"""Options that several commands share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

Source = Annotated[
    str,
    Parameter(
        name="INPUT",
        help="A file, `-` for standard input, or `sample:sp500`.",
        allow_leading_hyphen=True,
    ),
]


@Parameter(name="*", group="Model")
@dataclass(frozen=True)
class ModelOptions:
    model: str = "svj"
    "A name from `seqdiff models`, or `path.py:Class` for your own."
    set: Annotated[tuple[str, ...], Parameter(consume_multiple=False)] = ()
    "NAME=VALUE, repeatable. The value is a number, or a prior such as `Uniform(-1,0)`."
    params: Path | None = None
    "A JSON file of parameter values. `--set` overrides it."
    substeps: int | None = None
    "Euler steps for each interval: 1, or as many as a posterior took."
    seed: int | None = None
    "Makes the output repeatable."


@Parameter(name="*", group="File")
@dataclass(frozen=True)
class FileOptions:
    column: str | None = None
    "The column of values, by name or number."
    time_column: str | None = None
    "The column of times, by name or number."
    symbol: str | None = None
    "Which symbol, in a file that has several."
    date_order: str | None = None
    "`dmy` or `mdy`, when the dates could be either."
    decimal: str | None = None
    "The decimal mark, when it could be either."
    encoding: str | None = None
    "The text encoding."
    timezone: str | None = None
    "The time zone of the stamps."
    sheet: str | None = None
    "Which sheet of a workbook."


@Parameter(name="*", group="Series")
@dataclass(frozen=True)
class SeriesOptions:
    percent: bool = False
    "The values are percentages."
    returns: bool = False
    "The values are log returns, not prices."
    simple_returns: bool = False
    "The values are simple returns, not prices."
    start: str | None = None
    "The first time to use, such as 2008 or 2008-09-15."
    end: str | None = None
    "The last time to use. A year or a day counts whole."
    dt: str | None = None
    "Make every row one step of this many years, such as 1/252."
    clock: Literal["trading", "calendar", "weekly", "monthly", "elapsed"] | None = None
    "How dates become years, when the inferred clock will not do."
    keep_stale: bool = False
    "Use values that repeat too often, rather than treat them as missing."
