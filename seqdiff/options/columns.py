"""What vendors call the columns of an option chain, and how they spell the cells."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from seqdiff.errors import InputError
from seqdiff.options.expiries import years_to_expiry

# In order of preference, as letters and digits. Cboe's quotes at 15:45 are firmer than its last.
_NAMES = {
    "time": "quotedatetime quotetime quotedate datadate tradedate datetime timestamp date time",
    "expiry": "expiration expirationdate expiry expirydate exdate expiredate expdate expirdate "
    "maturitydate maturity yearstoexpiry years ttm",
    "days": "dte daystoexpiry daystoexpiration daystomaturity days",
    "strike": "strike strikeprice exerciseprice",
    "type": "optiontype cpflag callput putcall iscall right cp type",
    "bid": "bid bestbid bidprice bid1545 bideod",
    "ask": "ask bestoffer bestask askprice offer ask1545 askeod",
    "premium": "premium optionprice mid midprice mark markprice settle settlement price",
    "underlying": "underlyinglast underlyingprice underlyingclose activeunderlyingprice "
    "activeunderlyingprice1545 spot spotprice stockprice indexprice underlying",
    "underlying_bid": "underlyingbid underlyingbid1545 underlyingbideod",
    "underlying_ask": "underlyingask underlyingask1545 underlyingaskeod",
    "symbol": "underlyingsymbol underlyingticker ticker secid underlying symbol",
    "root": "root amsettlement",
    "settlement": "amsettlement settlementtype",
    "contract": "optionroot optionsymbol contractsymbol symbol",
}
_IS_CALL = {"c": 1.0, "call": 1.0, "calls": 1.0, "ce": 1.0}
_IS_CALL |= {"p": 0.0, "put": 0.0, "puts": 0.0, "pe": 0.0}
_FLAGS = {"1": 1.0, "1.0": 1.0, "true": 1.0, "0": 0.0, "0.0": 0.0, "false": 0.0}
_LACKING = {
    "time": "the time of each quote, such as quote_date (a last trade's date will not do)",
    "expiry days": "the expiry, such as expiration",
    "strike": "the strike",
    "type": "call or put, such as option_type",
    "bid premium": "the bid and the ask, or the premium",
}
_OFFSET = r":\d\d(?:\.\d+)? ?(Z|UTC|[-+]\d\d(?::?\d\d)?)$"


def roles_of(names: Iterable[Any]) -> dict[str, Any]:
    """The column for each role that has one. One called underlying may get two: its cells tell."""
    by_key = {_key(name): name for name in reversed(list(names))}
    found = {
        role: [by_key[x] for x in keys.split() if x in by_key] for role, keys in _NAMES.items()
    }
    return {role: columns[0] for role, columns in found.items() if columns}


def is_chain(names: Iterable[Any]) -> bool:
    keys = set(map(_key, names))
    roles = roles_of(keys)
    has_terms = bool(roles.keys() & {"expiry", "days", "type"}) or "contractsymbol" in keys
    return "strike" in roles and has_terms and not {"option", "iscall"} <= keys


def standard_chain(chain: pd.DataFrame, given: Mapping[str, str]) -> pd.DataFrame:
    """With the columns time, expiry in years, root, strike, is_call, bid, ask and underlying."""
    cells = _cells(chain, given)
    times = _times(cells["time"])
    if times.isna().any():
        raise InputError(f"a quote has no {cells['time'].name}: drop its row")
    sides = ("bid", "ask") if "bid" in cells else ("premium", "premium")
    return pd.DataFrame(
        {
            "time": times,
            "expiry": _years_left(cells, times),
            "root": cells["root"].astype(str).fillna("") if "root" in cells else "",
            "strike": _numbers(cells["strike"]),
            "is_call": _is_call(cells["type"]),
            "bid": _numbers(cells[sides[0]]),
            "ask": _numbers(cells[sides[1]]),
            "underlying": _underlying(cells),
        }
    )


def _key(name: Any) -> str:
    return "".join(filter(str.isalnum, str(name).casefold()))


def _cells(chain: pd.DataFrame, given: Mapping[str, str]) -> dict[str, "pd.Series[Any]"]:
    if not isinstance(chain, pd.DataFrame) or chain.empty:
        raise InputError("a chain is a DataFrame with a row for each contract and time")
    if chain.columns.has_duplicates:
        raise InputError(f"two columns are called {chain.columns[chain.columns.duplicated()][0]}")
    if isinstance(chain.index, pd.DatetimeIndex) and chain.index.name is None:
        chain = chain.rename_axis("time")
    chain = chain.reset_index(drop=any(x is None or x in chain for x in chain.index.names))
    for role, name in given.items():
        if role not in _NAMES:
            raise InputError(f"columns has no role {role}; there are {', '.join(_NAMES)}")
        if name not in chain:
            raise InputError(f"the chain has no column {name}")
    roles = roles_of(x for x in chain if x not in given.values()) | dict(given)
    for preferred, other in (("days", "expiry"), ("premium", "bid")):
        if preferred in given and other not in given:
            roles.pop(other, None)
    if "ask" not in roles:
        roles.pop("bid", None)
    if "underlying" in roles and roles["underlying"] == roles.get("symbol"):
        is_price = pd.to_numeric(chain[roles["symbol"]], errors="coerce").notna().any()
        del roles["symbol" if is_price else "underlying"]
    if lacking := [what for any_of, what in _LACKING.items() if not roles.keys() & any_of.split()]:
        raise InputError(f"the option chain has no column for {'; nor for '.join(lacking)}")
    cells = {role: chain[name] for role, name in roles.items()}
    if "symbol" in cells:
        _require_one_underlying(cells["symbol"], cells["strike"])
    return cells


def _require_one_underlying(symbols: "pd.Series[Any]", strikes: "pd.Series[Any]") -> None:
    """A column that names each contract has one strike for each name."""
    counts = strikes.groupby(symbols).nunique()
    if len(counts) > 1 and counts.max() > 1:
        shown = ", ".join(repr(str(x)) for x in counts.index[:5])
        raise InputError(f"the chain is of several underlyings ({shown}): choose one (--symbol)")


def _numbers(cells: "pd.Series[Any]") -> "pd.Series[float]":
    try:
        numbers = pd.to_numeric(cells).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{cells.name} must hold numbers: {error}") from None
    return numbers.where(np.isfinite(numbers))


def _times(cells: "pd.Series[Any]") -> "pd.Series[Any]":
    """Dates, or else plain numbers."""
    if pd.api.types.is_numeric_dtype(cells):
        if not cells.dropna().between(19000101, 22000101).all():
            return cells
        cells = cells.astype("Int64").astype("string")
    if not pd.api.types.is_datetime64_any_dtype(cells):
        written = pd.Series(cells.dropna().unique()).astype(str).str.strip()
        offsets = written.str.extract(_OFFSET, expand=False)
        if offsets.nunique(dropna=False) > 1:
            return _across_offsets(cells, not offsets.hasnans)
    for spellings in (["ISO8601"], ["%m/%d/%Y", "%d/%m/%Y"]):
        tried = [pd.to_datetime(cells, format=x, errors="coerce") for x in spellings]
        if len(fitting := [x for x in tried if x.count() == cells.count()]) == 1:
            return fitting[0]
    raise InputError(
        f"the dates in {cells.name}, such as {cells.iloc[0]!r}, cannot be read in just one way: "
        "convert them with pd.to_datetime"
    )


def _across_offsets(cells: "pd.Series[Any]", all_have_one: bool) -> "pd.Series[Any]":
    """Stamps on both sides of a change of the clocks, which only UTC can hold together."""
    stamps = pd.to_datetime(cells, format="ISO8601", errors="coerce", utc=True)
    if not all_have_one or stamps.count() < cells.count():
        raise InputError(
            f"some times in {cells.name} state an offset from UTC, and others do not or are not "
            "ISO 8601: write them all like 2024-03-08T15:45:00-05:00"
        )
    local = pd.to_datetime(cells.astype("string").str[:10], format="ISO8601", errors="coerce")
    are_dates = cells.dropna().astype(str).str[11:16].eq("00:00").all()
    return local if are_dates else stamps


def _years_left(cells: Mapping[str, "pd.Series[Any]"], times: "pd.Series[Any]") -> Any:
    if "expiry" not in cells:
        return _numbers(cells["days"]) / 365
    ends, name = _times(cells["expiry"]), cells["expiry"].name
    if pd.api.types.is_numeric_dtype(ends):
        if ends.max() > 10 or ((ends.dropna() % 1 == 0).all() and "years" not in _key(name)):
            raise InputError(f"{name} must hold dates or years: call a column of days dte")
        return ends
    if pd.api.types.is_numeric_dtype(times):
        raise InputError(f"{name} holds dates, so {times.name} must too")
    return years_to_expiry(times, ends, cells)


def _is_call(cells: "pd.Series[Any]") -> "pd.Series[float]":
    # Under any other name, 1 could stand for either.
    known = _IS_CALL | (_FLAGS if _key(cells.name) == "iscall" else {})
    spelled = {x: known.get(str(x).strip().casefold()) for x in cells.dropna().unique()}
    if unknown := [x for x, is_call in spelled.items() if is_call is None]:
        raise InputError(
            f"{cells.name} holds {str(unknown[0])!r}: write call and put, or 1 and 0 in a column "
            "is_call"
        )
    return cells.map(spelled).astype(float)


def _underlying(cells: Mapping[str, "pd.Series[Any]"]) -> Any:
    for roles in (["underlying"], ["underlying_bid", "underlying_ask"]):
        if all(role in cells for role in roles):
            sides = pd.concat([_numbers(cells[role]) for role in roles], axis=1)
            if (prices := sides.where(sides > 0).mean(axis=1, skipna=False)).notna().any():
                return prices
    return np.nan
