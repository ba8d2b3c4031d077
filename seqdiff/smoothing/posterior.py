"""The result of `smooth`."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from seqdiff.clocks import Clock
from seqdiff.errors import ConvergenceWarning, InputError
from seqdiff.models.contract import Model
from seqdiff.smoothing import diagnostics, storage

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """Draws of the parameters, and the smoothed states at each row.

    Attributes:
        model: the model as it was given, priors included.
        draws: each learned parameter's draws, shaped (chains, draws).
        states: `vol`, `jump_prob`, `jump_size` and each latent state, given the whole series.
        paths: if asked for, every draw of each state, shaped (chains, draws, rows).
        settings: the sampler, sub-steps, warm-up and thinning that were used.
        clock: what turned the stamps into years.
        table: the data, if the model read several columns.
    """

    model: Model
    draws: Mapping[str, Any]
    states: pd.DataFrame
    paths: Mapping[str, Any] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    clock: Clock | None = None
    table: pd.DataFrame | None = None

    @property
    def _data(self) -> Any:
        return self.states["observed"] if self.table is None else self.table

    def summary(self) -> pd.DataFrame:
        """Mean, sd, 90% interval, Monte Carlo error of the mean, bulk ESS and R-hat."""
        return self._summary.copy()

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return diagnostics.summary_of(self.draws)

    def mean_model(self) -> Model:
        """The model with each parameter fixed at its posterior mean, ready for a filter."""
        return self.model.replace(**{name: float(x.mean()) for name, x in self.draws.items()})

    def check(self) -> None:
        """Warn if R-hat is over 1.05 or the effective draws are under 100."""
        if found := diagnostics.complaints(self._summary):
            message = f"{', and '.join(found)}: use more warm-up and draws, or firmer priors"
            warnings.warn(message, ConvergenceWarning, stacklevel=3)

    def to_arviz(self) -> Any:
        """The draws, and any paths that were kept, as ArviZ's container."""
        arviz, variables = diagnostics.arviz(), {**self.draws, **self.paths}
        axes = {"coords": {"time": self.states.index}, "dims": {x: ["time"] for x in self.paths}}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=variables, **axes)
        return arviz.from_dict({"posterior": variables}, **axes)

    def save(self, path: str | PathLike[str]) -> None:
        """Write one file. An older file of that name survives a failure."""
        storage.save(Path(path), {x.name: getattr(self, x.name) for x in fields(self)})

    @classmethod
    def load(
        cls,
        path: str | PathLike[str],
        model: type[Model] | None = None,
        clock: type[Clock] | None = None,
    ) -> Self:
        """Open a saved posterior. No code is stored: give the class of your own model or clock."""
        return cls(**storage.load(Path(path), model, clock))

    def plot(self, filtered: pd.DataFrame | None = None, title: str = "") -> "Figure":
        """The series, the smoothed volatility and the jumps, against a filter's output if given."""
        from seqdiff.report.plots import plot_smoothed

        return plot_smoothed(self.states, self.model, filtered, title)

    def plot_traces(self) -> "Figure":
        """Each parameter's chains and their histograms."""
        from seqdiff.report.plots import plot_traces

        if not self.draws:
            raise InputError("every parameter was fixed, so there are no traces")
        return plot_traces(self.draws)

    def __repr__(self) -> str:
        table = self._summary.to_string(float_format="{:.4g}".format) if self.draws else ""
        return f"Posterior of {self.model!r} given {len(self.states):,} rows\n{table}".strip()
