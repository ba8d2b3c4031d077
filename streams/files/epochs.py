"""A column of epoch times whose unit changes part of the way down, as when files are joined."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from streams.files.columns import Column
from streams.files.dates import DAY
from streams.files.number_times import EPOCH_UNITS, parse_number_time

_YEAR = 365.25 * DAY
# From 1990 to 2100. Only one unit puts a count between these, and a coarser one puts it in the
# first weeks of 1970.
_EARLIEST, _LATEST = 20 * _YEAR, 130 * _YEAR


class EpochColumn:
    """`notes` has a sentence for each other unit that was met."""

    def __init__(self, spelling: str, column: Column) -> None:
        self._spelling, self._unit = spelling, EPOCH_UNITS[spelling]
        self.notes: dict[str, str] = {}
        # A series that really passes through 1970 has counts of every size.
        self._passes_1970 = self._is_near_1970(self._times(column.examples))

    def in_one_unit(self, cells: Sequence[str], lines: Sequence[int]) -> Sequence[str]:
        """The cells, with those in another unit written in the column's."""
        if self._passes_1970 or self._are_alike(cells):
            return cells
        times, mended = self._times(cells), list(cells)
        self._passes_1970 = self._is_near_1970(times)
        for name, unit in () if self._passes_1970 else EPOCH_UNITS.items():
            moved = times * (unit / self._unit)
            places = np.flatnonzero((moved > _EARLIEST) & (moved < _LATEST))
            # One odd count between two others is a misprint, and is left to be refused.
            is_lone = len(places) == 1 and 0 < places[0] < len(cells) - 1
            if unit == self._unit or not len(places) or is_lone:
                continue
            for at in places.tolist():
                count = Decimal(cells[at].replace(",", ".")) * unit / self._unit
                mended[at] = f"{count:f}"
            note = f"the times change unit: line {lines[places[0]]} and its like are read as {name}"
            self.notes.setdefault(name, f"{note}, and the others as {self._spelling}")
        return mended

    def _are_alike(self, cells: Sequence[str]) -> bool:
        """The short cut for whole counts of one length, in the column's unit."""
        if len({*map(len, cells)}) != 1 or not all(map(str.isdecimal, cells)):
            return False
        return bool(_EARLIEST < self._times(cells[:1])[0] < _LATEST)

    def _times(self, cells: Sequence[str]) -> np.ndarray:
        """Rough nanoseconds in the column's unit, and NaN for what is no number."""
        try:
            return np.asarray(np.array(cells, float) * self._unit)
        except ValueError:
            return np.array([parse_number_time(cell, self._spelling) for cell in cells], float)

    @staticmethod
    def _is_near_1970(times: np.ndarray) -> bool:
        return bool(((times < 0) | ((times > _LATEST / 1000) & (times < 5 * _YEAR))).any())
