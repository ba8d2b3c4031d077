"""Picks the filter that the command line describes, and where it starts from."""

import inspect
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from seqdiff.cli import choose_clock, choose_curve, choose_model
from seqdiff.cli.choose_columns import Sources, reads_options
from seqdiff.cli.options import FilterOptions, ModelOptions, SeriesOptions
from seqdiff.clocks import Clock
from seqdiff.errors import InputError
from seqdiff.filters.choice import is_exact_for
from seqdiff.filters.methods import METHODS
from seqdiff.filters.shell import Filter
from seqdiff.models.contract import Model
from seqdiff.models.curves.contract import CurveModel
from seqdiff.models.noise import Noisy
from seqdiff.smoothing.posterior import Posterior
from streams.files.layout import Layout

# By name, so that only the one in use is imported.
_FILTERS = {
    "sir": "SIRFilter",
    "auxiliary": "AuxiliaryFilter",
    "storvik": "StorvikFilter",
    "practical": "PracticalFilter",
    "tick": "TickFilter",
    "kalman": "KalmanFilter",
}
_FOR_KNOWN = ("sir", "auxiliary")


@dataclass(frozen=True)
class Recipe:
    """All that the options say of a filter. The data's times settle the rest."""

    origin: Model | Posterior
    filter: FilterOptions
    series: SeriesOptions
    options: ModelOptions
    needs_every_column: bool = False

    @property
    def model(self) -> Model:
        return self.origin.model if isinstance(self.origin, Posterior) else self.origin

    @property
    def wanted(self) -> list[str] | None:
        names = self.filter.only
        return None if names is None else [name.strip() for name in names.split(",")]


class Preview(NamedTuple):
    """What is known of a series before its first row."""

    times: "pd.Index[Any]"
    """Its first times: many of a file, and maybe one of a feed."""
    are_ticks: bool
    clock: Clock | None = None
    """Its market's clock, where more is known of that than the times show."""
    layout: Layout | None = None


def model_or_posterior(
    options: ModelOptions, path: Path | None, sources: Sources
) -> Model | Posterior:
    if path is None:
        return choose_model.build_model(options, sources)
    is_set = options.set or options.params or options.regimes or options.predictor
    if is_set or choose_curve.given_flags(options):
        raise InputError(
            "--posterior brings its own model: drop --set, --params and any other settings of one"
        )
    kind = choose_model.model_class(options.model) if options.model else None
    posterior = Posterior.load(path, kind)
    if options.options is not None and bool(options.options) != reads_options(posterior.model):
        raise InputError("a posterior keeps its options, or the lack of them: drop --options")
    quoted = posterior.model._volatility_quotes
    if options.vix and not (quoted and sources.index_column in (None, *quoted)):
        fitted = f"the column {quoted[0]}" if quoted else "no variance index"
        raise InputError(f"{path} was fitted with {fitted}: drop --vix")
    return posterior


def check(recipe: Recipe) -> None:
    """Refuse what no data could mend, before any are waited for."""
    choose_clock.stated_clock(recipe.series)
    origin = recipe.origin
    if isinstance(origin, Posterior) and (
        recipe.series.takes_returns or origin.settings.get("returns")
    ):
        raise InputError(
            "--posterior goes on from a price level: fit and follow prices, not returns"
        )
    is_curve = recipe.model.observes == "curve"
    if recipe.filter.method == "kalman" and not (is_curve or is_exact_for(recipe.model)):
        raise InputError(
            "the method kalman is for yield curves, regimes, premium and tvbeta: use --method "
            "auxiliary"
        )
    if recipe.filter.method == "kalman" and isinstance(origin, Model) and origin.priors:
        raise InputError(
            "the method kalman needs every parameter: run `seqdiff fit --json` on the data, and "
            "give the result as --params"
        )
    if recipe.filter.method in _FOR_KNOWN and isinstance(origin, Model):
        choose_model.require_values(origin)
    _with_noise(recipe, are_ticks=False)
    if recipe.filter.method != "auto":
        _own_options(recipe, recipe.filter.method)


