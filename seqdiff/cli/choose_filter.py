"""Picks the filter that the command line describes, and where it starts from."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from seqdiff.cli import choose_model
from seqdiff.cli.choose_data import Data
from seqdiff.cli.options import ModelOptions
from seqdiff.cli.terminal import remark
from seqdiff.errors import InputError
from seqdiff.filters.base import Filter
from seqdiff.filters.known import AuxiliaryFilter, SIRFilter
from seqdiff.filters.practical import PracticalFilter
from seqdiff.filters.storvik import StorvikFilter
from seqdiff.models.contract import Model
from seqdiff.smoothing.posterior import Posterior
from seqdiff.timeline import require_comparable, show

_FILTERS: dict[str, Callable[..., Filter]] = {
    "sir": SIRFilter,
    "auxiliary": AuxiliaryFilter,
    "storvik": StorvikFilter,
    "practical": PracticalFilter,
}


def model_or_posterior(options: ModelOptions, path: Path | None) -> Model | Posterior:
    if path is None:
        return choose_model.build_model(options)
    if options.set or options.params:
        raise InputError("--posterior brings its own parameters: drop --set and --params")
    named = options.model != ModelOptions.model
    return Posterior.load(path, choose_model.model_class(options.model) if named else None)


def model_of(origin: Model | Posterior) -> Model:
    return origin.model if isinstance(origin, Posterior) else origin


def builder(
    method: str, origin: Model | Posterior, given: Mapping[str, Any]
) -> Callable[..., Filter]:
    """The filter's class, with those of its own options that were given."""
    if method == "auto":
        method = "storvik" if model_of(origin).priors else "auxiliary"
    if method in ("sir", "auxiliary") and isinstance(origin, Model):
        choose_model.require_values(origin)
    options = {name: value for name, value in given.items() if value is not None}
    for name in options.keys() - inspect.signature(_FILTERS[method]).parameters.keys():
        flag = "plain" if name == "refresh" else name.replace("_", "-")
        raise InputError(f"--{flag} does not apply to the method {method}")
    remark(f"method: {method}")
    return partial(_FILTERS[method], **options)


def rows_after(origin: Model | Posterior, data: Data) -> Data:
    """A posterior has seen the rows up to its last, so they are not taken twice."""
    if isinstance(origin, Model):
        return data
    if data.series is not data.shown or origin.settings.get("returns"):
        raise InputError(
            "--posterior goes on from a price level: fit and follow prices, not returns"
        )
    last = origin.states.index[-1]
    require_comparable(last, data.series.index[0])
    new = data.series[data.series.index > last]
    if new.empty:
        raise InputError(f"the input has no rows after {show(last)}, where the posterior ends")
    remark(f"going on from {show(last)} with {len(new):,} rows")
    return dataclasses.replace(data, series=new, shown=new)
