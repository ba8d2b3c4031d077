"""Builds the model that the command line describes."""

import ast
import importlib.util
import json
import math
import sys
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from seqdiff import priors
from seqdiff.cli import choose_curve, choose_settings
from seqdiff.cli.choose_columns import Sources
from seqdiff.cli.options import FileOptions, ModelOptions, SeriesOptions
from seqdiff.errors import InputError, ModelError
from seqdiff.models import CATALOGUE
from seqdiff.models.attachment import Attachment
from seqdiff.models.contract import Column, Model, Value, has_measurement
from seqdiff.models.curves.contract import CurveModel
from seqdiff.models.default import MertonDefault
from seqdiff.models.laws import Law
from seqdiff.models.noise import Noisy, with_noise
from streams.files.layout import Layout

PARAMS_VERSION = 1


class _Filed(NamedTuple):
    """What --params holds."""

    values: dict[str, Value]
    model: str | None = None
    settings: Mapping[str, Any] = {}


def build_model(options: ModelOptions, sources: Sources | None = None) -> Model:
    """`sources` settle what the options leave open."""
    sources = sources or Sources("", FileOptions(), options)
    filed = _Filed({}) if options.params is None else _read_params(options.params)
    values = dict(filed.values)
    for setting in options.set:
        name, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, not {setting!r}")
        values[name.strip()] = _value(name.strip(), text.strip())
    flags = choose_curve.given_flags(options)
    named = options.model or filed.model
    if not named:
        is_curve = flags or sources.holds_curves()
        named = (
            "vasicek-curve" if is_curve else choose_settings.usual_model(options, values, sources)
        )
    kind = model_class(named)
    if issubclass(kind, CurveModel):
        for flag in ("with_", "predictor", "regimes", "vix", "options"):
            if getattr(options, flag):
                raise InputError(f"--{flag.strip('_')} is not for models of the yield curve")
        # The two kinds of curve give different meanings to the same names.
        if filed.model and kind is not model_class(filed.model):
            raise InputError(f"{options.params} is of the model {filed.model}: drop --model")
        settings = choose_curve.settings(options, filed.settings, filed.values, values)
        if clashes := values.keys() & {*choose_curve.SETTINGS}:
            raise InputError(f"{min(clashes)} is a setting, not a parameter: give --{min(clashes)}")
        if settings.get("jumps") and kind is CATALOGUE["cir-curve"]:
            raise InputError(f"{kind.__name__} has no jumps: use vasicek-curve")
        return kind(**settings, **values)
    if flags:
        raise InputError(f"--{min(flags)} is for models of the yield curve, not {kind.__name__}")
    return choose_settings.configured(kind, options, {**filed.settings, **values}, sources)


def as_json(model: Model, summary: pd.DataFrame) -> dict[str, Any]:
    """A summary of the learned parameters, with all else that --params needs to make the model."""
    params = {
        name: {column: x if math.isfinite(x) else None for column, x in row.items()}
        for name, row in summary.iterrows()
    }
    kind = getattr(model, "_plain", type(model))
    facts: dict[str, Any] = {"version": PARAMS_VERSION}
    if names := [name for name, known in CATALOGUE.items() if known is kind]:
        facts["model"] = names[0]
    if model.settings:
        facts["settings"] = model.settings
    fixed = {
        name: f"@{x.name}" if isinstance(x, Column) else x
        for name, x in model.params.items()
        # A column that a setting names must follow that setting if it is changed.
        if name not in params and not (name in model.inputs and x == model.parameters[name].default)
    }
    return facts | {"params": params, "fixed": fixed}


def has_exact_prices(model: Model) -> bool:
    """Whether microstructure noise could be added."""
    is_measured = has_measurement(type(model)) or isinstance(model, Attachment)
    is_one_price = model.observes == "price" and model.observed_states == 1
    return is_one_price and not is_measured and "noise" not in model.parameters


def with_chosen_noise(model: Model, choice: str, series: SeriesOptions, are_ticks: bool) -> Model:
    if choice == "off" and isinstance(model, Noisy):
        raise InputError("--noise off does not go with a value for noise: drop one of them")
    is_timed = series.dt is None and not (series.returns or series.simple_returns)
    is_due = choice == "auto" and are_ticks and is_timed and has_exact_prices(model)
    return with_noise(model) if is_due or choice == "on" else model


