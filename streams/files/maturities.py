"""The maturities of a yield curve, from the names of its columns."""

import math
import re
from dataclasses import dataclass

from streams.errors import ReadError, listing, quoted
from streams.files import names
from streams.files.columns import Column, table_columns
from streams.files.options import ReadOptions
from streams.files.table import Table

_IN_A_YEAR = {"days": 365, "weeks": 365 / 7, "months": 12, "years": 1, "hundredths": 100}
_UNIT_WORDS = {
    word: unit
    for unit, words in {
        "days": "d day days",
        "weeks": "w wk wks week weeks",
        "months": "m mo mos mth mths month months monat monate mois",
        "years": "y yr yrs year years j jahr jahre an ans 年",
    }.items()
    for word in words.split()
}
_NUMBER = r"\d{1,5}(?:[.,]\d+)?"
_TERM = re.compile(
    rf"(?<![\d,])(?<!\d[-_/.])(?<!^\.)(?<![\W_]\.)({_NUMBER})[-_ .]?[(\[]?([^\W\d_]+)"
)
_UNIT_FIRST = re.compile(rf"([^\W\d_]+)[-_ ]?({_NUMBER})")
_BARE = re.compile(rf"(?:X|maturity|mat|tenor|tau|yield|y|m|r)?[-_ ]?({_NUMBER})", re.IGNORECASE)
_CODES = [
    (re.compile(pattern, re.IGNORECASE), unit, kind)
    for pattern, unit, kind in (
        (r"SVENY(\d\d)", "years", "zero"),
        (r"SVENPY(\d\d)", "years", "par"),
        (r"(?:.*/)?RIFLGFCM(\d\d)_N\.\w+", "months", "par"),
        (r"(?:.*/)?RIFLGFCY(\d\d)_N\.\w+", "years", "par"),
        (r"[DW]?GS(\d\d?)MO?", "months", "par"),
        (r"[DW]?GS(\d\d?)(?:YR)?", "years", "par"),
        (r"TCMNOM_?M(\d\d?)", "months", "par"),
        (r"TCMNOM_?Y(\d\d?)", "years", "par"),
        (r"ZC(\d{3,4})YR", "hundredths", "zero"),
        (r"BC_(\d\d?)MONTH", "months", "par"),
        (r"BC_(\d\d?)YEAR", "years", "par"),
        (r"(?:[DW]?FII|TCMII_?Y|TC_)(\d\d?)(?:YEAR)?", "years", "par"),
        (r"(?:.*/)?RIFLGFCY(\d\d)_XII_N\.\w+", "years", "par"),
    )
]
_TREASURY = re.compile(r"[\d.]+ (?:Mo|Yr|YR)|1\.5 Month")
_KIND_WORDS = {"zero": {"zero", "spot", "zc"}, "par": {"par", "cmt"}}
_BILL = re.compile(r"discount|^[DW]?TB\d|RIFSGFS", re.IGNORECASE)
_REAL = re.compile(r"^[DW]?FII\d|TCMII|^TC_|_XII_|inflation", re.IGNORECASE)
_NOT_A_YIELD = re.compile(r"forward|fwd|spread|change|chg|return|vol|SVEN\d?F", re.IGNORECASE)
_STATED_UNIT = re.compile(
    r"(?:\b(?:maturit(?:y|ies)|tenors?|terms?)(?:\W+(?:is|are|in)\b){0,2}[\W_]+|^\W*)"
    r"(days|weeks|months|years)(?:\W*$|(?<=\w)[.,;)])",
    re.IGNORECASE,
)
_LONGEST_YEARS = 100


@dataclass(frozen=True)
class Maturities:
    columns: tuple[Column, ...]
    years: tuple[float, ...]
    kind: str | None
    assumptions: tuple[str, ...]


@dataclass(frozen=True)
class _Term:
    length: float
    unit: str | None
    kind: str | None = None
    is_code: bool = False

    def years(self, usual_unit: str) -> float:
        return self.length / _IN_A_YEAR[self.unit or usual_unit]


