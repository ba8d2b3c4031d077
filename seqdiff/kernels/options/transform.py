"""The transform of the risk-neutral log return (Duffie, Pan and Singleton, 2000)."""

from seqdiff.compiler.complexes import Complex
from seqdiff.compiler.expression import Real, is_zero
from seqdiff.models.contract import Pricing


def log_transform(law: Pricing, frequency: Real, expiry: Real) -> tuple[Complex, Complex]:
    """log E[(S / F)^s] at s = 1/2 + i `frequency`: a constant, and a slope in today's variance."""
    s, q = Complex(0.5, frequency), frequency * frequency + 0.25
    # The mean over the option's life of what a variance jump multiplies the transform by.
    lift = Complex(1.0)
    if law.variance is not None:
        constant, slope = Complex(-0.5 * q * expiry * law.variance), Complex(0.0)
    else:
        b = s * (-law.rho * law.sigma) + law.kappa
        d = (b * b + law.sigma**2 * q).sqrt()
        # In this form the logarithms stay on their principal branch (Lord and Kahl, 2010).
        gone = ((d * -expiry).exp() * -1.0 + 1.0) / (d * 2.0)
        rest = (b - d) * gone + 1.0
        slope = gone / rest * -q
        constant = ((d - b) * expiry + rest.log() * 2.0) * (-law.pull / law.sigma**2)
        if not is_zero(law.mu_v):
            c = s * (-law.mu_v * law.rho_j) + 1.0
            plus, minus = c * (d + b) + law.mu_v * q, c * (d - b) - law.mu_v * q
            fading = (minus * gone / c * -1.0 + 1.0).log() / (plus * minus)
            lift = (d + b) / plus - fading * (2 * law.mu_v * q / expiry)
    if is_zero(law.lam):
        return constant, slope
    one_jump = (s * law.mu_j + s * s * (0.5 * law.sigma_j**2)).exp() * lift
    compensated = one_jump - s * law.mean_return() - 1.0
    return constant + compensated * (law.lam * expiry), slope
