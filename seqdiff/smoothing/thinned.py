"""A bounded, evenly spaced sample of a sequence whose length is not known in advance."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


class Thinned:
    """Keeps every `spacing`-th item. When full, it drops every other and doubles the spacing."""

    def __init__(self, room: int, spacing: int, shape: tuple[int, ...], dtype: DTypeLike) -> None:
        self._items = np.empty((room, *shape), dtype)
        self.spacing, self._offered, self._held = spacing, 0, 0

    @property
    def items(self) -> NDArray[Any]:
        return self._items[: self._held]

    def offer(self, item: NDArray[Any]) -> None:
        if self._offered % self.spacing == 0 and self._held == len(self._items):
            survivors = self._items[::2].copy()
            self._items[: len(survivors)] = survivors
            self._held, self.spacing = len(survivors), 2 * self.spacing
        if self._offered % self.spacing == 0:
            self._items[self._held] = item
            self._held += 1
        self._offered += 1
