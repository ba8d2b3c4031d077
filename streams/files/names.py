"""What the usual column names mean."""

import re
import unicodedata


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# In order of preference. Exchange feeds have T for the trade's time, and E for the message's.
TIME_NAMES = _names(
    "datetime timestamp date time T ts tradetime tradedate quotedate observationdate timeperiod "
    "opentime transacttime unix unixtime epoch dt datum zeit uhrzeit fecha hora data heure ora "
    "дата время 日期 时间 日付 E t period month day year years"
)
PLAIN_TIME_NAMES = _names("time timestamp datetime date")
CALENDAR_PARTS = (_names("year yr yyyy jahr"), _names("month mon mo monat"), _names("day dd tag"))
CLOCK_PARTS = (
    _names("hour hours hr hh"),
    _names("minute minutes min"),
    _names("second seconds sec"),
)
CLOCK_NAMES = _names("time tradetime timeofday hhmm hhmmss zeit uhrzeit hora heure ora время 时间")

# Tiers in order of preference. Two columns in one tier are ambiguous.
VALUE_TIERS = (
    _names("observed"),
    _names(
        "adjclose adjustedclose closeadj closeadjusted adjcloseprice adjustedcloseprice adjusted"
    ),
    _names(
        "close closelast closeprice closingprice closing schluss schlusskurs cloture cierre "
        "chiusura fechamento slot slotkoers zamkniecie закрытие 收盘 收盘价 終値 종가"
    ),
    _names("price tradeprice prc kurs preis prix cours precio prezzo preco koers цена"),
    _names("last lastprice pxlast lasttrade zuletzt letzter dernier ultimo"),
    _names("settle settlement settleprice settlementprice"),
    _names("mid midprice midpoint midclose"),
)
FALLBACK_VALUE_TIERS = (_names("value obsvalue wert valeur valor"), _names("rate yield nav"))
BID_NAMES = _names("bid bidprice bestbid bestbidprice bidpx pxbid bidclose closebid geld bp")
ASK_NAMES = _names(
    "ask askprice bestask bestaskprice askpx pxask askclose closeask offer ofr brief ap"
)
SYMBOL_NAMES = _names(
    "symbol symbols sym ticker tic productid instrumentid instid isin cusip ric permno secid "
    "optionroot seriesid"
)
# These can head numbers of another meaning, so they count only over text.
TEXT_SYMBOL_NAMES = _names("product instrument pair currencypair security stock asset contract s S")

_TIME_WORDS = {"date", "time", "timestamp", "datetime", "ts", "epoch", "unix"}
_MATURITY_WORDS = {"maturity", "maturities", "tenor", "term", "laufzeit"}
_PATH_DOT = re.compile(r"(?<!\d)\.|\.(?!\d)")
_OTHER_TIME_WORD = re.compile(
    r"expir|matur|settle|deliver|realtime|updated|download|exdate|logtime"
)
_QUANTITY_WORDS = set(
    _names("volume vol tickvol volumen size qty quantity shares count trades id flag flags index")
)
_DERIVED_WORDS = _QUANTITY_WORDS | set(
    _names("prev previous change chg pct return log open high low bid ask strike time date to")
)
_NUMBERING_OR_UNIT = re.compile(r"^\d+\. | ?[(\[].*[)\]]$")
_LONGEST_NAME = 200
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[^\W\d_]+")


def words(name: str) -> list[str]:
    """The words of a name, in lower case and without accents."""
    bare = "".join(c for c in unicodedata.normalize("NFD", name) if not unicodedata.combining(c))
    return [word.lower() for word in _WORD.findall(unicodedata.normalize("NFC", bare))]


def key(name: str) -> str:
    """A name as the lists above spell it. A single letter keeps its case, as feeds use both."""
    bare = _NUMBERING_OR_UNIT.sub("", name[:_LONGEST_NAME])
    is_maturity = bare[:1].isdigit()  # "1 Yr" is no column of years
    return bare if len(bare) == 1 or is_maturity else "".join(words(bare))


def is_time_name(name: str) -> bool:
    return key(name) in TIME_NAMES or not _TIME_WORDS.isdisjoint(words(name))


def is_other_time_name(name: str) -> bool:
    """Whether a name is that of a date other than the observation's, such as an expiry."""
    return _OTHER_TIME_WORD.search(key(name)) is not None


def is_maturity_name(name: str) -> bool:
    found = words(name)
    return "date" not in found and not _MATURITY_WORDS.isdisjoint(found)


def last_step(path: str) -> str:
    """The end of a dotted path. A point between digits, as in yields.0.5, is a decimal mark."""
    return _PATH_DOT.split(path)[-1]


def is_quantity_name(name: str) -> bool:
    found = words(name)
    return bool(found) and set(found) <= _QUANTITY_WORDS | {"trade", "total", "tick", "real"}


def mentions(name: str, tier: tuple[str, ...]) -> bool:
    """Whether a longer name such as AAPL.Close holds one of these names and means it."""
    found = words(name)
    pairs = map(str.__add__, found, found[1:])
    return _DERIVED_WORDS.isdisjoint(found) and any(word in tier for word in (*found, *pairs))


def is_known(name: str) -> bool:
    """Whether a cell is likely to belong to a header."""
    tiers = (*VALUE_TIERS, *FALLBACK_VALUE_TIERS, BID_NAMES, ASK_NAMES, TIME_NAMES)
    return len(name) > 1 and any(key(name) in tier for tier in tiers)
