"""Transition densities against exact ones."""

import numpy as np
import pytest
from scipy import stats

import seqdiff as sd
from tests.support import exact, zoo

BASE = {"kappa": 0.5, "theta": 0.06, "sigma": 0.15}
CIR = sd.models.CIR(**BASE)
MONTH = 1 / 12
Density = sd.SimulatedDensity


def cir_pairs(size, dt=MONTH, start=None):
    random = np.random.default_rng(1)
    start = random.gamma(8 / 3, 0.0225, size) if start is None else np.full(size, start)
    law = exact.cir(start, dt, **BASE)
    end = law.rvs(random_state=random)
    return start, end, law.logpdf(end)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


class Sinh(sd.Model):
    """sinh(z), for dz = -2 z dt + dW. Its volatility is no power of the state."""

    observes = "value"

    def drift(self, x):
        return x / 2 - 2 * np.log(x + np.sqrt(1 + x * x)) * np.sqrt(1 + x * x)

    def diffusion(self, x):
        return np.sqrt(1 + x * x)


class Reciprocal(sd.Model):
    """One over the base case, whose volatility is a power of 3/2."""

    observes, positive = "value", ("x",)
    power = sd.Parameter(1.5)

    def drift(self, x):
        return 0.5 * x - (0.03 - 0.15**2) * x * x

    def diffusion(self, x):
        return -0.15 * x**self.power


class Floored(sd.models.CIR):
    def diffusion(self, r):
        return self.sigma * np.sqrt(np.maximum(r, 0.0))


def test_exact_densities_at_irregular_times():
    dt = np.geomspace(1e-4, 5, 30)
    start, end, expected = cir_pairs(30, dt)
    assert sd.transition_logpdf(CIR, start, end, dt) == pytest.approx(expected, abs=1e-8)
    vasicek = sd.transition_logpdf(sd.models.Vasicek(**BASE), start, end, dt)
    assert vasicek == pytest.approx(exact.vasicek(start, dt, **BASE).logpdf(end))
    merton, returns = zoo.BUILT_IN["merton"], np.linspace(-0.1, 0.1, 30)
    expected = exact.merton(returns, dt, **merton.params).loglik.to_numpy()
    assert sd.transition_logpdf(merton, 50, 50 * np.exp(returns), dt) == pytest.approx(expected)


def test_the_default_on_the_base_case():
    """In the median of five samples, since one rate very near zero can dominate a sample."""
    start, end, expected = cir_pairs((5, 100_000))
    errors = sd.transition_logpdf(CIR, start, end, MONTH, Density(8, 8, seed=1)) - expected
    assert 1e-4 < np.median([rms(sample) for sample in errors]) < 1e-3


def test_a_seed_fixes_the_paths():
    start, end, _ = cir_pairs(20)
    one, same, other = (
        sd.transition_logpdf(CIR, start, end, MONTH, Density(seed=seed)) for seed in (1, 1, 2)
    )
    assert (one == same).all()
    assert (one != other).all()


def test_elerian_is_the_law_of_a_milstein_step():
    x, end = 0.01, np.linspace(0.003, 0.05, 20)
    scale = 0.15**2 * MONTH / 4
    law = stats.ncx2(1, x / scale, 0.5 * (0.06 - x) * MONTH - scale, scale)
    density = Density(1, subdensity="elerian", transform=False)
    assert sd.transition_logpdf(CIR, x, end, MONTH, density) == pytest.approx(law.logpdf(end))
    with pytest.warns(sd.SeqdiffWarning, match="not finite"):
        assert sd.transition_logpdf(CIR, x, 0.001, MONTH, density) == -np.inf


def test_kessler_has_two_moments_to_second_order():
    def errors(dt):
        law = exact.cir(0.03, dt, **BASE)
        x = 1 / 0.03 * (1 + np.sqrt(dt) * np.array([-0.5, 0, 0.5]))
        density = Density(1, subdensity="kessler", transform=False)
        a, b, _ = np.polyfit(x, sd.transition_logpdf(Reciprocal(), 1 / 0.03, x, dt, density), 2)
        z = np.linspace(*law.ppf([1e-13, 1 - 1e-13]), 2000)
        mean = np.average(1 / z, weights=law.pdf(z))
        return np.array(
            [-b / (2 * a) - mean, -0.5 / a - np.cov(1 / z, aweights=law.pdf(z), ddof=0)]
        )

    assert errors(0.01) / errors(0.005) == pytest.approx([8, 8], rel=0.1)


def test_kessler_falls_back_to_euler_on_a_negative_variance():
    model, density = sd.models.Vasicek(**BASE), Density(1, subdensity="kessler")
    expected = stats.norm.logpdf(0.1, 0.06, 0.3)
    assert sd.transition_logpdf(model, 0.06, 0.1, 4, density) == pytest.approx(expected)


