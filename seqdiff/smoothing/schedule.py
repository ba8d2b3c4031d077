"""How long a run is, whatever its sampler, and what it leaves."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from seqdiff.compiler.loop import Array
from seqdiff.compiler.team import thread_count
from seqdiff.errors import whole_number
from seqdiff.rows.timeline import Row
from seqdiff.smoothing.diagnostics import mixed

_MOST_THINNING = 8


class Schedule:
    """Each chain warms up, and then keeps `draws` of its sweeps, `spacing` apart."""

    def __init__(
        self,
        chains: int,
        draws: int,
        warmup: int,
        thin: int | None,
        threads: int | None,
        progress: Callable[[int, int], object] | None,
    ) -> None:
        self.chains, self.draws = whole_number("chains", chains), whole_number("draws", draws)
        self.warmup = whole_number("warmup", warmup, 0)
        self.spacing = 1 if thin is None else whole_number("thin", thin)
        self.threads = thread_count() if threads is None else whole_number("threads", threads)
        self._widest = _MOST_THINNING if thin is None else self.spacing
        self._progress, self._done = progress, 0

    def count(self, sweeps: int) -> None:
        """Report that every chain has taken this many more."""
        self._done += sweeps
        if self._progress is not None:
            self._progress(self._done, max(self._done, self.warmup + self.draws * self.spacing))

    def doubles_after(self, drawn: Mapping[str, Array]) -> bool:
        """Whether these draws call for a run twice as long. If so, `spacing` is now that run's."""
        if self.spacing == self._widest or mixed(drawn, self.chains * self.draws):
            return False
        self.spacing *= 2
        return True


class Drawn(NamedTuple):
    """What a sampler hands back. `columns` and `paths` are in the terms of the rows."""

    # Those that it chose, or overruled.
    settings: dict[str, Any]
    data: "pd.Series[float] | pd.DataFrame"
    rows: list[Row]
    draws: dict[str, Array]
    columns: dict[str, Any]
    paths: dict[str, Array]