def shows_maturities(table: Table, options: ReadOptions) -> bool:
    columns = table_columns(table)
    if options.maturities or options.maturity_unit:
        return True
    if any(column.is_called(tier) for column in columns for tier in names.VALUE_TIERS):
        return False  # prices, beside such columns as a 50-day average
    terms = _terms(columns).values()
    lengths = {(term.length, term.unit) for term in terms}
    if any(term.unit for term in terms):
        return len(lengths) > 1
    return len(lengths) > 2 and not _merely_count([term.length for term in terms])


def is_maturity(text: str) -> bool:
    return (_stated_term(text) or _bare_term(text)) is not None


def choose_maturities(
    columns: list[Column], titles: tuple[str, ...], options: ReadOptions
) -> Maturities:
    terms = _terms(columns)
    if not terms:
        raise ReadError(
            f"none of {listing(column.name for column in columns)} names a maturity; "
            "head the columns like 3M and 10Y"
        )
    notes = []
    if bills := [column.name for column in terms if any(map(_BILL.search, column.labels))]:
        fault = f"{listing(bills)} are on a discount basis, which understates a yield"
        if not options.maturities:
            raise ReadError(
                f"{fault}; give coupon-equivalent or constant-maturity yields, or name the "
                "columns with --maturities to take them as they are"
            )
        notes.append(fault)
    # A publisher's whole table has other things beside its curve: TAU1, or 3-month paper.
    if sum(term.is_code for term in terms.values()) > 1:
        terms = {column: term for column, term in terms.items() if term.is_code}
    # Beside 3M and 10Y, x1 and x2 are something else, such as a model's factors.
    stated = {column: term for column, term in terms.items() if term.unit}
    numbered = [term.length for c, term in terms.items() if c not in stated and c.name[0].isalpha()]
    if len(stated) > 1 and len(stated) + len(numbered) == len(terms) and _merely_count(numbered):
        terms = stated
    kinds = {term.kind for term in terms.values()}
    if kinds >= {"zero", "par"}:
        terms = {column: term for column, term in terms.items() if term.kind == "zero"}
        kinds = {"zero"}
    if unused := [c.name for c in columns if c not in terms and c.is_numeric]:
        notes.append(f"left out of the curve: {listing(unused)}")
    unit = options.maturity_unit or "years"
    bare = sorted(term.length for term in terms.values() if term.unit is None)
    if bare and options.maturity_unit is None:
        unit = _unit_in_titles(titles) or _evident_unit(bare)
        notes.append(
            f"maturities {bare[0]:g} to {bare[-1]:g} taken as {unit} (--maturity-unit changes this)"
        )
    by_years: dict[float, Column] = {}
    for column, term in terms.items():
        years = term.years(unit)
        if years > _LONGEST_YEARS:
            raise ReadError(
                f"{quoted(column.name)} would be a maturity of {years:g} years; "
                "rename the column, or see --maturity-unit"
            )
        if (twin := by_years.setdefault(years, column)) is not column:
            raise ReadError(
                f"{quoted(twin.name)} and {quoted(column.name)} have the same maturity; keep one "
                "curve in the file, or give --symbol a word that only its columns have"
            )
    chosen = sorted(_wanted(options.maturities, by_years) if options.maturities else by_years)
    kind = kinds.pop() if len(kinds) == 1 else None
    return Maturities(tuple(by_years[years] for years in chosen), tuple(chosen), kind, tuple(notes))


def _terms(columns: list[Column]) -> dict[Column, _Term]:
    found = {}
    for column in columns:
        labels = [*column.own_names, *column.labels]
        if (column.examples and not column.is_numeric) or any(map(_NOT_A_YIELD.search, labels)):
            continue
        stated = filter(None, map(_stated_term, labels))
        term = max(stated, key=lambda term: term.is_code, default=None)
        # Lower header rows hold multipliers, so only a column's own name can be a bare number.
        term = term or next(filter(None, map(_bare_term, column.own_names)), None)
        if term and term.length > 0:
            found[column] = term
    for other_curve in (_BILL, _REAL):
        usual = {c: x for c, x in found.items() if not any(map(other_curve.search, c.labels))}
        found = usual or found
    return found


