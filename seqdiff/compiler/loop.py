"""Runs formulas over arrays.

Arrays have the shape (groups, lanes), or any shape that broadcasts to it. Lanes are particles or
times, and run in vector registers. Groups are chains, and run one after another. An array with one
lane is shared by all lanes, and what depends on such arrays alone is computed once for each group.

    x = read(values)
    double = Loop(write(values, 2 * x), total(sums, x))
    double()
"""

import ctypes
from collections.abc import Iterable
from typing import NoReturn, TypeAlias

import numpy as np
from numpy.typing import NDArray

from seqdiff.compiler.cache import machine_code
from seqdiff.compiler.expression import Expr, Real, constant, intern, where
from seqdiff.compiler.program import Effect, Program

Array: TypeAlias = NDArray[np.float64]


def read(array: Array) -> Expr:
    """Whatever `array` holds at the moment that the loop runs."""
    _check(array)
    place = ("read", array.ctypes.data, array.shape, array.strides)
    return intern(place, lambda: Expr("read", detail=array, varies=array.shape[-1] > 1))


def read_rows(arrays: Iterable[Array]) -> list[Real]:
    return [read(array) for array in arrays]


def write(target: Array, value: Real) -> Effect:
    """A lane's reads all come before its writes, so a loop may work in place."""
    return Effect("write", target, _real(value))


def write_rows(targets: Iterable[Array], values: Iterable[Real]) -> list[Effect]:
    return [write(target, value) for target, value in zip(targets, values, strict=True)]


def total(target: Array, value: Real) -> Effect:
    return Effect("total", target, _real(value))


def peak(target: Array, value: Real) -> Effect:
    """The largest value over the lanes, passing over NaN."""
    return Effect("peak", target, _real(value))


class Loop:
    """Compiled effects, tied to their arrays. Calling it runs them."""

    def __init__(self, *effects: Effect) -> None:
        self.program = Program(effects)
        arrays = [np.atleast_2d(array) for array in self.program.arrays]
        groups, lanes = np.broadcast_shapes((1, 1), *(array.shape for array in arrays))
        for effect, array in zip(effects, arrays, strict=False):
            _check(effect.target)
            if array.shape != (groups, lanes if effect.action == "write" else 1):
                raise ValueError(f"cannot {effect.action} {groups, lanes} into {array.shape}")
        self._groups, self._capacity = groups, lanes
        places = [(a.ctypes.data, a.strides[0] if len(a) > 1 else 0) for a in arrays]
        self._table = np.array([(groups, lanes), *places], dtype=np.int64)
        self._address = ctypes.c_void_p(self._table.ctypes.data)
        self._run = machine_code(self.program) if groups * lanes * len(effects) else lambda _: None

    def __call__(self) -> None:
        self._run(self._address)

    def use_lanes(self, lanes: int) -> None:
        """Run over the first `lanes` only."""
        if self.program.effects and not 1 <= lanes <= self._capacity:
            raise ValueError(f"the arrays have {self._capacity} lanes, not {lanes}")
        self._table[0, 1] = lanes

    def use_groups(self, groups: int) -> None:
        """Run over the first `groups` only."""
        if not 1 <= groups <= self._groups:
            raise ValueError(f"the arrays have {self._groups} groups, not {groups}")
        self._table[0, 0] = groups

    def __reduce__(self) -> NoReturn:
        raise TypeError("a Loop holds addresses, and must be built again rather than copied")


def _real(value: Real) -> Expr:
    value = constant(value)
    return constant(where(value, 1.0, 0.0)) if value.kind == "flag" else constant(value)


def _check(array: Array) -> None:
    contiguous = array.ndim in (1, 2) and (array.shape[-1] <= 1 or array.strides[-1] == 8)
    if array.dtype != np.float64 or not (contiguous or array.size == 0):
        raise ValueError("a loop takes float64 arrays with one or two axes, contiguous in the last")
