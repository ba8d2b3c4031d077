"""Running figures of each symbol's rows, in constant memory, by river's online statistics."""

import math
from typing import Any

from river import stats, utils

from seqdiff.cli.live.track import Row
from seqdiff.report.text import Jump, largest

_ALERTS_KEPT = 5
_RECENT_ROWS = 500


class Diagnostics:
    def __init__(self, row: Row) -> None:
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

    def add(self, row: Row) -> Jump | None:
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

    def add(self, symbol: str | None, row: Row) -> None:
        if symbol not in self.symbols:
            self.symbols[symbol] = Diagnostics(row)
        if jump := self.symbols[symbol].add(row):
            self.alerts = [(symbol, jump), *self.alerts][:_ALERTS_KEPT]
