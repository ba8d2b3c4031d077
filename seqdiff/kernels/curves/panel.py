"""Yields laid out flat, so that each row may have maturities of its own."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from seqdiff.compiler.loop import Array
from seqdiff.compiler.sequential import sequential
from seqdiff.models.curves.contract import LONGEST_MATURITY

Index: TypeAlias = NDArray[np.int64]

_COUPON_PERIOD = 0.5


class QuotedYields(NamedTuple):
    """`dt` leads to each row. Row t has the yields from `starts[t]` to `starts[t + 1]`."""

    dt: Array
    starts: Index
    maturities: Array
    yields: Array

    @classmethod
    def of_row(cls, dt: float, maturities: Array, yields: Array) -> "QuotedYields":
        return cls(np.array([dt]), np.array([0, len(yields)]), maturities, yields)

    @property
    def rows(self) -> int:
        return len(self.dt)

    def is_sound(self) -> bool:
        """Compiled code follows `starts` with no check of its own."""
        dt, starts, maturities, yields = self
        return bool(
            dt.ndim == yields.ndim == 1
            and (starts.shape, maturities.shape) == ((len(dt) + 1,), yields.shape)
            and (starts[0], starts[-1]) == (0, len(yields))
            and (starts[1:] >= starts[:-1]).all()
            and ((dt > 0) & (dt < math.inf)).all()
            and ((maturities > 0) & (maturities <= LONGEST_MATURITY)).all()
            and (np.abs(yields) < 1).all()
        )

    def first(self, count: int) -> "QuotedYields":
        stop = self.starts[count]
        return QuotedYields(
            self.dt[:count], self.starts[: count + 1], self.maturities[:stop], self.yields[:stop]
        )

    def last(self, count: int) -> "QuotedYields":
        first = max(self.rows - count, 0)
        skipped = self.starts[first]
        starts = self.starts[first:] - skipped
        return QuotedYields(
            self.dt[first:], starts, self.maturities[skipped:], self.yields[skipped:]
        )

    def thinned(self, most: int) -> "QuotedYields":
        """Evenly spaced rows that have yields, at most this many."""
        counts = np.diff(self.starts)
        seen = np.flatnonzero(counts)
        kept = seen[:: -(-len(seen) // most)]
        inside = np.repeat(np.isin(np.arange(self.rows), kept), counts)
        dt = np.diff(np.cumsum(self.dt)[kept], prepend=0.0)
        starts = np.append(0, np.cumsum(counts[kept]))
        return QuotedYields(dt, starts, self.maturities[inside], self.yields[inside])


def joined(*parts: QuotedYields) -> QuotedYields:
    counts = np.concatenate([np.diff(part.starts) for part in parts])
    dt = np.concatenate([part.dt for part in parts])
    maturities = np.concatenate([part.maturities for part in parts])
    yields = np.concatenate([part.yields for part in parts])
    return QuotedYields(dt, np.append(0, np.cumsum(counts)), maturities, yields)


NO_QUOTES = QuotedYields(np.zeros(0), np.zeros(1, np.int64), np.zeros(0), np.zeros(0))


class Payments(NamedTuple):
    """Yield i is that of a bond that pays at `times[starts[i]:starts[i + 1]]`."""

    starts: Index
    times: Array
    accruals: Array

    @classmethod
    def of(cls, maturities: Array, par: bool) -> "Payments":
        """A par bond pays every half year back from its maturity, so its first period is short."""
        if not par:
            return cls(np.arange(len(maturities) + 1), maturities, np.zeros(len(maturities)))
        counts = np.ceil(maturities / _COUPON_PERIOD - 1e-9).astype(np.int64)
        starts = np.append(0, np.cumsum(counts))
        later = np.repeat(starts[1:] - 1, counts) - np.arange(starts[-1])
        times = np.repeat(maturities, counts) - _COUPON_PERIOD * later
        return cls(starts, times, np.minimum(times, _COUPON_PERIOD))

    def yields(self, zeros: Array) -> Array:
        """From the zero yield at each payment, along the last axis."""
        if not self.accruals.any():
            return zeros
        discounts = np.exp(-self.times * zeros)
        annuities = np.add.reduceat(self.accruals * discounts, self.starts[:-1], axis=-1)
        return np.asarray((1 - discounts[..., self.starts[1:] - 1]) / annuities)


class Panel(NamedTuple):
    """QuotedYields, with each yield as a weighted sum of zero yields: `target` is that sum.

    A zero yield is itself. A par yield is made linear about the zero curve that its row implies,
    which depends on no parameter and leaves an error of second order in the pricing errors.
    """

    quotes: QuotedYields
    payments: Payments
    weights: Array
    targets: Array

    @classmethod
    def of(cls, quotes: QuotedYields, par: bool) -> "Panel":
        payments = Payments.of(quotes.maturities, par)
        weights, targets = np.ones(len(payments.times)), quotes.yields.copy()
        if par:
            _linearise(*quotes[1:], *payments, weights, targets)
        return cls(quotes, payments, weights, targets)


@sequential
def _linearise(
    rows: Index,
    maturities: Array,
    yields: Array,
    starts: Index,
    times: Array,
    accruals: Array,
    weights: Array,
    targets: Array,
) -> None:
    nodes, misses = np.empty(len(yields)), np.empty(len(yields))
    for row in range(len(rows) - 1):
        first, stop = rows[row], rows[row + 1]
        # A few rounds only: an exact bootstrap would magnify the errors of the long yields.
        for attempt in range(4):
            for i in range(first, stop):
                nodes[i] = nodes[i] + misses[i] if attempt else 2 * math.log1p(yields[i] / 2)
            for i in range(first, stop):
                above, annuity, coupons = first, 0.0, 0.0
                for link in range(starts[i], starts[i + 1]):
                    time = times[link]
                    while above < i and maturities[above] < time:
                        above += 1
                    zero = nodes[above]
                    if above > first:
                        share = (maturities[above] - time) / (
                            maturities[above] - maturities[above - 1]
                        )
                        zero += share * (nodes[above - 1] - zero)
                    discount = math.exp(-time * zero)
                    weights[link] = accruals[link] * discount * time
                    annuity += accruals[link] * discount
                    coupons += weights[link] * zero
                par, principal = (1 - discount) / annuity, discount * time / annuity
                for link in range(starts[i], starts[i + 1]):
                    weights[link] *= par / annuity
                weights[starts[i + 1] - 1] += principal
                misses[i] = yields[i] - par
                targets[i] = misses[i] + coupons * par / annuity + principal * zero
