"""Weights that turn a transform into an option's time value, by the integral of Lewis (2001).

The transform is smooth in the log of its frequency, so it is interpolated on panels that double in
length, and the strike's oscillation is integrated exactly (Filon, 1928). One grid then serves every
strike, variance and parameter. Frequencies are scaled by the root of the expiry.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from seqdiff.compiler.loop import Array
from seqdiff.compiler.sequential import sequential

_EDGES = np.append(0.0, 0.25 * 2.0 ** np.arange(14))
# For a volatility near zero, or jumps of nearly one size, whose transforms fade late or ripple.
_FINE_EDGES = np.append(0.0, 2.0 ** np.append(np.arange(-4, 14, 1 / 16), np.arange(14, 30)))
# Black-Scholes at this volatility is subtracted, which removes the integrand's poles.
_CONTROL = 0.3


class Rule(NamedTuple):
    middles: Array
    halves: Array
    # Shaped (panels, order).
    frequencies: Array
    # From a panel's Legendre moments to the weights of its points.
    spread: Array


@cache
def rule(order: int, is_fine: bool = False) -> Rule:
    """`order` is a multiple of 4."""
    points, weights = legendre.leggauss(order)
    edges = _FINE_EDGES if is_fine else _EDGES
    middles, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    spread = legendre.legvander(points, order - 1).T * np.outer(2 * np.arange(order) + 1, weights)
    frequencies = middles[:, None] + np.outer(halves, points)
    return Rule(middles, halves, frequencies, np.ascontiguousarray(spread))


def error_of(grid: Rule, transforms: Array) -> Array:
    """A rough bound, in `unit_of`, from each panel's last term and from what lies past the end.

    `transforms` is shaped (real and imaginary, any number, frequencies).
    """
    panels = transforms.reshape(2, -1, *grid.frequencies.shape)
    unresolved = np.hypot(*(panels[:, :, 1:] @ grid.spread[-1])) / 2
    within = unresolved @ (2 * grid.halves / grid.middles**2)[1:]
    return np.asarray(within + np.hypot(*panels[:, :, -1, -1]) / grid.frequencies[-1, -1])


def unit_of(expiry: Array) -> Array:
    """The time value at the money, for each unit of forward and of volatility."""
    return np.sqrt(expiry / (2 * math.pi))


def weights_of(
    moneyness: Array, expiry: Array, order: int, is_fine: bool = False
) -> tuple[Array, Array]:
    """An option's time value, in `unit_of`, is the first result plus the second times the real and
    imaginary parts of the transform. `moneyness` is the log of the strike over the forward."""
    grid = rule(order, is_fine)
    bases, weights = np.empty(len(expiry)), np.empty((2, len(expiry), grid.frequencies.size))
    _weigh(np.ascontiguousarray(moneyness), np.ascontiguousarray(expiry), *grid, bases, weights)
    return bases, weights


@sequential
def _weigh(
    moneyness: Array,
    expiry: Array,
    middles: Array,
    halves: Array,
    frequencies: Array,
    spread: Array,
    bases: Array,
    weights: Array,
) -> None:
    order = len(spread)
    bessel = np.empty(order)
    controls = np.exp(-0.5 * _CONTROL**2 * frequencies**2)
    for option in range(len(expiry)):
        k, root = moneyness[option], math.sqrt(expiry[option])
        sd, side = _CONTROL * root, math.sqrt(0.5) * (1.0 if k > 0 else -1.0)
        base = math.erfc(side * (k / sd - sd / 2)) - math.exp(k) * math.erfc(
            side * (k / sd + sd / 2)
        )
        base, damping = abs(base) / 2, math.exp(-sd * sd / 8)
        scale, unit = math.exp(k / 2) * root / math.pi, root / math.sqrt(2 * math.pi)
        for panel in range(len(middles)):
            _spherical_bessel(k / root * halves[panel], bessel)
            turn = np.exp(-1j * k / root * middles[panel]) * halves[panel] * scale
            for point in range(order):
                # The moment of Legendre's polynomial n has the factor (-i)^n.
                real = imag = 0.0
                for n in range(0, order, 4):
                    real += bessel[n] * spread[n, point] - bessel[n + 2] * spread[n + 2, point]
                    imag += (
                        bessel[n + 3] * spread[n + 3, point] - bessel[n + 1] * spread[n + 1, point]
                    )
                weight = (
                    turn
                    * complex(real, imag)
                    * (1 / (frequencies[panel, point] ** 2 + expiry[option] / 4))
                )
                base += weight.real * controls[panel, point] * damping
                weights[0, option, panel * order + point] = -weight.real / unit
                weights[1, option, panel * order + point] = weight.imag / unit
        bases[option] = base / unit


@sequential
def _spherical_bessel(x: float, values: Array) -> None:
    """The recurrence is stable only up to an order of about x, so small x takes the series."""
    if abs(x) > 0.75 * len(values):
        values[0] = math.sin(x) / x
        values[1] = (values[0] - math.cos(x)) / x
        for n in range(2, len(values)):
            values[n] = (2 * n - 1) / x * values[n - 1] - values[n - 2]
        return
    # The series gives the last two, and the recurrence is stable downwards.
    count, first = len(values), 1.0
    for n in range(count):
        if n >= count - 2 or abs(x) < 1e-3:
            term, values[n], k = first, first, 0
            while abs(term) > 1e-17 * min(abs(first), 1.0):
                k += 1
                term *= -0.5 * x * x / (k * (2 * n + 2 * k + 1))
                values[n] += term
        first *= x / (2 * n + 3)
    for n in range(count - 3 if abs(x) >= 1e-3 else -1, -1, -1):
        values[n] = (2 * n + 3) / x * values[n + 1] - values[n + 2]
