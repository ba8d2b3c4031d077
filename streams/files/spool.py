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
        self._rises_over_falls = 0
        self._last_rows: list[Observations] = []
        for chunk in chunks:
            self._survey(chunk)
            self._starts.append(store.tell())
            np.save(store, chunk)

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
        has_offset = chunk["offset"] != NO_OFFSET
        if not self.count:
            self.has_offsets = bool(has_offset[0])
        if (differs := has_offset != self.has_offsets).any():
            raise LineError(int(chunk["line"][differs.argmax()]), MIXED_OFFSETS)
        self.count += len(chunk)
        self.is_all_midnight &= not (chunk["time"] % DAY).any()
        rows, is_within = by_symbol(np.concatenate([*self._last_rows, chunk]))
        times = rows["time"] - rows["offset"] * self.has_offsets
        earlier, later = times[:-1][is_within], times[1:][is_within]
        self._rises_over_falls += int((earlier < later).sum() - (earlier > later).sum())
        self._last_rows = [rows[np.append(~is_within, True)]]