def test_nowman_freezes_the_volatility():
    start, end, _ = cir_pairs(20)
    density = Density(1, subdensity="nowman", transform=False)
    expected = exact.vasicek(start, MONTH, 0.5, 0.06, 0.15 * np.sqrt(start)).logpdf(end)
    assert sd.transition_logpdf(CIR, start, end, MONTH, density) == pytest.approx(expected)


@pytest.mark.parametrize(("subdensity", "order"), [("euler", 1), ("kessler", 2), (None, 2)])
def test_order_of_the_bias_and_its_extrapolation(subdensity, order):
    def bias(substeps, **more):
        density = Density(substeps, 200_000, subdensity=subdensity, variates="antithetic", **more)
        found = sd.transition_logpdf(CIR, 0.1, 0.2, 0.5, density)
        return found - exact.cir(0.1, 0.5, **BASE).logpdf(0.2)

    assert bias(4) / bias(8) == pytest.approx(2**order, rel=0.2)
    assert abs(bias(4, extrapolate=True)) < abs(bias(4)) / 2


def test_extrapolation_falls_back_where_it_goes_negative():
    end = np.array([0.1, 0.01])
    settings = {"variates": "two-point", "transform": False}
    coarse, fine, both = (
        np.exp(sd.transition_logpdf(CIR, 0.1, end, MONTH, Density(steps, **settings, **more)))
        for steps, more in ((2, {}), (4, {}), (4, {"extrapolate": True}))
    )
    assert 2 * fine[1] < coarse[1]
    assert both == pytest.approx([2 * fine[0] - coarse[0], fine[1]], rel=1e-9, abs=0)


def four_euler_steps(start, end):
    """Of the Gaussian model with the base case's parameters, over two years."""
    sd_ = 0.15 * np.sqrt(0.5 * sum(0.75 ** (2 * k) for k in range(4)))
    return stats.norm.logpdf(end, 0.06 + (start - 0.06) * 0.75**4, sd_)


@pytest.mark.parametrize("t_degrees", [None, 6])
@pytest.mark.parametrize("sampler", ["pedersen", "bridge", "modified-bridge", "ecs"])
def test_each_sampler_is_unbiased(sampler, t_degrees):
    settings = {"sampler": sampler, "t_degrees": t_degrees, "variates": "antithetic"}
    density = Density(4, 7, subdensity="euler", **settings)
    found = sd.transition_logpdf(sd.models.Vasicek(**BASE), np.full(20_000, 0.3), 0.2, 2, density)
    exact.assert_mean(np.exp(found - four_euler_steps(0.3, 0.2)), 1, 0.003)


def test_the_newton_sampler_is_exact_for_a_gaussian_path():
    end, density = np.linspace(-0.3, 0.5, 9), Density(4, 1, subdensity="euler", sampler="ecs")
    found = sd.transition_logpdf(sd.models.Vasicek(**BASE), 0.3, end, 2, density)
    assert found == pytest.approx(four_euler_steps(0.3, end))


def test_the_whole_two_point_tree_has_no_noise():
    start, end, expected = cir_pairs(200, start=0.06)
    first, second = (
        sd.transition_logpdf(CIR, start, end, MONTH, Density(8, 128, variates="two-point", seed=x))
        for x in (1, 2)
    )
    assert (first == second).all()
    assert rms(first - expected) < 1e-4


def test_a_numerical_transform_equals_the_closed_form():
    start, end, _ = cir_pairs(2000)
    numerical, closed = (
        sd.transition_logpdf(model, start, end, MONTH, Density())
        for model in (Floored(**BASE), CIR)
    )
    assert 0 < np.abs(numerical - closed).max() < 1e-4


def test_models_of_a_user_need_no_derivatives():
    start, end, expected = cir_pairs(500)
    found = sd.transition_logpdf(Reciprocal(), 1 / start, 1 / end, MONTH)
    assert rms(found - (expected + 2 * np.log(end))) < 3e-4
    z = np.linspace(-2, 3, 21)
    expected = exact.vasicek(1.0, 0.25, 2, 0, 1).logpdf(z) - np.log(np.cosh(z))
    many = Density(4, 4000, sampler="ecs", variates="antithetic")
    for density, tolerance in ((Density(1), 1e-5), (many, 0.01)):
        found = sd.transition_logpdf(Sinh(), np.sinh(1.0), np.sinh(z), 0.25, density)
        assert found == pytest.approx(expected, abs=tolerance)


def test_jumps_against_the_characteristic_function():
    model = sd.models.VasicekJump(kappa=1, theta=0.05, sigma=0.01, lam=4, mu_j=0.004, sigma_j=0.01)
    end, u = np.linspace(0.02, 0.09, 8), np.linspace(0, 2000, 2001)[:, None]
    faded = u * np.exp(-0.25 * (np.arange(200) + 0.5) / 200)
    jumps = (np.exp(0.004j * faded - 0.5 * (0.01 * faded) ** 2) - 1).mean(axis=1, keepdims=True)
    law = exact.vasicek(0.04, 0.25, 1, 0.05, 0.01)
    waves = np.exp(jumps + 1j * u * (law.mean() - end) - 0.5 * law.var() * u**2).real
    expected = np.log(np.trapezoid(waves, axis=0) / np.pi)
    assert sd.transition_logpdf(model, 0.04, end, 0.25) == pytest.approx(expected, abs=0.06)


