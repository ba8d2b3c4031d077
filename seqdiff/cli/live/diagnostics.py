"""Running figures of each symbol's rows, in constant memory, and the summary that they make."""

import math
from typing import Any

import pandas as pd
from river import stats, utils

from seqdiff.cli.terminal import printable_lines
from seqdiff.live.run import prefix
from seqdiff.live.symbol import OutputRow
from seqdiff.models.contract import Model
from seqdiff.report import text
from seqdiff.report.text import Jump, largest

_ALERTS_KEPT = 5
_RECENT_ROWS = 500
_PARTS = {"mean": "", "sd": "_sd", "lo": "_lo", "hi": "_hi"}


class Diagnostics:
    """Of one symbol, by river's online statistics."""

    def __init__(self, row: OutputRow) -> None:
        self.first_time, self.last = row["time"], row
        self.rows = self.jumps = 0
        self.loglik: Any = stats.Sum()
        self.vol: Any = stats.Mean()
        self.squared_error: Any = stats.Mean()
        self.surprises: Any = stats.Mean()
        """The share of values outside their 90% predictive interval."""
        self.recent_surprises: Any = utils.Rolling(stats.Mean, window_size=_RECENT_ROWS)
        self.could_jump = False
        self.largest: list[Jump] = []

    def add(self, row: OutputRow) -> Jump | None:
        """The row's jump, if one is more likely than not."""
        self.last, self.rows = row, self.rows + 1
        # One NaN would spoil a statistic for good.
        if math.isfinite(loglik := row.get("loglik", math.nan)):
            self.loglik.update(loglik)
        # Until a value is scored, a row shows only the prior, whose mean may be enormous.
        if (self.vol.n or loglik != 0) and math.isfinite(vol := row.get("vol", math.nan)):
            self.vol.update(vol)
        if math.isfinite(error := row.get("rmse", math.nan)):
            self.squared_error.update(error**2)
        if math.isfinite(pit := row.get("pit", math.nan)):
            self.surprises.update(is_outside := float(not 0.05 <= pit <= 0.95))
            self.recent_surprises.update(is_outside)
        probability = row.get("jump_prob", 0.0)
        self.could_jump |= probability > 0
        if not probability > 0.5:
            return None
        self.jumps += 1
        jump = Jump(row["time"], row.get("jump_size", math.nan), probability)
        self.largest = largest([*self.largest, jump])
        return jump


class Board:
    """The diagnostics of every symbol, and the latest jumps of any."""

    def __init__(self) -> None:
        self.symbols: dict[str | None, Diagnostics] = {}
        self.alerts: list[tuple[str | None, Jump]] = []

    def add(self, symbol: str | None, row: OutputRow) -> None:
        if symbol not in self.symbols:
            self.symbols[symbol] = Diagnostics(row)
        if jump := self.symbols[symbol].add(row):
            self.alerts = [(symbol, jump), *self.alerts][:_ALERTS_KEPT]


def summary(symbol: str | None, figures: Diagnostics, model: Model) -> str:
    """What is shown at the end of a run, in place of its rows."""
    last = figures.last
    lines = [prefix(symbol) + text.heading(model, figures.rows, figures.first_time, last["time"])]
    if "loglik" in last:
        score = "Log evidence" if model.priors else "Log likelihood"
        lines.append(f"{score:19}{figures.loglik.get():,.2f}")
    mean_vol = figures.vol.get() if figures.vol.n else last.get("vol", math.nan)
    rmse = figures.squared_error.get() ** 0.5 if figures.squared_error.n else math.nan
    lines += text.estimate_lines(last, model, mean_vol, rmse)
    if figures.surprises.n:
        share = figures.surprises.get()
        lines.append(f"Outside the 90% predictive interval: {share:.1%} of values")
    if learned := [name for name in model.priors if name in last]:
        table = {
            part: {name: last.get(name + suffix, math.nan) for name in learned}
            for part, suffix in _PARTS.items()
        }
        lines += ["", pd.DataFrame(table).to_string(float_format="{:.4g}".format)]
    if figures.could_jump:
        lines += text.jump_lines(figures.jumps, figures.largest, model)
    return printable_lines("\n".join(lines))
