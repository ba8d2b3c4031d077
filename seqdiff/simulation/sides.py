"""The further columns of a simulation: several series, inputs, quotes and options."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from seqdiff.compiler.loop import Array
from seqdiff.errors import InputError
from seqdiff.kernels.options.quadrature import unit_of
from seqdiff.models.contract import Model
from seqdiff.options.prices import option_price

_USUAL_CONTRACTS = ((1.0, 30 / 365),)


def require_use_for(model: Model, inputs: Any, contracts: Any) -> None:
    if inputs is not None and not model.inputs:
        raise InputError(f"{model!r} reads no parameter from a column, so it takes no inputs")
    if contracts is not None and model._pricing() is None:
        raise InputError("contracts are for a model made by sd.models.with_options")


def inputs_for(
    model: Model, given: Any, rows: int, dt: float, random: np.random.Generator
) -> dict[str, Array]:
    if given is not None and not isinstance(given, Mapping | pd.DataFrame):
        raise InputError(f"inputs is a DataFrame or a dict of columns, not {type(given).__name__}")
    offered = model._invent_inputs(rows, dt, random) if given is None else given
    columns = {}
    for parameter, name in model.inputs.items():
        if name not in offered:
            raise InputError(f"{parameter} is read from a column, so give inputs={{{name!r}: ...}}")
        columns[name] = values = np.asarray(offered[name], float)
        if values.shape != (rows,):
            raise InputError(f"{name} needs {rows} values, one for the start and for each step")
        for value in (values.min(), values.max()):
            model.parameters[parameter]._checked(parameter, value)
    return columns


def observed_table(model: Model, series: Array, named: Mapping[str, Array]) -> dict[str, Array]:
    numbers = [""] if len(series) == 1 else range(1, len(series) + 1)
    names = [f"{model.observes}{number}" for number in numbers]
    if clashes := named.keys() & set(names):
        raise InputError(f"a simulation calls its series {min(clashes)}: rename that column")
    # A volatility that its error would make negative is not quoted.
    quoted = {x: np.where(named[x] > 0, named[x], np.nan) for x in model._volatility_quotes}
    return {**dict(zip(names, series, strict=True)), **named, **quoted}


def quoted_options(
    model: Model,
    prices: Array,
    variances: Array,
    contracts: Iterable[tuple[float, float]] | None,
    random: np.random.Generator,
) -> dict[str, Array]:
    """Each is out of the money. One that its error would make negative is not quoted."""
    terms = np.array(list(_USUAL_CONTRACTS if contracts is None else contracts), float)
    if terms.ndim != 2 or terms.shape[1] != 2:
        raise InputError("contracts are pairs such as (0.95, 30 / 365): moneyness, then years")
    columns, dividend = {}, model.settings["dividend"]
    latent = {"variance": variances} if "variance" in model.states else {}
    for number, (moneyness, years) in enumerate(terms.tolist(), 1):
        strikes, is_call, expiries = moneyness * prices, moneyness >= 1, np.full(len(prices), years)
        fair = option_price(model, prices, strikes, years, is_call, **latent)
        scale = (
            model.params["option_noise"] * prices * np.exp(-dividend * years) * unit_of(expiries)
        )
        quotes = fair + scale * random.standard_normal(len(prices))
        columns[f"option{number}"] = np.where(quotes >= 0, quotes, np.nan)
        columns |= {f"strike{number}": strikes, f"expiry{number}": expiries}
        columns[f"is_call{number}"] = np.full(len(prices), float(is_call))
    return columns


def with_table(frame: pd.DataFrame, table: Mapping[str, Array]) -> pd.DataFrame:
    """The columns get two levels, so that `frame["observed"]` is the whole table."""
    columns: dict[tuple[str, str], Any] = {("observed", name): x for name, x in table.items()}
    columns.update({(str(name), ""): x for name, x in frame.drop(columns="observed").items()})
    return pd.DataFrame(columns, frame.index)