@pytest.mark.parametrize(
    ("rate", "size", "change"),
    [(3.0, 0.05, np.linspace(-0.4, 0.08, 9)), (1000.0, 0.01, np.linspace(-1.4, -0.7, 5))],
)
def test_exponential_jumps_against_the_characteristic_function(rate, size, change):
    class Falls(sd.models.GBM):
        def jumps(self, x):
            return sd.Jumps(rate, exponential_mean=size, loading=-1.0)

    u = np.linspace(0, 400, 2001)[:, None]
    exponent = 0.1 * rate * (1 / (1 + 1j * size * u) - 1) - 0.0005 * u**2 - 1j * u * change
    expected = np.log(np.trapezoid(np.exp(exponent).real, u, axis=0) / np.pi)
    found = sd.transition_logpdf(Falls(mu=0, sigma=0.1), 1, np.exp(change), 0.1)
    assert found == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(("density", "tolerance"), [(Density(1), 1e-4), (Density(4, 4096), 0.05)])
def test_a_hundred_jumps_in_an_interval(density, tolerance):
    """With constant coefficients, the number of Euler steps makes no difference."""
    model = sd.models.Merton(mu=0, sigma=0.1, lam=400, mu_j=-0.01, sigma_j=0.02)
    change, counts = np.array([-1.5, -1.0, -0.5]), np.arange(300)[:, None]
    given = stats.norm.pdf(change, -0.01 * counts, np.sqrt(0.0025 + 0.0004 * counts))
    expected = np.log((stats.poisson.pmf(counts, 100) * given).sum(axis=0))
    found = sd.transition_logpdf(model, 1, np.exp(change), 0.25, density)
    assert found == pytest.approx(expected, abs=tolerance)


def test_a_density_that_misses_reflections_at_zero_says_so():
    model = sd.models.CEV(a=0.03, b=0.5, sigma=0.45, gamma=0.5)
    with pytest.warns(sd.SeqdiffWarning, match="reflect at zero"):
        sd.transition_logpdf(model, 0.003, 0.01, MONTH)
    expected = exact.cir(0.03, MONTH, 0.5, 0.06, 0.45).logpdf(0.02)
    assert sd.transition_logpdf(model, 0.03, 0.02, MONTH) == pytest.approx(expected, abs=0.005)


def test_shapes_missing_values_and_impossible_ends():
    found = sd.transition_logpdf(CIR, [[0.05], [np.nan]], [0.06, 0.0, -1], MONTH, Density())
    assert np.isfinite(found[0, 0])
    assert (found[0, 1:] == -np.inf).all()
    assert np.isnan(found[1]).all()
    assert isinstance(sd.transition_logpdf(CIR, 0.05, 0.06, 1), float)
    assert sd.transition_logpdf(CIR, [], [], 1, Density()).shape == (0,)


class Threshold(sd.Model):
    observes = "value"

    def drift(self, x):
        return 0.0

    def diffusion(self, x):
        return np.where(x > 0.3, 2.0, 1.0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((sd.models.CIR(), 0.1, 0.1, 1), "every parameter fixed"),
        ((zoo.BUILT_IN["heston"], 1, 1, 1), "latent states"),
        ((CIR, -0.1, 0.1, 1), "start must be positive"),
        ((CIR, 0.1, 0.1, 0), "dt must be positive"),
        ((CIR, 0.1, 0.1, np.timedelta64(1, "D")), "numbers of years"),
        ((CIR, 0.1, np.inf, 1), "finite"),
        ((CIR, [0.1, 0.2], [0.1] * 3, 1), "shapes"),
        ((CIR, 0.1, 0.1, 1, "euler"), "SimulatedDensity"),
        ((zoo.BUILT_IN["gbm"], 1, -1, 1), "end must be positive"),
        ((zoo.BUILT_IN["merton"], 1, 1, 1, Density(sampler="ecs")), "only substeps"),
        ((Threshold(), 0, 1, 1), "has a step at 0.3"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((sd.InputError, sd.ModelError), match=message):
        sd.transition_logpdf(*arguments)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"paths": 0}, "paths"),
        ({"sampler": "brownian"}, "one of pedersen"),
        ({"subdensity": "shoji-ozaki", "transform": False}, "nowman"),
        ({"substeps": 3, "extrapolate": True}, "even"),
        ({"transform": "no"}, "True or False"),
        ({"t_degrees": 2}, "above 2"),
        ({"t_degrees": 5, "variates": "normalised"}, "cannot be normalised"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(sd.InputError, match=message):
        Density(**settings)
