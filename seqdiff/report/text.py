"""What a filter or the smoother found, in a few lines for a terminal."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from seqdiff.families import part_for
from seqdiff.models.contract import Model
from seqdiff.report.names import name_of
from seqdiff.rows.timeline import show

_LARGEST = 5


class Jump(NamedTuple):
    time: Any
    size: float
    probability: float

    def __str__(self) -> str:
        size = f"{self.size:+7.2%}" if abs(self.size) >= 0.001 else f"{self.size:+7.3%}"
        return f"{show(self.time)}  size {size}  probability {self.probability:.2f}"


def smoothing_summary(params: pd.DataFrame, states: pd.DataFrame, model: Model) -> str:
    formats = {"ess": "{:.0f}".format, "rhat": "{:.3f}".format}
    table = params.rename_axis(None).to_string(formatters=formats, float_format="{:.4g}".format)
    lines = [heading(model, len(states), states.index[0], states.index[-1])]
    lines += ["", table, ""] if len(params) else []
    rmse = (states["rmse"] ** 2).mean() ** 0.5 if "rmse" in states else math.nan
    lines += estimate_lines(states.iloc[-1].to_dict(), model, states["vol"].mean(), rmse)
    if states["jump_prob"].any():
        likely = states[states["jump_prob"] > 0.5]
        jumps = map(Jump, likely.index, likely["jump_size"], likely["jump_prob"])
        lines += jump_lines(len(likely), largest(jumps))
    return "\n".join(lines)


def heading(model: Model, rows: int, first: Any, last: Any) -> str:
    return f"{name_of(model)} on {rows_in_words(rows)}, {show(first)} to {show(last)}"


def rows_in_words(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"


def estimate_lines(
    last: Mapping[Any, Any], model: Model, mean_vol: float, rmse: float
) -> list[str]:
    """The latest row, and the averages over all rows. `rmse` is NaN where nothing is priced."""
    lines = []
    if "vol" in last:
        band = f"  (90% interval {interval(last)})" if interval(last) else ""
        lines += [
            f"Latest volatility  {last['vol']:.2%}{band}",
            f"Average volatility {mean_vol:.2%}",
        ]
    return [*lines, *part_for(model, "summary")(last, model, rmse)]


def interval(row: Mapping[Any, Any]) -> str:
    has_band = "vol_lo" in row and "vol_hi" in row
    return f"{row['vol_lo']:.2%} to {row['vol_hi']:.2%}" if has_band else ""


def largest(jumps: Iterable[Jump]) -> list[Jump]:
    return sorted(jumps, key=lambda jump: -abs(jump.size))[:_LARGEST]


def jump_lines(count: int, shown: Iterable[Jump]) -> list[str]:
    return ["", f"Rows where a jump is more likely than not: {count}", *(f"  {x}" for x in shown)]
