"""The evidence that rates, yields or returns are percentages, and that a price is really a rate.

No one sign is proof, so each adds points: `DOUBTFUL` earns a warning, and `ABSURD` is a reading as
decimals that no market has borne out.
"""

import re
from typing import Any

import numpy as np
import pandas as pd

from seqdiff.clocks import Clock
from seqdiff.compiler.loop import Array
from seqdiff.errors import warn

DOUBTFUL, ABSURD = 2, 3
_DAY, _MINUTE = 1 / 365, 1 / (365 * 1440)
_FEWEST_VALUES = 8
_PERCENT = re.compile(r"%|per ?cent|(?<![a-z])pct(?![a-z_])", re.IGNORECASE)
# FRED, the Federal Reserve, the ECB, the Bank of England and Yahoo give these series in percent.
_RATE_CODE = re.compile(
    r"^(?:[DW]?GS\d+(?:MO)?|[DW]?TB\d+(?:MS|WK|YR)?|[DW]?FII\d+|DFF|EFFR|FEDFUNDS|[DW](?:AAA|BAA)"
    r"|[DM]PRIME|T\d+Y(?:IE|\d+[MY])|MORTGAGE\d+US|IR(?:LT|ST|3T)\w+|SVEN(?:Y|PY)\d\d|IUD[A-Z]{4}"
    r"|\^(?:IRX|FVX|TNX|TYX))$|RIF[LS][GP][A-Z]{2}|\b(?:YC|EST)\.B\.|\bFM\.[BDM]\.U2"
)
_RATE_WORDS = re.compile(
    r"(?<!high )(?<![a-z])yields?(?![a-z])|\b(?:t-?bills?|libor|euribor|sofr|sonia|eonia|estr)\b"
    r"|(?:interest|deposit|policy|discount|overnight|funds|repo|swap|short)[ _]rate",
    re.IGNORECASE,
)


def usual_step(times: "pd.Index[Any]", clock: Clock | None) -> float:
    """Roughly the years between rows, or NaN."""
    if clock and clock.step:
        return clock.step
    if len(times) < 2 or times.hasnans or times.dtype.kind not in "Mf":
        return np.nan
    step = times.to_series().diff().median()
    return float(step / pd.Timedelta(days=365) if isinstance(step, pd.Timedelta) else step)


def points_of_rates(values: "pd.Series[Any] | pd.DataFrame", step: float) -> int:
    """For a series of rates, or a table with one in each column."""
    table = pd.DataFrame(values).to_numpy(float, na_value=np.nan)
    table = np.where(np.isfinite(table), table, np.nan)
    rates, moves = table[table == table], np.abs(np.diff(table, axis=0))
    if not len(rates):
        return 0
    # A Gaussian model's rates may dip far below zero, but a market's percentages stay there.
    level, low, moves = np.median(np.abs(rates)), np.quantile(rates, 0.25), moves[moves == moves]
    points = _passed(-low, 0.03, 0.06, 0.1) + _passed(level, 0.2, 0.3)
    points += level <= 0.2 and rates.max() > 0.3
    if len(moves) >= _FEWEST_VALUES:
        # Within a day, moves are mostly noise. As decimals, bills had a volatility of 0.05 in 1980.
        volatility = _volatility(moves, max(step, _DAY))
        points += _passed(volatility, 0.03 + level / 3, 0.05 + level, 0.15 + 2 * level)
    if digits := _points_of_digits(rates):
        name = str(getattr(values, "name", ""))
        points += digits + (says_percent(name) or bool(_RATE_CODE.search(name)))
    return int(points)


def points_of_returns(values: "pd.Series[Any]", step: float) -> int:
    returns = values.dropna().to_numpy(float)
    if len(returns) < _FEWEST_VALUES:
        return 0
    points = _passed(_volatility(np.abs(returns), max(step, _MINUTE)), 1.2, 2.5, 5.0)
    return points + int(np.abs(returns).max() > 1) + _points_of_digits(returns)


def look_like_decimals(values: "pd.Series[Any]", step: float, are_returns: bool) -> bool:
    """Whether numbers that were called percentages are too small and too finely written."""
    numbers = values.dropna().to_numpy(float)
    if len(numbers) < _FEWEST_VALUES or np.abs(numbers).max() > 0.2 or _is_rounded(numbers, 3):
        return False
    if are_returns:
        return _volatility(np.abs(numbers), max(step, _MINUTE)) < 0.6
    return np.median(numbers) > 0.005 and not points_of_rates(values, step)


def says_percent(name: object) -> bool:
    return bool(_PERCENT.search(str(name)))


def is_named_as_rate(values: "pd.Series[Any]") -> bool:
    """A bare "rate" may be one of exchange, which is quoted to more places."""
    name, numbers = str(values.name), values.dropna().to_numpy(float)
    if not len(numbers) or np.median(numbers) > 25:
        return False
    is_bare = name.lower() == "rate" and _is_rounded(numbers, 2)
    return (
        is_bare or says_percent(name) or bool(_RATE_CODE.search(name) or _RATE_WORDS.search(name))
    )


def warn_of_units(observes: str, values: "pd.Series[Any] | pd.DataFrame", step: float) -> None:
    """Doubt the unit in which a model is about to take these numbers."""
    if observes == "price" and isinstance(values, pd.Series) and is_named_as_rate(values):
        warn(
            f"{values.name} is named like an interest rate or a percentage, and is taken as a "
            "price: for a rate, choose a model such as vasicek or cir (--model vasicek --percent)"
        )
    # Beyond 100%, each row is met with a message of its own.
    is_small = (
        observes in ("rate", "curve")
        and not (values.abs() > 1).to_numpy(bool, na_value=False).any()
    )
    if is_small and points_of_rates(values, step) >= DOUBTFUL:
        warn_of_percentages()


def warn_of_percentages() -> None:
    warn(
        "the values look like percentages, and are taken as decimals, so that 0.5 is 50%: if they "
        "are percentages, divide by 100 (--percent)"
    )


def _passed(value: float, *marks: float) -> int:
    return sum(bool(value > mark) for mark in marks)


def _volatility(sizes: Array, step: float) -> float:
    """From the mean size of a move, which a few jumps hardly change."""
    return float(sizes.mean() * np.sqrt(np.pi / 2 / step))


def _points_of_digits(values: Array) -> int:
    """Percentages are quoted to two or three places, and decimals need four."""
    if len(values) < _FEWEST_VALUES or len(np.unique(values)) < 3:
        return 0
    return _is_rounded(values, 2) + _is_rounded(values, 3)


def _is_rounded(values: Array, places: int) -> bool:
    return bool(np.allclose(values, values.round(places), rtol=2e-7, atol=1e-12))
