"""Builds the model that the command line describes."""

import importlib.util
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from seqdiff.cli import choose_curve, choose_settings, params_file
from seqdiff.cli.choose_columns import Sources
from seqdiff.cli.options import FileOptions, ModelOptions, SeriesOptions
from seqdiff.cli.params_file import Filed
from seqdiff.cli.terminal import remark
from seqdiff.cli.values import value_of
from seqdiff.errors import InputError, ModelError
from seqdiff.models import CATALOGUE
from seqdiff.models.attachment import Attachment
from seqdiff.models.contract import Model, Value, has_measurement
from seqdiff.models.curves.contract import CurveModel
from seqdiff.models.default import MertonDefault
from seqdiff.models.noise import Noisy, with_noise
from seqdiff.report.names import name_of
from streams.files.layout import Layout


def build_model(options: ModelOptions, sources: Sources | None = None) -> Model:
    """`sources` settle what the options leave open."""
    sources = sources or Sources("", FileOptions(), options)
    filed = Filed() if options.params is None else params_file.read(options.params)
    stated = dict(map(_setting, options.set))
    values = {**filed.values, **stated}
    if filed.own_class and not options.model:
        raise InputError(
            f"{options.params} is of a model of your own: give --model FILE.py:{filed.own_class}"
        )
    flags = choose_curve.given_flags(options)
    named = options.model or filed.model
    if not named and (flags or sources.holds_curves()):
        named = "vasicek-curve"
    kind = model_class(named or choose_settings.usual_model(options, values, sources))
    if clashes := filed.clashes(kind, [x for x in filed.values if x not in stated]):
        raise InputError(
            f"{options.params} is of the model {filed.model}, where {clashes[0]} has another "
            "meaning: drop --model"
        )
    if issubclass(kind, CurveModel):
        return _curve(kind, options, filed, values)
    if flags:
        raise InputError(f"--{min(flags)} is for models of the yield curve, not {kind.__name__}")
    model = choose_settings.configured(kind, options, {**filed.settings, **values}, sources)
    if options.params and not named and model.priors:
        remark(
            f"warning: {options.params} names no model, and leaves some of {name_of(model)}'s "
            "parameters open: give --model if it is of another"
        )
    return model


def _setting(text: str) -> tuple[str, Value]:
    name, equals, value = map(str.strip, text.partition("="))
    if not equals:
        raise InputError(f"--set takes NAME=VALUE, not {text!r}")
    return name, value_of(name, value)


def _curve(
    kind: type[CurveModel], options: ModelOptions, filed: Filed, values: Mapping[str, Value]
) -> Model:
    for flag in ("with_", "predictor", "regimes", "vix", "options"):
        if getattr(options, flag):
            raise InputError(f"--{flag.strip('_')} is not for models of the yield curve")
    if filed.model and kind is not model_class(filed.model):
        raise InputError(f"{options.params} is of the model {filed.model}: drop --model")
    settings = choose_curve.settings(options, filed.settings, filed.values, values)
    if clashes := values.keys() & {*choose_curve.SETTINGS}:
        raise InputError(f"{min(clashes)} is a setting, not a parameter: give --{min(clashes)}")
    if settings.get("jumps") and kind is CATALOGUE["cir-curve"]:
        raise InputError(f"{kind.__name__} has no jumps: use vasicek-curve")
    return kind(**settings, **values)


def has_exact_prices(model: Model) -> bool:
    """Whether microstructure noise could be added."""
    is_measured = has_measurement(type(model)) or isinstance(model, Attachment)
    is_one_price = model.observes == "price" and model.observed_states == 1
    return is_one_price and not is_measured and "noise" not in model.parameters


def with_chosen_noise(model: Model, choice: str, series: SeriesOptions, are_ticks: bool) -> Model:
    if choice == "off" and isinstance(model, Noisy):
        raise InputError("--noise off does not go with a value for noise: drop one of them")
    is_timed = series.dt is None and not series.takes_returns
    is_due = choice == "auto" and are_ticks and is_timed and has_exact_prices(model)
    return with_noise(model) if is_due or choice == "on" else model


def describe_model(model: Model, options: ModelOptions, layout: Layout | None) -> list[str]:
    """What was chosen, a line for each choice."""
    if isinstance(model, CurveModel):
        return [choose_curve.describe(model, options, layout)]
    unknown = f"learning {', '.join(model.priors)}" if model.priors else "every parameter given"
    facts = [f"model: {name_of(model)}, of {model.observes}s, {unknown}"]
    if type(model) is CATALOGUE["svj"] and model.priors and not (options.model or options.params):
        facts[0] += " (--model logsv is much quicker)"
    if isinstance(model, MertonDefault) and "debt" in model.priors:
        facts.append(
            "warning: prices alone say little about the debt, and so about default_prob: give it "
            "as --set debt=NUMBER or --set debt=@COLUMN, in the units of the price"
        )
    if isinstance(model, Noisy):
        size = "learned" if "noise" in model.priors else f"{model.params['noise']:g}"
        facts.append(f"noise: prices are seen through microstructure noise, whose size is {size}")
    return facts


def substeps(options: ModelOptions) -> int:
    return 1 if options.substeps is None else options.substeps


def model_class(name: str) -> type[Model]:
    if name.lower() in CATALOGUE:
        return CATALOGUE[name.lower()]
    file, _, class_name = name.rpartition(":")
    if not file.endswith(".py"):
        known = ", ".join(CATALOGUE)
        if "garch" in name.lower():
            raise InputError(f"GARCH is a --baseline of `seqdiff backtest`; the models are {known}")
        raise InputError(f"there is no model {name}: choose from {known}, or give path.py:Class")
    found = getattr(_import(Path(file)), class_name, None)
    if not (isinstance(found, type) and issubclass(found, Model)):
        raise InputError(f"{file} has no subclass of seqdiff.Model called {class_name}")
    return found


def _import(path: Path) -> Any:
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    name = f"_seqdiff_model_{path.stem}"
    specification = importlib.util.spec_from_file_location(name, path)
    assert specification is not None
    module = sys.modules[name] = importlib.util.module_from_spec(specification)
    sys.path.append(str(path.resolve().parent))
    try:
        # From source: cached bytecode misses an edit made within the same second.
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except Exception as error:
        raise ModelError(f"{path} failed to load: {type(error).__name__}: {error}") from error
    return module


def require_values(model: Model) -> None:
    if model.priors:
        raise ModelError(
            f"this needs a value for each of {', '.join(model.priors)}: "
            "give them with --set NAME=VALUE or --params FILE"
        )
