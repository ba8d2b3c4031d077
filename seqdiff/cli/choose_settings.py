"""A jump-diffusion's settings and measurements, from the options, a parameter file and the data."""

import inspect
import re
from collections.abc import Mapping
from typing import Any

from seqdiff.cli.choose_columns import Sources
from seqdiff.cli.options import ModelOptions
from seqdiff.errors import InputError, ModelError, whole_number
from seqdiff.models.attachment import attached
from seqdiff.models.contract import Column, Model
from seqdiff.models.noise import Noisy
from seqdiff.models.options import WithOptions, WithVarianceIndex

_OF_OPTIONS = ("option_noise", "rate", "dividend")
_OF_AN_INDEX = ("index_noise", "column", "days")
_OF_EITHER = ("premia", "kappa_q", "mu_j_q")
SETTINGS = ("assets", "regimes", "predictors", "premia", *_OF_OPTIONS[1:], *_OF_AN_INDEX[1:])
_NUMBERED = re.compile(r"(?:mu|theta|sigma)(\d)")


def usual_model(options: ModelOptions, values: Mapping[str, Any], sources: Sources) -> str:
    if options.regimes is not None:
        return "regimes"
    if options.predictor:
        return "tvbeta"
    return "merton" if _count_series(options, values, sources) > 1 else "svj"


def configured(
    kind: type[Model], options: ModelOptions, values: Mapping[str, Any], sources: Sources
) -> Model:
    """`values` are of parameters and settings alike."""
    takes, values = inspect.signature(kind.__init__).parameters, dict(values)
    for name in {"assets", "regimes"} & takes.keys() & values.keys():
        values[name] = int(x) if isinstance(x := values[name], float) and x % 1 == 0 else x
    highest = max((int(x[1]) for x in map(_NUMBERED.fullmatch, values) if x), default=0)
    if options.regimes is not None:
        _require(kind, "regimes" in takes, "--regimes is for regimes and vasicek-regimes")
        if values.setdefault("regimes", options.regimes) != options.regimes:
            raise InputError(f"the parameters are for {values['regimes']} regimes: drop --regimes")
    if "regimes" in takes:
        values.setdefault("regimes", max(highest, 2))
    if options.predictor:
        _require(kind, "predictors" in takes, "--predictor is for tvbeta")
        values["predictors"] = options.predictor
    if "assets" in takes and "assets" not in values:
        count = _count_series(options, values, sources)
        if (count := count if count > 1 else highest) > 1:
            values["assets"] = count
    return _measured(kind, options, values, sources)(**values)


def _measured(
    kind: type[Model], options: ModelOptions, values: dict[str, Any], sources: Sources
) -> type[Model]:
    """The class with whatever else the data show. `values` is brought into line with it."""
    own = kind.parameters
    has_index = bool(options.vix) or ("index_noise" in values and "index_noise" not in own)
    was_priced = "option_noise" in values and "option_noise" not in own
    if options.options is not None and whole_number("--options", options.options, 0) == 0:
        for name in (*_OF_OPTIONS, *(() if has_index else _OF_EITHER)) if was_priced else ():
            values.pop(name, None)
    elif options.options or was_priced or sources.has_options:
        if has_index:
            raise InputError("take options or a variance index, not both: add --options 0")
        try:
            return attached(WithOptions, kind)
        except ModelError as error:
            raise ModelError(f"{error}; --options 0 takes the prices alone") from None
    if has_index:
        values |= {"column": sources.index_column} if sources.index_column else {}
        return attached(WithVarianceIndex, kind)
    if "noise" in values and "noise" not in own:
        if values.get("assets", 1) != 1:
            raise InputError("microstructure noise is for one price, not several")
        return attached(Noisy, kind)
    return kind


def _count_series(options: ModelOptions, values: Mapping[str, Any], sources: Sources) -> int:
    named = [x.name for x in values.values() if isinstance(x, Column)]
    if options.vix or "index_noise" in values:
        named.append(sources.index_column or values.get("column", "vix"))
    return sources.count_series(named)


def _require(kind: type[Model], is_met: bool, rule: str) -> None:
    if not is_met:
        raise InputError(f"{rule}, not {kind.__name__}")
