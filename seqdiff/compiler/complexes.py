"""Complex numbers as pairs of formulas, with the trigonometry that they need."""

import math
from dataclasses import dataclass
from typing import Self

from seqdiff.compiler.elementary import polynomial, rounded
from seqdiff.compiler.expression import Real, exp, log, sqrt, where

_PI_HIGH = float.fromhex("0x1.921fb54400000p+1")  # few enough bits that k times it is exact
_PI_LOW = float.fromhex("0x1.0b4611a626331p-33")


def cos_and_sin(x: Real) -> tuple[Real, Real]:
    turns = rounded(x * (1 / math.pi))
    rest = x - turns * _PI_HIGH - turns * _PI_LOW
    sign, square = 1 - 2 * abs(turns - 2 * rounded(0.5 * turns)), rest * rest
    cos, sin = ([(-1) ** k / math.factorial(2 * k + odd) for k in range(10)] for odd in (0, 1))
    return sign * polynomial(cos, square), sign * rest * polynomial(sin, square)


@dataclass(frozen=True)
class Complex:
    real: Real
    imag: Real = 0.0

    # Or numpy's scalars would take this for an array.
    __array_ufunc__ = None

    @classmethod
    def of(cls, x: Real) -> Self:
        return x if isinstance(x, cls) else cls(x)

    def __add__(self, other: Real) -> "Complex":
        other = Complex.of(other)
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: Real) -> "Complex":
        return self + Complex.of(other) * -1.0

    def __mul__(self, other: Real) -> "Complex":
        other = Complex.of(other)
        return Complex(
            self.real * other.real - self.imag * other.imag,
            self.real * other.imag + self.imag * other.real,
        )

    def __truediv__(self, other: "Complex") -> "Complex":
        scale = 1 / other.squared_size()
        return self * Complex(other.real * scale, -other.imag * scale)

    def squared_size(self) -> Real:
        return self.real * self.real + self.imag * self.imag

    def exp(self) -> "Complex":
        return Complex(*cos_and_sin(self.imag)) * Complex(exp(self.real))

    def sqrt(self) -> "Complex":
        """For a positive real part."""
        real = sqrt(0.5 * (sqrt(self.squared_size()) + self.real))
        return Complex(real, 0.5 * self.imag / real)

    def log(self) -> "Complex":
        """The principal value."""
        # Halving the angle twice brings its tangent within easy reach of the series.
        half = self.imag / (sqrt(self.squared_size()) + abs(self.real))
        quarter = half / (1 + sqrt(1 + half * half))
        series = [4 * (-1) ** k / (2 * k + 1) for k in range(20)]
        angle = quarter * polynomial(series, quarter * quarter)
        behind = where(self.imag < 0, -math.pi, math.pi) - angle
        return Complex(0.5 * log(self.squared_size()), where(self.real < 0, behind, angle))
