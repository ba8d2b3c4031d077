"""The settings of a curve model, from the options, a parameter file and the data."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from seqdiff.cli.options import ModelOptions
from seqdiff.cli.terminal import remark
from seqdiff.errors import InputError
from seqdiff.models.contract import Model
from seqdiff.models.curves.contract import CurveModel
from seqdiff.report.names import name_of
from streams.files.layout import CurveLayout, Layout

SETTINGS = ("factors", "jumps", "yields", "errors")
_OF_A_FACTOR = re.compile(r"(?:kappa|kappa_q|theta|sigma)(\d)")
_OF_JUMPS = {"lam", "lam_q", "mu_j", "sigma_j"}
_MATURITY = re.compile(r"(\d+\.?\d*)([MY])", re.IGNORECASE)


def given_flags(options: ModelOptions) -> dict[str, Any]:
    return {
        x: getattr(options, x) for x in SETTINGS if getattr(options, x) != getattr(ModelOptions, x)
    }


def settings(
    options: ModelOptions,
    recorded: Mapping[str, Any],
    filed: Collection[str],
    names: Collection[str],
) -> dict[str, Any]:
    """`recorded` settings and `filed` names are from --params. `names` has those of --set too."""
    numbers = [int(match[1]) for match in map(_OF_A_FACTOR.fullmatch, filed) if match]
    errors = [years_of(name.removeprefix("noise_")) for name in names if name.startswith("noise_")]
    shown = {
        "factors": max(numbers, default=0),
        "jumps": bool(_OF_JUMPS & {*names}),
        "errors": errors,
    }
    chosen = {name: x for name, x in (shown | dict(recorded)).items() if x}
    for name, flag in given_flags(options).items():
        was = recorded.get(name, flag)
        if name == "errors":
            was = flag if name not in recorded else "each" if was else "common"
        # The kind of yields is a fact of the data, which need not be those that were fitted.
        if was != flag and name != "yields":
            raise InputError(f"{options.params} is of a model with {name} {was}: drop --{name}")
        if name != "errors":
            chosen[name] = flag
    if options.errors == "common" and errors:
        raise InputError("--errors common has one size of pricing error, which is called noise")
    return chosen


def years_of(text: str) -> float:
    if not (match := _MATURITY.fullmatch(text.strip())):
        raise InputError(f"a maturity is written like 3M or 10Y, not {text!r}")
    return float(match[1]) / (12 if match[2] in "Mm" else 1)


def suited(model: Model, options: ModelOptions, layout: Layout | None) -> Model:
    """The model with the settings that wait for the data's headers."""
    if not (isinstance(model, CurveModel) and isinstance(layout, CurveLayout)):
        return model
    if options.yields == "auto" and layout.yields:
        model = model.replace(yields=layout.yields)
    return model.replace(errors=layout.maturities) if options.errors == "each" else model


def describe(model: CurveModel, options: ModelOptions, layout: Layout | None) -> str:
    jumps = " and jumps" if model.has_jumps else ""
    shown = getattr(layout, "yields", None)
    doubt = ""
    if shown is None and options.yields == "auto":
        doubt = ", which the headers do not tell (--yields changes this)"
    elif shown not in (None, model.yields):
        doubt = f", although the headers show {shown} yields"
    factors = f"{model.factors} factor{'s' * (model.factors > 1)}"
    return f"model: {name_of(model)} with {factors}{jumps}, on {model.yields} yields{doubt}"


def are_percentages(first_yields: Collection[float]) -> bool:
    """Judged by which reading gives yields that markets have had."""
    yields = np.array([x for x in first_yields if x == x])
    low, high = yields.min(), np.abs(yields).max()
    is_percent = high >= 1 or low < -0.03 or (high >= 0.3 and low < 0.1)
    # Percentages near zero are quoted to three places at most, and decimals need four.
    is_coarse = np.allclose(yields, yields.round(3), rtol=0, atol=1e-9)
    span = f"the first yields run from {low:g} to {yields.max():g}"
    if not is_percent and (high >= 0.3 or (high > 0.1 and is_coarse)):
        raise InputError(f"{span}, which could be either unit: give --percent or --no-percent")
    other = "--no-percent" if is_percent else "--percent"
    unit = "percentages" if is_percent else "decimals"
    remark(f"{span}, and are taken as {unit} ({other} changes this)")
    return bool(is_percent)
