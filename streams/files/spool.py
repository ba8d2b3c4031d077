"""Holding parsed observations on disk, since a file's direction is known only at its end."""

from collections.abc import Iterable, Iterator
from typing import IO

import numpy as np

from streams.errors import LineError
from streams.files.dates import DAY
from streams.files.observations import Observations, by_symbol
from streams.files.stamps import MIXED_OFFSETS, NO_OFFSET


class Spool:
    """All the observations of a file, and what only all of them together can tell."""

    def __init__(self, chunks: Iterable[Observations], store: IO[bytes]) -> None:
        self.count = 0
        self.has_offsets = False
        self.is_all_midnight = True
        self._store = store
        self._starts: list[int] = []
        self._rises_over_falls = self._long_steps = self._short_steps = 0
        self._with_offsets = self._dates = 0
        self._first_unlike: int | None = None
        self._last_rows: list[Observations] = []
        for chunk in chunks:
            self._survey(chunk)
            self._starts.append(store.tell())
            np.save(store, chunk)
        self.has_live_rows = self._first_unlike is not None
        """Whether a few rows have a time and an offset, and all the others are dates."""
        if self._first_unlike is not None:
            are_dates = self._dates + self._with_offsets == self.count
            if not (are_dates and are_few(self._with_offsets, self._dates)):
                raise LineError(self._first_unlike, MIXED_OFFSETS)
            self.has_offsets = False

    @property
    def may_have_snapshots(self) -> bool:
        """Whether a few rows are within half a day of another, and the rest are not."""
        return are_few(self._short_steps, self._long_steps)

    @property
    def is_newest_first(self) -> bool:
        """Judged by most steps, so that one stray row is blamed rather than all the others."""
        return self._rises_over_falls < 0

    def oldest_first(self) -> Iterator[Observations]:
        direction = -1 if self.is_newest_first else 1
        for start in self._starts[::direction]:
            self._store.seek(start)
            yield np.load(self._store)[::direction]

    def _survey(self, chunk: Observations) -> None:
        has_offset, is_midnight = chunk["offset"] != NO_OFFSET, chunk["time"] % DAY == 0
        if not self.count:
            self.has_offsets = bool(has_offset[0])
        if self._first_unlike is None and (differs := has_offset != self.has_offsets).any():
            self._first_unlike = int(chunk["line"][differs.argmax()])
        self.count += len(chunk)
        self._with_offsets += int(has_offset.sum())
        self._dates += int((is_midnight & ~has_offset).sum())
        self.is_all_midnight &= bool(is_midnight.all())
        rows, is_within = by_symbol(np.concatenate([*self._last_rows, chunk]))
        times = rows["time"] - np.where(rows["offset"] == NO_OFFSET, 0, rows["offset"])
        earlier, later = times[:-1][is_within], times[1:][is_within]
        self._rises_over_falls += int((earlier < later).sum() - (earlier > later).sum())
        steps = np.abs(later - earlier)
        self._long_steps += int((steps >= DAY // 2).sum())
        self._short_steps += int(((steps > 0) & (steps < DAY // 2)).sum())
        self._last_rows = [rows[np.append(~is_within, True)]]


def are_few(odd: int, usual: int) -> bool:
    return 0 < odd <= max(min(usual // 3, 4), usual // 20)
