"""From the option columns of a row to what the pricer compares with."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from seqdiff.compiler.loop import Array
from seqdiff.errors import InputError
from seqdiff.kernels.option_misfit import HIGHEST_VOLATILITY
from seqdiff.rows.stamps import show

TERMS = ("option", "strike", "expiry", "is_call")
_COLUMN = re.compile(rf"({'|'.join(TERMS)}|forward)(\d*)")
CARRY = ("rate", "dividend")
OPTION_COLUMNS = "|".join([_COLUMN.pattern, *CARRY])
_LONGEST_EXPIRY = 10.0
LAYOUT = "option1, strike1, expiry1 and is_call1, and so on (sd.option_table makes them)"


class Slot(NamedTuple):
    name: str
    terms: Callable[[Mapping[Any, float]], tuple[float, ...]]
    forward: str


def slots_of(names: tuple[Any, ...]) -> tuple[list[Slot], list[Any]]:
    """Each option among these columns, and all the columns that options use."""
    found = {name: _COLUMN.fullmatch(name) for name in names if isinstance(name, str)}
    require_no_strays(names, whole=False)
    used = [name for name, match in found.items() if match or name in CARRY]
    slots = [match[2] for match in found.values() if match and match[1] == "option"]
    if lacking := [term + slot for slot in slots for term in TERMS if term + slot not in found]:
        raise InputError(f"there is no column {lacking[0]}: options take {LAYOUT}")
    getters = [itemgetter(*(term + slot for term in TERMS)) for slot in slots]
    return [
        Slot(f"option{x}", get, f"forward{x}") for x, get in zip(slots, getters, strict=True)
    ], used


def require_no_strays(names: Iterable[Any], whole: bool) -> None:
    """A single row may keep the terms of an option that has no quote. A `whole` table may not."""
    found = [match for name in names if (match := _COLUMN.fullmatch(str(name)))]
    slots = {match[2] for match in found if match[1] == "option"}
    for match in found:
        if match[2] not in slots and (whole or not match[2]):
            raise InputError(f"the column {match[0]} belongs to no option: options take {LAYOUT}")


def options_of(
    row: Mapping[Any, float], slots: list[Slot], price: float, carry: tuple[float, ...], time: Any
) -> Array | None:
    """Calls and puts alike become time values, in units of at-the-money volatility."""
    rate, dividend = carry
    if not max(abs(rate), abs(dividend)) < 1:
        raise InputError(
            f"the rate and the dividend yield at {show(time)} must be decimals, such as 0.02"
        )
    found = []
    for slot in slots:
        premium, strike, expiry, is_call = slot.terms(row)
        if premium != premium:
            continue
        forward = row.get(slot.forward, math.nan)
        if fault := _fault(premium, strike, expiry, is_call, forward):
            raise InputError(f"{slot.name} at {show(time)} {fault}")
        if forward != forward:
            forward = price * math.exp((rate - dividend) * expiry)
        intrinsic = max((forward - strike) * (1 if is_call else -1), 0.0)
        value = (premium * math.exp(rate * expiry) - intrinsic) / forward
        value /= math.sqrt(expiry / (2 * math.pi))
        if fault := _doubt(value, strike / forward, forward / price):
            raise InputError(
                f"{slot.name} at {show(time)}, priced {premium:g} and struck at {strike:g} "
                f"with the underlying at {price:g}, {fault}"
            )
        found.append((math.log(strike / forward), expiry, value))
    return np.array(found).T if found else None


def _fault(premium: float, strike: float, expiry: float, is_call: float, forward: float) -> str:
    if not 0 <= premium < math.inf:
        return f"has the price {premium:g}: give NaN where there is no quote"
    if not 0 < strike < math.inf or forward <= 0 or forward == math.inf:
        return "needs a positive strike, and a positive forward if it has one"
    if not 0 < expiry <= _LONGEST_EXPIRY:
        return f"has the expiry {expiry:g}: give the years left, such as 30 / 365"
    return (
        "" if is_call in (0, 1) else f"has is_call={is_call:g}: give 1 for a call and 0 for a put"
    )


def _doubt(value: float, moneyness: float, carry: float) -> str:
    if not (0.02 < moneyness < 50 and 0.1 < carry < 10):
        return "is in other units than the underlying"
    if value > 0.8 * HIGHEST_VOLATILITY:
        return "implies a volatility beyond 240%: check its units, its expiry and is_call"
    # A pricing error may take a quote a little under its worth at once.
    return "is far below what exercise would pay: check is_call" if value < -0.1 else ""
