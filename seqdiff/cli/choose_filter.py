"""Picks the filter that the command line describes, and where it starts from."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from seqdiff.cli import choose_data, choose_model
from seqdiff.cli.options import FilterOptions, ModelOptions, SeriesOptions
from seqdiff.errors import InputError
from seqdiff.filters.base import Filter
from seqdiff.filters.known import AuxiliaryFilter, SIRFilter
from seqdiff.filters.practical import PracticalFilter
from seqdiff.filters.storvik import StorvikFilter
from seqdiff.models.contract import Model
from seqdiff.smoothing.posterior import Posterior

_FILTERS: dict[str, Callable[..., Filter]] = {
    "sir": SIRFilter,
    "auxiliary": AuxiliaryFilter,
    "storvik": StorvikFilter,
    "practical": PracticalFilter,
}


@dataclass(frozen=True)
class Recipe:
    """All that the options say of a filter. The data's times settle the rest."""

    origin: Model | Posterior
    filter: FilterOptions
    series: SeriesOptions
    substeps: int | None
    seed: int | None
    needs_every_column: bool = False

    @property
    def model(self) -> Model:
        return self.origin.model if isinstance(self.origin, Posterior) else self.origin

    @property
    def wanted(self) -> list[str] | None:
        names = self.filter.columns
        return None if names is None else [name.strip() for name in names.split(",")]

    @property
    def takes_returns(self) -> bool:
        return self.series.returns or self.series.simple_returns


def model_or_posterior(options: ModelOptions, path: Path | None) -> Model | Posterior:
    if path is None:
        return choose_model.build_model(options)
    if options.set or options.params:
        raise InputError("--posterior brings its own parameters: drop --set and --params")
    named = options.model != ModelOptions.model
    return Posterior.load(path, choose_model.model_class(options.model) if named else None)


def check(recipe: Recipe) -> None:
    """Refuse what no data could mend, before any are waited for."""
    choose_data.stated_clock(recipe.series)
    origin = recipe.origin
    if isinstance(origin, Posterior) and (recipe.takes_returns or origin.settings.get("returns")):
        raise InputError(
            "--posterior goes on from a price level: fit and follow prices, not returns"
        )
    if recipe.filter.method != "auto":
        _own_options(recipe, recipe.filter.method)


def build_filter(recipe: Recipe, times: "pd.Index[Any]") -> Filter:
    """The filter for one series, given its first times: many of a file, and maybe one of a feed."""
    method: str = recipe.filter.method
    if method == "auto":
        method = "storvik" if recipe.model.priors else "auxiliary"
    live = _FILTERS[method](
        recipe.origin,
        particles=recipe.filter.particles,
        substeps=recipe.substeps,
        seed=recipe.seed,
        clock=choose_data.stated_clock(recipe.series),
        columns=None if recipe.needs_every_column else recipe.wanted,
        skip_stale=not recipe.series.keep_stale,
        **_own_options(recipe, method),
    )
    for name in recipe.wanted or ():
        if name not in ("time", "observed", *live.columns):
            raise InputError(f"there is no column {name} here; there are {', '.join(live.columns)}")
    # As in `run`, a clock inferred from few times is reconsidered when more come.
    live._row = live._timeline.previewed(live._row, times)
    return live


def method_of(live: Filter) -> str:
    return next(name for name, kind in _FILTERS.items() if type(live) is kind)


def _own_options(recipe: Recipe, method: str) -> dict[str, Any]:
    """Those of the given options that only some methods take."""
    if method in ("sir", "auxiliary") and isinstance(recipe.origin, Model):
        choose_model.require_values(recipe.origin)
    names = ("resampling", "smooth_lag", "lag", "memory", "window")
    given = {name: getattr(recipe.filter, name) for name in names}
    given["refresh"] = False if recipe.filter.plain else None
    options = {name: value for name, value in given.items() if value is not None}
    for name in options.keys() - inspect.signature(_FILTERS[method]).parameters.keys():
        flag = "plain" if name == "refresh" else name.replace("_", "-")
        raise InputError(f"--{flag} does not apply to the method {method}")
    return options
