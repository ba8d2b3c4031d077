"""The verbs that every filter has."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from os import PathLike
from types import SimpleNamespace
from typing import Any, NamedTuple, Self, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from seqdiff.clocks import Clock
from seqdiff.errors import CollapseWarning, InputError, ModelError, warn
from seqdiff.filters.forecast import Forecast
from seqdiff.kernels.resampling import SCHEMES, Scheme
from seqdiff.models.contract import Model
from seqdiff.models.curves.contract import CurveModel
from seqdiff.rows.intraday import in_real_terms
from seqdiff.rows.timeline import Row, Timeline, show, telling_times

STANDARD_COLUMNS = ("vol", "vol_lo", "vol_hi", "jump_prob", "jump_size", "loglik", "pit", "ess")
_BATCH = 128


class Estimate(SimpleNamespace):
    """One row of a filter's output, with each column as an attribute. `vars` gives a dict."""


class Position(NamedTuple):
    """How far a filter has come."""

    rows: int
    # Of the last row, and None before the first.
    time: Any
    # The latest value that was not missing.
    observed: float
    # Whether the clock was given, or has been inferred from two times or more.
    has_clock: bool
    # For a model that reads several columns: the names of its series, and the value in force of
    # each column that stands for a parameter.
    series: tuple[Any, ...]
    inputs: dict[str, float]


