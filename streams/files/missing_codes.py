"""Numbers that stand for no value: -999 and its kin, and a bid or an ask of zero."""

import math
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from streams.files.columns import Column

NINES = frozenset(
    sign * float(f"{'9' * whole}.{'9' * fraction}")
    for sign in (-1, 1)
    for whole in range(2, 11)
    for fraction in range(7)
)
_TIMES_THE_LOWEST = 2
_TIMES_THE_LARGEST = 5
_TIMES_THE_SPREAD = 10


class MissingCodes:
    """Nines are a code only far from every other value so far: an index may well pass 9999."""

    def __init__(self, given: tuple[float, ...] | None, quotes: tuple[Column, ...] = ()) -> None:
        self._is_given = given is not None
        self._codes = np.array(sorted(NINES if given is None else given), float)
        self._lowest = self._largest = 0.0
        self._widest_spread = _widest_spread(*quotes) if quotes and given is None else None
        self.found: Counter[float] = Counter()

    def for_another_column(self) -> "MissingCodes":
        """It judges by that column's own range, and counts here."""
        other = MissingCodes(tuple(self._codes) if self._is_given else None)
        other.found = self.found
        return other

    def blank(self, values: NDArray[np.float64]) -> None:
        """Put NaN for the codes, in an array with a row for each column of values."""
        is_code = np.zeros(values.shape, bool)
        if len(self._codes):
            is_code = self._codes.take(self._codes.searchsorted(values), mode="clip") == values
        if not self._is_given:
            others = values[~is_code]
            self._lowest = float(np.fmin.reduce(others, initial=self._lowest))
            self._largest = float(np.fmax.reduce(np.abs(others), initial=self._largest))
            too_high = _TIMES_THE_LARGEST * self._largest or math.inf
            is_code &= (values < _TIMES_THE_LOWEST * self._lowest) | (values > too_high)
        if self._widest_spread is not None:
            other_side = np.abs(values[::-1])
            is_code |= (values == 0) & ((other_side == 0) | (other_side > self._widest_spread))
        if is_code.any():
            self.found.update(values[is_code].tolist())
            values[is_code] = np.nan


def code_note(code: float, count: int | None = None) -> str:
    cells = f" in {count:,} cell{'s' * (count > 1)}" if count else ""
    return f"{code:.16g} taken as missing{cells} (--missing changes this)"


def _widest_spread(bid: Column, ask: Column) -> float:
    """A cheap option or a rate can be bid at zero, but only with the ask close by."""
    spreads = np.abs(ask.numbers - bid.numbers)[bid.numbers * ask.numbers > 0]
    return _TIMES_THE_SPREAD * float(np.median(spreads)) if len(spreads) else math.inf