def describe_model(model: Model, options: ModelOptions, layout: Layout | None) -> list[str]:
    """What was chosen for the model on account of the data."""
    if isinstance(model, CurveModel):
        return [choose_curve.describe(model, options, layout)]
    if isinstance(model, MertonDefault) and "debt" in model.priors:
        return [
            "warning: prices alone say little about the debt, and so about default_prob: give it "
            "as --set debt=NUMBER or --set debt=@COLUMN, in the units of the price"
        ]
    if not isinstance(model, Noisy):
        return []
    size = "learned" if "noise" in model.priors else f"{model.params['noise']:g}"
    return [f"noise: prices are seen through microstructure noise, whose size is {size}"]


def substeps(options: ModelOptions) -> int:
    return 1 if options.substeps is None else options.substeps


def model_class(name: str) -> type[Model]:
    if name.lower() in CATALOGUE:
        return CATALOGUE[name.lower()]
    file, _, class_name = name.rpartition(":")
    if not file.endswith(".py"):
        known = ", ".join(CATALOGUE)
        raise InputError(f"there is no model {name}: choose from {known}, or give path.py:Class")
    found = getattr(_import(Path(file)), class_name, None)
    if not (isinstance(found, type) and issubclass(found, Model)):
        raise InputError(f"{file} has no subclass of seqdiff.Model called {class_name}")
    return found


def number(text: str, what: str) -> float:
    """A decimal or a fraction."""
    above, _, below = text.partition("/")
    try:
        return float(Fraction(above.strip()) / Fraction(below.strip() or 1))
    except (ValueError, ZeroDivisionError, OverflowError):
        raise InputError(f"{what} must be a number such as 0.05 or 1/252, not {text!r}") from None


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


def _value(name: str, text: str) -> Value:
    if text.startswith("@"):
        return Column(text[1:])
    if name == "premia" and text.lower() in ("true", "false"):
        return text.lower() == "true"
    kind, bracket, rest = text.partition("(")
    if not bracket:
        return number(text, name)
    laws = [law for law in priors.__all__ if law != "Law"]
    try:
        if kind.strip() in laws:
            law: Law = getattr(priors, kind.strip())(
                *ast.literal_eval(f"[{rest.removesuffix(')')}]")
            )
            return law
    except ModelError:
        raise
    except (SyntaxError, TypeError, ValueError):
        pass
    raise InputError(
        f"{name}: cannot read the prior {text}; write Uniform(-1,0), with one of {', '.join(laws)}"
    )


def _read_params(path: Path) -> _Filed:
    """Either {NAME: value}, or what `--json` printed."""

    def refuse_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(dict(pairs)) < len(pairs):
            raise InputError(f"{path} gives one name twice")
        return dict(pairs)

    try:
        content = json.loads(path.read_bytes(), object_pairs_hook=refuse_repeats)
    except (json.JSONDecodeError, UnicodeDecodeError) as error:
        raise InputError(f'{path} is not JSON such as {{"mu": 0.05}}: {error}') from None
    if not isinstance(content, dict) or not isinstance(content.get("params", {}), dict):
        raise InputError(f'{path} must hold one JSON object, such as {{"mu": 0.05}}')
    version = content.pop("version", PARAMS_VERSION)
    if version != PARAMS_VERSION:
        raise InputError(f"{path} has format version {version!r}, which needs a newer seqdiff")
    model, settings = content.pop("model", None), content.pop("settings", {})
    # A parameter file is data, so it cannot name a model whose file would be run.
    if model not in (None, *CATALOGUE):
        raise InputError(f"{path} names the model {model!r}, which is not built in")
    is_curve = model is None or issubclass(CATALOGUE[model], CurveModel)
    known = [*(choose_curve.SETTINGS if is_curve else ())]
    known += () if is_curve and model else choose_settings.SETTINGS
    if not isinstance(settings, dict) or settings.keys() - {*known}:
        raise InputError(f"{path} may have only the settings {', '.join(known)}")
    values: dict[str, Value] = {}
    entries = content.get("fixed", {}) | content["params"] if "params" in content else content
    for name, entry in entries.items():
        value: Any = (
            entry.get("estimate", entry.get("mean", entry)) if isinstance(entry, dict) else entry
        )
        values[name] = _value(name, value) if isinstance(value, str) else value
    return _Filed(values, model, settings)


def require_values(model: Model) -> None:
    if model.priors:
        raise ModelError(
            f"this needs a value for each of {', '.join(model.priors)}: "
            "give them with --set NAME=VALUE or --params FILE"
        )
