"""A filter behind river's habit of looking at a row and learning it in separate calls."""

import math
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

from seqdiff.clocks import Clock
from seqdiff.errors import InputError, warn
from seqdiff.filters.choice import method_for
from seqdiff.filters.methods import METHODS
from seqdiff.filters.shell import Filter
from seqdiff.models import SVJ
from seqdiff.models.contract import Model, require_model
from seqdiff.rows.one_column import require_one_column
from seqdiff.smoothing.posterior import Posterior

Method = Callable[..., Filter]
Features = Mapping[Any, Any]
_ROWS_WITHOUT_VALUES = 5


class _SeenRow(NamedTuple):
    time: Any
    observed: Any
    values: dict[str, float]
    # Of the filter after the row, if the row has only been looked at.
    snapshot: Any = None

    def is_of(self, time: Any, observed: Any) -> bool:
        # Identity matches a NaN with itself.
        return bool(self.time == time and (self.observed is observed or self.observed == observed))


class Follower:
    """Keeps the result of a row that was looked at, so that learning it costs nothing more."""

    def __init__(
        self,
        model: Model | Posterior | None,
        time: Hashable | None,
        method: Method | None,
        *,
        dt: float | None,
        clock: Clock | None,
        **settings: Any,
    ) -> None:
        if time is None and dt is None and clock is None:
            raise InputError(
                "give the years between rows as dt, such as 1/252, or name the feature that "
                "holds the time stamps as time="
            )
        model = SVJ() if model is None else model
        plain = model.model if isinstance(model, Posterior) else model
        require_model(plain, "a river adapter")
        require_one_column(plain, "a river adapter")
        needs_particles = settings["columns"] is None or "ess" in settings["columns"]
        kind: Method = method or METHODS[method_for(model, "auto", settings, needs_particles)]
        if getattr(kind, "method", None) == "kalman":
            del settings["particles"]
        self.filter: Filter = kind(model, dt=dt, clock=clock, **settings)
        self._time, self._patience = time, _ROWS_WITHOUT_VALUES
        self._learned: _SeenRow | None = None
        self._learned_from: Features | None = None
        self._ahead: _SeenRow | None = None

    def learn(self, x: Features, observed: Any) -> None:
        time, ahead = self._time_of(x), self._ahead
        self._expect_values(time is not None and observed is not None, x)
        if time is None:
            return
        if ahead and ahead.is_of(time, observed):
            self.filter.restore(ahead.snapshot)
            values = ahead.values
        else:
            values = self._update(time, observed)
        self._learned, self._learned_from, self._ahead = _SeenRow(time, observed, values), x, None

    def look(self, x: Features, observed: Any) -> dict[str, float]:
        """The columns that this row has or would have. The filter is left as it was."""
        time, learned = self._time_of(x), self._learned
        if time is None:
            return {}
        # A pipeline learns a row and then transforms it, which must not read as a second row.
        # Without stamps, only the dict's identity tells that from a new row at the same price.
        again = self._time is None and x is self._learned_from
        if learned and learned.is_of(learned.time if again else time, observed):
            return learned.values
        if not (self._ahead and self._ahead.is_of(time, observed)):
            before = self.filter.snapshot()
            values = self._update(time, observed)
            self._ahead = _SeenRow(time, observed, values, self.filter.snapshot())
            self.filter.restore(before)
        return self._ahead.values

    def _expect_values(self, has_value: bool, x: Features) -> None:
        """A misspelt feature would give the model's prior for ever, which looks like an answer."""
        self._patience = 0 if has_value else self._patience
        if self._patience == 1:
            warn(
                f"the first {_ROWS_WITHOUT_VALUES} rows have no value or no time: check on= and "
                f"time= against their features, which are {list(x)}"
            )
        self._patience = max(self._patience - 1, 0)

    def _time_of(self, x: Features) -> Any:
        return self.filter.position.rows if self._time is None else x.get(self._time)

    def _update(self, time: Any, observed: Any) -> dict[str, float]:
        row = vars(self.filter.update(time, observed))
        # One NaN would spoil river's running statistics for good.
        return {name: row[name] for name in self.filter.columns if not math.isnan(row[name])}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_learned_from": None, "_ahead": None}