def build_filter(recipe: Recipe, preview: Preview) -> Filter:
    """Every filter of the command line is made here."""
    origin = _with_noise(recipe, preview.are_ticks)
    settings: dict[str, Any] = {}
    if isinstance(origin, CurveModel):
        origin = choose_curve.suited(origin, recipe.options, preview.layout)
        settings["maturities"] = getattr(preview.layout, "maturities", None)
    method = _method(recipe, origin)
    if method != "kalman" or not isinstance(recipe.model, CurveModel):
        settings["substeps"] = recipe.options.substeps
        settings["skip_stale"] = not recipe.series.keep_stale
    known_clock = (origin.clock if isinstance(origin, Posterior) else None) or preview.clock
    live: Filter = _filter_class(method)(
        origin,
        seed=recipe.options.seed,
        clock=choose_clock.clock_for(recipe.series, preview.times, known_clock),
        columns=None if recipe.needs_every_column else recipe.wanted,
        **settings | _own_options(recipe, method),
    )
    for name in recipe.wanted or ():
        if name not in ("time", "observed", *live.columns):
            raise InputError(f"there is no column {name} here; there are {', '.join(live.columns)}")
    # As in `run`, a clock inferred from few times is reconsidered when more come.
    live._row = live._timeline.previewed(live._row, preview.times)
    return live


def known_filter(model: Model, particles: int, **settings: Any) -> Filter:
    """The best filter for a model whose parameters are all fixed."""
    if model.observes != "curve" and is_exact_for(model):
        return METHODS["kalman"](model, **settings)
    return METHODS["auxiliary"](model, particles, **settings)


def describe(recipe: Recipe, live: Filter, layout: Layout | None) -> list[str]:
    """What was chosen, a line for each choice."""
    method = live.method
    if method == "tick" and recipe.filter.method in _FOR_KNOWN:
        method += f", since {recipe.filter.method} cannot learn the noise (see --noise and --set)"
    if particles := getattr(live, "particles", None):
        method += f", with {particles:,} particles"
    model = choose_model.describe_model(live.model, recipe.options, layout)
    is_open = live._timeline.clock is None and len(set(live._row.stamps)) < 2
    clock = "to be inferred from the first rows" if is_open else live.clock
    return [*model, f"method: {method}", f"clock: {clock}"]


def _filter_class(method: str) -> Any:
    return METHODS[method]


def _with_noise(recipe: Recipe, are_ticks: bool) -> Model | Posterior:
    origin, choice = recipe.origin, recipe.filter.noise
    if recipe.filter.method == "tick" and choose_model.has_exact_prices(recipe.model):
        if choice == "off":
            raise InputError("the method tick filters through noise: drop --noise off")
        choice = "on"
    if isinstance(origin, Model):
        return choose_model.with_chosen_noise(origin, choice, recipe.series, are_ticks)
    if choice == ("off" if isinstance(origin.model, Noisy) else "on"):
        raise InputError("a posterior keeps the noise that it was fitted with, or the lack of it")
    return origin


def _method(recipe: Recipe, origin: Model | Posterior) -> str:
    method, model = recipe.filter.method, origin if isinstance(origin, Model) else origin.model
    if method == "auto" and model.priors:
        return "tick" if isinstance(model, Noisy) else "storvik"
    needs_particles = recipe.filter.smooth_lag or recipe.filter.resampling
    if method == "auto" and not needs_particles and is_exact_for(model):
        return "kalman"
    if method in _FOR_KNOWN and isinstance(origin, Noisy) and origin.priors:
        return "tick"  # the noise was added, and is all that is unknown
    return "auxiliary" if method == "auto" else method


def _own_options(recipe: Recipe, method: str) -> dict[str, Any]:
    """Those of the given options that only some methods take."""
    names = ("particles", "resampling", "smooth_lag", "lag", "memory", "window")
    given = {name: getattr(recipe.filter, name) for name in names}
    given["refresh"] = False if recipe.filter.no_refresh else None
    if method == "kalman" and recipe.filter.method == "auto":  # it is exact with none
        del given["particles"]
    options = {name: value for name, value in given.items() if value is not None}
    for name in options.keys() - inspect.signature(_filter_class(method)).parameters.keys():
        flag = "no-refresh" if name == "refresh" else name.replace("_", "-")
        raise InputError(f"--{flag} does not apply to the method {method}")
    return options
