"""Writes a formula as a sum of terms, each a coefficient times a function of chosen leaves alone.

With the data as the leaves, this finds sufficient statistics. With parameters as the leaves, it
finds the conjugate families that they belong to.
"""

from collections.abc import Collection
from typing import TypeAlias

from seqdiff.compiler.expression import Expr, Real, exp, is_zero, log, plain, sqrt, walk, where

# A product of whole powers of formulas, each named by its place in `Separation.atoms`.
Monomial: TypeAlias = tuple[tuple[int, int], ...]
Terms: TypeAlias = dict[Monomial, Real]
CONSTANT: Monomial = ()


class InseparableError(Exception):
    """`part` of the formula mixes the leaves with other things in a way that does not factor."""

    def __init__(self, part: Expr) -> None:
        self.part = part


class Separation:
    def __init__(
        self,
        formula: Real,
        leaves: Collection[Expr],
        others: Collection[Expr],
        open_sums: bool = False,
    ) -> None:
        """What depends on `leaves` and not on `others` may be taken whole, as an atom.

        A sum of that kind is kept whole unless `open_sums`, since a difference of two nearby
        states would lose its digits if it were multiplied out.
        """
        self._opened = ("mul", "neg", "div", "log", *(["add"] if open_sums else []))
        self.atoms: list[Expr] = []
        self._places: dict[Expr, int] = {}
        self._inner, self._outer = set(leaves), set(others)
        for x in walk([formula]):
            for group in (self._inner, self._outer):
                if any(arg in group for arg in x.args):
                    group.add(x)
        self._done: dict[Expr, Terms] = {}
        self.terms: Terms = self._expand(formula) if isinstance(formula, Expr) else {(): formula}

    def monomial(self, *powers: tuple[Expr, int]) -> Monomial:
        for atom, _ in powers:
            if atom not in self._places:
                self._places[atom] = len(self.atoms)
                self.atoms.append(atom)
        return tuple(sorted((self._places[atom], power) for atom, power in powers))

    def formula(self, monomial: Monomial) -> Real:
        above, below = 1.0, 1.0
        for place, power in monomial:
            factor = self.atoms[place] ** abs(power)
            above, below = (above * factor, below) if power > 0 else (above, below * factor)
        return above * (1 / below)

    def log_of(self, atom: Expr) -> Monomial:
        return self.monomial((log(abs(atom)), 1))

    def _expand(self, x: Expr) -> Terms:
        if x not in self._done:
            self._done[x] = self._terms_of(x) if x in self._inner else {(): plain(x)}
        return self._done[x]

    def _terms_of(self, x: Expr) -> Terms:
        whole = x not in self._outer
        if whole and x.op not in self._opened:
            return {self.monomial((x, 1)): 1.0}
        if x.op == "where" and x.args[0] not in self._outer:
            yes, no = (
                {self.monomial((where(x.args[0], *ends), 1)): 1.0}
                for ends in ((1.0, 0.0), (0.0, 1.0))
            )
            return _sum(
                _product(yes, self._expand(x.args[1])), _product(no, self._expand(x.args[2]))
            )
        if x.op not in ("add", "neg", "mul", "div", "log", "abs", "sqrt", "exp"):
            raise InseparableError(x)
        args = x.args[0].args if x.op == "log" and x.args[0].op == "abs" else x.args
        parts = [self._expand(arg) for arg in args]
        match x.op:
            case "add":
                return _sum(*parts)
            case "neg":
                return _product({(): -1.0}, parts[0])
            case "mul":
                return _product(*parts)
            case "exp":
                inner = {key: c for key, c in parts[0].items() if key}
                if not any(isinstance(c, Expr) and c in self._outer for c in walk(inner.values())):
                    power = sum(c * self.formula(key) for key, c in inner.items())
                    return {self.monomial((exp(power), 1)): exp(parts[0].get((), 0.0))}
                raise InseparableError(x)
        if len(parts[-1]) != 1:
            if whole:
                return {self.monomial((x, 1)): 1.0}
            raise InseparableError(x)
        return self._of_one_term(x.op, parts[0], *next(iter(parts[-1].items())))

    def _of_one_term(self, op: str, first: Terms, key: Monomial, coefficient: Real) -> Terms:
        if op == "div":
            return _product(first, {tuple((at, -power) for at, power in key): 1 / coefficient})
        if op == "log":
            logs = {self.log_of(self.atoms[at]): float(power) for at, power in key}
            return _sum(logs, {(): log(abs(coefficient))})
        if op == "abs":
            sizes = [{self.monomial((abs(self.atoms[at]), power)): 1.0} for at, power in key]
            return _product({(): abs(coefficient)}, *sizes)
        return {self.monomial((sqrt(abs(self.formula(key))), 1)): sqrt(abs(coefficient))}


def _sum(*sums: Terms) -> Terms:
    result: Terms = {}
    for terms in sums:
        for key, coefficient in terms.items():
            result[key] = result.get(key, 0.0) + coefficient
    return {key: coefficient for key, coefficient in result.items() if not is_zero(coefficient)}


def _product(result: Terms, *factors: Terms) -> Terms:
    for factor in factors:
        result = _sum(
            *({_times(a, b): x * y} for a, x in result.items() for b, y in factor.items())
        )
    return result


def _times(first: Monomial, second: Monomial) -> Monomial:
    powers = dict(first)
    for place, power in second:
        powers[place] = powers.get(place, 0) + power
    return tuple(sorted((place, power) for place, power in powers.items() if power))
