"""The transform of the risk-neutral log return (Duffie, Pan and Singleton, 2000)."""

import math
from collections.abc import Sequence

from seqdiff.compiler.complexes import Complex
from seqdiff.compiler.expression import Real, exp, is_zero, where
from seqdiff.models.contract import Pricing

# Below this size a quotient is taken from its series, whose five terms then leave under 1e-15.
_SMALL, _TERMS = 1e-3, range(5)


def log_transform(law: Pricing, frequency: Real, expiry: Real) -> tuple[Complex, Complex]:
    """log E[(S / F)^s] at s = 1/2 + i `frequency`: a constant, and a slope in today's variance."""
    s, q = Complex(0.5, frequency), frequency * frequency + 0.25
    # The mean over the option's life of what a variance jump multiplies the transform by.
    lift = Complex(1.0)
    if law.variance is not None:
        constant, slope = Complex(-0.5 * q * expiry * law.variance), Complex(0.0)
    else:
        kappa = where(abs(law.kappa) < 1e-8, 1e-8, law.kappa)  # nudged off a limit of 0 / 0
        b, bend = s * (-law.rho * law.sigma) + kappa, law.sigma**2 * q
        d = (b * b + bend).sqrt()
        # With this root the logarithms stay on their principal branch (Lord and Kahl, 2010). Where
        # a variance that does not revert is nearly certain, only the other one keeps its digits.
        is_certain = bend * exp(d.real * expiry) < 0.01 * b.squared_size()
        d = d * where((b.real < 0) & is_certain, -1.0, 1.0)
        # This is (d - b) / sigma², which the first form gives without taking like from like.
        excess = _chosen(d.real * b.real > 0, Complex(q) / (d + b), (d - b) * (1 / law.sigma**2))
        gone = _mean_decay(d * expiry) * (0.5 * expiry)
        taken = excess * gone * law.sigma**2
        slope = gone / (Complex(1.0) - taken) * -q
        constant = excess * (gone * _log_ratio(taken) * -2.0 + expiry) * -law.pull
        if not is_zero(law.mu_v):
            c = s * (-law.mu_v * law.rho_j) + 1.0
            plus, minus = c * (d + b) + law.mu_v * q, c * excess * law.sigma**2 - law.mu_v * q
            fading = _log_ratio(minus * gone / c) * gone / c
            lift = (d + b + fading * (2 * law.mu_v * q / expiry)) / plus
    if is_zero(law.lam):
        return constant, slope
    one_jump = (s * law.mu_j + s * s * (0.5 * law.sigma_j**2)).exp() * lift
    compensated = one_jump - s * law.mean_return() - 1.0
    return constant + compensated * (law.lam * expiry), slope


def _mean_decay(z: Complex) -> Complex:
    """(1 - exp(-z)) / z."""
    series = [(-1) ** k / math.factorial(k + 1) for k in _TERMS]
    return _unless_small(z, (Complex(1.0) - (z * -1.0).exp()) / z, series)


def _log_ratio(z: Complex) -> Complex:
    """-log(1 - z) / z."""
    return _unless_small(z, (Complex(1.0) - z).log() / z * -1.0, [1 / (k + 1) for k in _TERMS])


def _unless_small(z: Complex, value: Complex, series: Sequence[float]) -> Complex:
    total = Complex(0.0)
    for coefficient in reversed(series):
        total = total * z + coefficient
    return _chosen(z.squared_size() < _SMALL**2, total, value)


def _chosen(condition: Real, yes: Complex, no: Complex) -> Complex:
    return Complex(where(condition, yes.real, no.real), where(condition, yes.imag, no.imag))
