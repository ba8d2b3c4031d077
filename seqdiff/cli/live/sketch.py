"""Rows kept for `--plot`, in bounded memory."""

import re
from pathlib import Path

import pandas as pd

from seqdiff.cli.live.track import Row
from seqdiff.cli.terminal import printable, remark
from seqdiff.models.contract import Model

_MOST_ROWS = 30_000


class Sketch:
    """Every row of a short run. Of a long one, evenly spaced rows and the likely jumps."""

    def __init__(self) -> None:
        self._rows: dict[str | None, list[tuple[int, Row]]] = {}
        self._counts: dict[str | None, int] = {}
        self._stride, self._kept = 1, 0

    def add(self, symbol: str | None, row: Row) -> None:
        number = self._counts[symbol] = self._counts.get(symbol, -1) + 1
        if self._is_kept(number, row):
            self._rows.setdefault(symbol, []).append((number, row))
            self._kept += 1
        while self._kept > _MOST_ROWS:
            self._stride *= 2
            for rows in self._rows.values():
                rows[:] = [pair for pair in rows if self._is_kept(*pair)]
            self._kept = sum(map(len, self._rows.values()))

    def frame(self, symbol: str | None) -> pd.DataFrame:
        frame = pd.DataFrame([row for _, row in self._rows[symbol]]).set_index("time")
        return frame if "jump_prob" in frame else frame.assign(jump_prob=0.0)

    def draw(self, path: Path, title: str, models: dict[str | None, Model]) -> None:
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
            heading = printable(symbol) if symbol else title
            plot_filtered(self.frame(symbol), models[symbol], title=heading).savefig(name)
            remark(f"wrote {name}")

    def _is_kept(self, number: int, row: Row) -> bool:
        # Jumps are thinned too in the end, or enough of them would fill any memory.
        stride = max(self._stride >> 10, 1) if row.get("jump_prob", 0) > 0.5 else self._stride
        return number % stride == 0
