"""Rows kept for `--plot`, in bounded memory."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from seqdiff.cli.output import save_picture
from seqdiff.errors import printable
from seqdiff.live.symbol import OutputRow
from seqdiff.models.contract import Model

_MOST_ROWS = 30_000


class _Kept(NamedTuple):
    number: int
    is_jump: bool
    time: Any
    values: Any


class PlotRows:
    """Every row of a short run. Of a long one, evenly spaced rows and the likely jumps."""

    def __init__(self) -> None:
        self._rows: dict[str | None, list[_Kept]] = {}
        self._names: dict[str | None, list[str]] = {}
        self._counts: dict[str | None, int] = {}
        self._stride, self._kept = 1, 0

    def add(self, symbol: str | None, row: OutputRow) -> None:
        number = self._counts[symbol] = self._counts.get(symbol, -1) + 1
        is_jump = row.get("jump_prob", 0) > 0.5
        if self._is_kept(number, is_jump):
            names = self._names.setdefault(symbol, [name for name in row if name != "time"])
            values = np.array([row[name] for name in names], float)
            self._rows.setdefault(symbol, []).append(_Kept(number, is_jump, row["time"], values))
            self._kept += 1
        while self._kept > _MOST_ROWS:
            self._stride *= 2
            for rows in self._rows.values():
                rows[:] = [x for x in rows if self._is_kept(x.number, x.is_jump)]
            self._kept = sum(map(len, self._rows.values()))

    def frame(self, symbol: str | None) -> pd.DataFrame:
        _, _, times, values = zip(*self._rows[symbol], strict=True)
        frame = pd.DataFrame(np.array(values), pd.Index(times, name="time"), self._names[symbol])
        return frame if "jump_prob" in frame else frame.assign(jump_prob=0.0)

    def draw(self, path: Path, title: str, note: str, models: dict[str | None, Model]) -> None:
        """Several symbols get a picture each."""
        from seqdiff.report.plots import plot_filtered

        used: set[str] = set()
        for number, symbol in enumerate(self._rows):
            name = path
            if len(self._rows) > 1:
                label = re.sub(r"[^\w.-]", "_", symbol or "")[:60]
                label += f"-{number}" if label.lower() in used else ""
                used.add(label.lower())
                name = path.with_stem(f"{path.stem}-{label}")
            heading = (printable(symbol) if symbol else title) + note
            save_picture(plot_filtered(self.frame(symbol), models[symbol], heading), name)

    def _is_kept(self, number: int, is_jump: bool) -> bool:
        # Jumps are thinned too in the end, or enough of them would fill any memory.
        stride = max(self._stride >> 10, 1) if is_jump else self._stride
        return number % stride == 0
