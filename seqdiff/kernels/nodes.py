"""The data along a stretch of path."""

from typing import NamedTuple, Self

import numpy as np

from seqdiff.compiler.loop import Array

NO_OPTIONS = np.zeros((4, 0))


class Nodes(NamedTuple):
    """`dt` leads to each node after the first. NaN marks a value that is missing."""

    dt: Array = np.zeros(0)
    values: Array = np.zeros(0)
    # Shaped (sides, nodes): see `Conditions`.
    sides: Array = np.zeros((0, 0))
    # A column for each option: its node, log moneyness, years to expiry and time value.
    options: Array = NO_OPTIONS

    def is_sound(self) -> bool:
        """Compiled code finds each option's node by its number."""
        count, places = len(self.values), self.options[0]
        return bool(
            (self.values.shape, self.dt.shape) == ((count,), (max(count - 1, 0),))
            and self.sides.shape[1:] == (count,)
            and self.options.shape == (4, len(places))
            and ((self.dt > 0) & (self.dt < np.inf)).all()
            and np.isfinite(self.options).all()
            and np.isin(places, np.arange(count)).all()
            and (np.diff(places) >= 0).all()
        )

    def between(self, first: int, stop: int | None = None) -> Self:
        """The nodes from `first` up to, and not with, `stop`."""
        first, stop, _ = slice(first, stop).indices(len(self.values))
        options = self.options
        if options.size:
            options = options[:, slice(*np.searchsorted(options[0], [first, stop]))].copy()
            options[0] -= first
        dt = self.dt[first : max(stop - 1, first)]
        return type(self)(dt, self.values[first:stop], self.sides[:, first:stop], options)

    def then(self, dt: Array, later: "Nodes") -> Self:
        """With `later` joined on by a step of `dt`, which is empty if nothing comes before it."""
        if not len(self.values):
            return type(self)(*later)
        options = self.options
        if later.options.size:
            options = np.hstack([options, later.options])
            options[0, self.options.shape[1] :] += len(self.values)
        return type(self)(
            np.concatenate([self.dt, dt, later.dt]),
            np.append(self.values, later.values),
            np.hstack([self.sides, later.sides]),
            options,
        )

    def shifted(self, change: Array) -> Self:
        """With each observed series moved by its entry of `change`."""
        sides = self.sides.copy()
        sides[: len(change) - 1] += change[1:, None]
        return self._replace(values=self.values + change[0], sides=sides)