def _stated_term(label: str) -> _Term | None:
    for pattern, unit, kind in _CODES:
        if match := pattern.fullmatch(label):
            return _Term(float(match[1]), unit, kind, is_code=True)
    parts = [
        _Term(_number(length), _UNIT_WORDS[word.lower()])
        for length, word in _TERM.findall(label)
        if word.lower() in _UNIT_WORDS
    ]
    if [part.unit for part in parts] == ["years", "months"]:  # 1Y6M
        parts = [_Term(12 * parts[0].length + parts[1].length, "months")]
    if len(parts) == 1:
        return _Term(parts[0].length, parts[0].unit, _stated_kind(label))
    # A lone letter in front, as in y12, may stand for yield or maturity as well as for a unit.
    if (match := _UNIT_FIRST.fullmatch(label)) and len(match[1]) > 1:
        named_unit = _UNIT_WORDS.get(match[1].lower())
        return _Term(_number(match[2]), named_unit) if named_unit else None
    return None


def _bare_term(label: str) -> _Term | None:
    match = _BARE.fullmatch(label)
    return _Term(_number(match[1]), None) if match else None


def _stated_kind(label: str) -> str | None:
    if _TREASURY.fullmatch(label) or re.search("constant maturity|coupon equiv", label.lower()):
        return "par"
    words = names.words(label)
    return next((kind for kind, known in _KIND_WORDS.items() if not known.isdisjoint(words)), None)


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _merely_count(lengths: list[float]) -> bool:
    """Whether the names are 1, 2, 3, as a program numbers columns of anything."""
    return lengths == list(range(1, len(lengths) + 1))


def _unit_in_titles(titles: tuple[str, ...]) -> str | None:
    """As in "Maturity (months)", or "years:" in the corner."""
    units = {unit.lower() for title in titles for unit in _STATED_UNIT.findall(title[:500])}
    return units.pop() if len(units) == 1 else None


def _evident_unit(lengths: list[float]) -> str:
    """The unit of bare numbers, where the market's usual maturities fit only one."""
    longest, present = lengths[-1], set(lengths)
    if lengths[0] < 1 and longest <= 50:
        return "years"
    in_whole_years = all(length % 6 == 0 for length in lengths if length > 24)
    if 36 <= longest <= 600 and present & {12, 24} and longest % 12 == 0 and in_whole_years:
        return "months"
    if longest <= 50 and present >= {2, 5, 10} and not _merely_count(lengths) and 12 not in present:
        return "years"
    if longest in (60, 120, 240, 360) and _merely_count(lengths):
        return "months"
    raise ReadError(
        f"the maturities {lengths[0]:g} to {longest:g} state no unit; "
        "give --maturity-unit days, weeks, months or years"
    )


def _wanted(choice: str, available: dict[float, Column]) -> set[float]:
    """From a list of maturities, names and ranges, such as 3M,1Y..5Y,SVENY10."""
    chosen: set[float] = set()
    for item in map(str.strip, choice.split(",")):
        low, is_range, high = item.partition("..")
        shortest = _years(low, available) if low or not is_range else 0
        longest = (_years(high, available) if high else math.inf) if is_range else shortest
        found = {years for years in available if shortest * 0.995 <= years <= longest * 1.005}
        if not found:
            raise ReadError(
                f"no column has the maturity {quoted(item)}; give --maturities some of "
                + listing(column.name for column in available.values())
            )
        chosen |= found
    return chosen


def _years(text: str, available: dict[float, Column]) -> float:
    """A column's name wins, and any other bare number is in years."""
    for years, column in available.items():
        if column.name == text.strip():
            return years
    term = _stated_term(text.strip()) or _bare_term(text.strip())
    if term is None:
        raise ReadError(f"{quoted(text)} is not a maturity; give --maturities such as 3M,1Y..5Y")
    return term.years("years")
