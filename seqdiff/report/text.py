"""Short summaries for a terminal, and text for a spreadsheet."""

import re
import textwrap
from collections.abc import Mapping

import pandas as pd

from seqdiff.models.contract import Model
from seqdiff.report.findings import error_line, finding_lines
from seqdiff.report.verdict import Tables, by_series, select
from seqdiff.rows.timeline import show

_LARGEST = 5
_WRAPPER = textwrap.TextWrapper(100, "  ", "    ", break_on_hyphens=False)
# Where a cell may begin, with any separator that a spreadsheet might assume.
_FORMULA = re.compile(r"(^|[,;\t\r\n])(?=[\s\"]*[=+\-@])")


def smoothing_summary(params: pd.DataFrame, states: pd.DataFrame, model: Model) -> str:
    formats = {"ess": "{:.0f}".format, "rhat": "{:.3f}".format}
    table = params.rename_axis(None).to_string(formatters=formats, float_format="{:.4g}".format)
    lines = [_heading(states, model), *(["", table, ""] if len(params) else [])]
    lines += _volatility(states) + finding_lines(states.iloc[-1].to_dict(), model)
    if model.observes != "curve" and "rmse" in states and states["rmse"].count():
        lines.append(error_line((states["rmse"] ** 2).mean() ** 0.5))
    return "\n".join(lines + largest_jumps(states))


def backtest_summary(tables: Tables, verdicts: Mapping[str, list[str]]) -> str:
    lines = []
    for name, part in by_series(tables).items():
        lines.append(name)
        for sentence in verdicts[name]:
            lines += _WRAPPER.wrap(sentence)
        if "scores" in part:
            shown = part["scores"][["log_score", "crps", "qlike", "squared_error", "pit_p"]]
            lines += ["", *shown.to_string(float_format="{:.5g}".format).splitlines()]
        if "curve_errors" in part:
            shown = select(part["curve_errors"], maturity="all")
            lines += ["", *shown.to_string(float_format="{:.4g}".format).splitlines()]
        lines.append("")
    # A name must not be able to steer the terminal.
    return "\n".join("".join(x if x.isprintable() else "?" for x in line) for line in lines[:-1])


def spreadsheet_safe(table: pd.DataFrame) -> pd.DataFrame:
    """A flat table with an apostrophe before any text that would be run as a formula."""

    def guard(cell: object) -> object:
        return _FORMULA.sub(r"\1'", cell) if isinstance(cell, str) else cell

    text = [name for name in table.columns if table[name].dtype.kind == "O"]
    return table.assign(**{name: table[name].map(guard) for name in text}).rename(columns=guard)


def _heading(frame: pd.DataFrame, model: Model) -> str:
    span = f"{show(frame.index[0])} to {show(frame.index[-1])}"
    return f"{type(model).__name__} on {len(frame):,} rows, {span}"


def _volatility(frame: pd.DataFrame) -> list[str]:
    last = frame.iloc[-1]
    interval = f"90% interval {last['vol_lo']:.2%} to {last['vol_hi']:.2%}"
    return [
        f"Latest volatility  {last['vol']:.2%}  ({interval})",
        f"Average volatility {frame['vol'].mean():.2%}",
    ]


def largest_jumps(frame: pd.DataFrame) -> list[str]:
    if not frame["jump_prob"].any():
        return []
    likely = frame[frame["jump_prob"] > 0.5]
    largest = likely.sort_values("jump_size", key=lambda size: -size.abs()).head(_LARGEST)
    lines = ["", f"Rows where a jump is more likely than not: {len(likely)}"]
    return lines + [
        f"  {show(time)}  size {row['jump_size']:+7.2%}  probability {row['jump_prob']:.2f}"
        for time, row in largest.iterrows()
    ]