class Filter(ABC):
    """Subclasses keep their settings in `_settings`, from which a copy is built."""

    _settings: dict[str, Any]
    # Its name at the command line.
    method: str

    def __init__(self, timeline: Timeline, columns: Sequence[str]) -> None:
        self.model: Model = timeline.model
        self.columns = tuple(columns)
        self._timeline = timeline
        self._row = Row()
        # The sum of `loglik` so far: the log likelihood, or a learner's log evidence.
        self.log_evidence = 0.0

    def __repr__(self) -> str:
        reached = f"at {show(self._row.time)}" if self._row.number else "with no rows yet"
        return f"<{type(self).__name__} of {self.model!r}, {reached}>"

    @property
    def clock(self) -> Clock | None:
        """The clock that was given, or the one inferred so far."""
        return self._timeline.clock or self._row.clock

    @property
    def position(self) -> Position:
        """The number of `rows` so far, the last one's `time`, and the latest `observed` value."""
        row = self._row
        series, inputs = row.tracked[:2] if row.tracked else ((), ())
        has_clock = self._timeline.clock is not None or len(set(row.stamps)) > 1
        held = dict(zip(self.model.inputs.values(), inputs, strict=False))
        return Position(row.number, row.time, row.last_seen, has_clock, series, held)

    def expect(self, times: "pd.Index[Any]") -> None:
        """Infer the clock from the times to come, as `run` does, unless it is settled."""
        self._row = self._timeline.previewed(self._row, times)

    def check(self, rows: Iterable[tuple[Any, Any]]) -> list[float | InputError]:
        """For each `(time, observed)`, its years since the row before, or why it would be refused.

        The filter is left as it was.
        """
        row = self._row
        found: list[float | InputError] = []
        for time, observed in rows:
            try:
                found.append((row := self._timeline.follow(row, time, observed)).gap)
            except InputError as error:
                found.append(error)
        return found

    def snapshot(self) -> Any:
        """All that the filter has made of the rows so far, for `restore`."""
        return self.__getstate__()

    def restore(self, snapshot: Any) -> None:
        """Go back, or forward again, to where this filter stood at a `snapshot`."""
        self._resume(snapshot)

    def update(self, time: Any, observed: Any) -> Estimate:
        """Take one observation. NaN lets time pass. After an error the filter is as it was.

        For a model that reads several columns, `observed` is a dict or a Series of them.
        """
        row = self._timeline.follow(self._row, time, observed)
        values, estimate = self._take(row), Estimate()
        fields = vars(estimate)
        fields["time"], fields["observed"] = row.time, row.observed
        for name in self.columns:
            fields[name] = values[name]
        return estimate

    def run(
        self, series: Any, progress: Callable[[int, int], object] | None = None
    ) -> pd.DataFrame:
        """`update` for each row of a Series or a table, going on from where the filter is.

        If any row is refused, none is taken. `progress` is told the rows done and their total.
        """
        series = self._timeline.entries(series, self._row.number)
        table = np.empty((len(series), 1 + len(self.columns)))
        before = self.__getstate__()
        try:
            times = telling_times(self._timeline.first_series(series))
            self._row = self._timeline.previewed(self._row, times)
            for first in range(0, len(series), _BATCH):
                # Checking rows in batches keeps the interpreter's code in the processor's cache.
                rows = self._timeline.rows_after(self._row, series.iloc[first : first + _BATCH])
                block = table[first : first + _BATCH]
                block[:, 0] = [row.observed for row in rows]
                block[:, 1:] = self._take_all(rows)
                if progress is not None:
                    progress(first + len(rows), len(table))
        except BaseException:
            self._resume(before)
            raise
        return pd.DataFrame(table, series.index.rename("time"), ["observed", *self.columns])

    @abstractmethod
    def forecast(self, horizon: float) -> Forecast:
        """Volatility and the return `horizon` years on. The filter is left as it was."""

    def save(self, path: str | PathLike[str]) -> None:
        """Write a checkpoint, for `sd.load`. An older file of that name survives a failure."""
        from seqdiff.filters.checkpoint import Checkpoint  # it lists every filter

        Checkpoint({None: self}).save(path)

    def _take_all(self, rows: list[Row]) -> ArrayLike:
        """The chosen columns of each row."""
        return [[values[name] for name in self.columns] for values in map(self._take, rows)]

    def _take(self, row: Row) -> dict[str, float]:
        values = self._advance(row)
        if row.session is not None:
            in_real_terms(values, self.model, row.session.offset, row.session.activity)
        self._row = row
        self.log_evidence += values["loglik"]
        return values

    @abstractmethod
    def _advance(self, row: Row) -> dict[str, float]:
        """The columns for a checked row. If it raises, it has changed nothing."""

    @abstractmethod
    def _memory(self) -> Any:
        """A copy of all that the filter has made of the data so far. Checkpoints hold its keys."""

    @abstractmethod
    def _recall(self, memory: Any) -> None: ...

    def _resume(self, state: dict[str, Any]) -> None:
        self._row, self.log_evidence = state["row"], state["log_evidence"]
        self._recall(state["memory"])

    def __getstate__(self) -> dict[str, Any]:
        return {
            "settings": self._settings,
            "layout": self._layout,
            "row": self._row,
            "log_evidence": self.log_evidence,
            "memory": self._memory(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        type(self).__init__(self, **state["settings"])
        if state["layout"] != self._layout:
            raise InputError(
                f"it was saved with the states and unknowns {', '.join(state['layout'])}, and the "
                f"model's are now {', '.join(self._layout)}"
            )
        self._resume(state)

    @property
    def _layout(self) -> list[str]:
        """What the rows of the memory's tables stand for."""
        return [*self.model.states, *self.model.priors]


class DiffusionFilter(Filter):
    """Asked for a yield curve, it hands that to its counterpart, which has the same verbs."""

    def __new__(cls, *args: Any, **options: Any) -> Self:
        source = args[0] if args else options.get("model")
        if isinstance(getattr(source, "model", source), CurveModel):
            # Slow to import, and seldom used.
            from seqdiff.filters.curves.dispatch import curve_filter

            return cast(Self, curve_filter(cls, args, options))
        return super().__new__(cls)


def collapsed_below(particles: int) -> float:
    return min(10.0, particles / 50)


def warn_if_collapsed(row: Row, ess: float, particles: int) -> None:
    if ess < collapsed_below(particles):
        cause = f"the effective sample size fell to {ess:.1f}: use more particles"
        warn(f"at {show(row.time)} {cause}", CollapseWarning)


def resampler(name: str, ess_threshold: float) -> Scheme:
    if name not in SCHEMES:
        raise InputError(f"resampling must be one of {', '.join(SCHEMES)}, not {name!r}")
    if not 0 <= ess_threshold <= 1:
        raise InputError(f"ess_threshold is a share between 0 and 1, not {ess_threshold!r}")
    return SCHEMES[name]


def choose_columns(
    wanted: Iterable[str] | None, usual: Sequence[str], others: Sequence[str]
) -> list[str]:
    known = ["time", "observed", *usual, *others]
    if clashes := {name for name in known if known.count(name) > 1}:
        raise ModelError(
            f"the model's names clash with output columns: {', '.join(sorted(clashes))}"
        )
    if wanted is None:
        return list(usual)
    names = [wanted] if isinstance(wanted, str) else list(wanted)
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"there is no column {unknown[0]}; there are {', '.join(known[2:])}")
    return [name for name in dict.fromkeys(names) if name not in known[:2]]
