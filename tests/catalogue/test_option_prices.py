"""Option prices against QuantLib, the Riccati equations and the strip of a variance swap."""

import itertools

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from scipy import integrate

import seqdiff as sd
from seqdiff.kernels.option_misfit import Misfit
from seqdiff.kernels.options.quadrature import unit_of
from seqdiff.kernels.options.tables import MisfitTables
from seqdiff.kernels.parameters import ParameterSpace
from tests.support.exact import black_scholes
from tests.support.zoo import BUILT_IN

RATE, DIVIDEND = 0.03, 0.01
SHAPES = [
    {"kappa": 4, "theta": 0.035, "sigma": 0.35, "rho": -0.65},
    {"kappa": 0.5, "theta": 0.04, "sigma": 1.0, "rho": -0.9},  # far from Feller's condition
    {"kappa": 10, "theta": 0.8, "sigma": 3.0, "rho": 0.3},
]


def quantlib_prices(model, variance, days, strikes):
    today, count = ql.Date(2, 1, 2020), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    curves = [
        ql.YieldTermStructureHandle(ql.FlatForward(today, x, count)) for x in (RATE, DIVIDEND)
    ]
    shape = *curves, ql.QuoteHandle(ql.SimpleQuote(100)), variance
    shape += model.kappa, model.theta, model.sigma, model.rho
    if "lam" in model.params:
        process = ql.BatesProcess(*shape, model.lam, model.mu_j, model.sigma_j)
        engine = ql.BatesEngine(ql.BatesModel(process), 1e-10, 1_000_000)
    else:
        engine = ql.AnalyticHestonEngine(ql.HestonModel(ql.HestonProcess(*shape)), 1e-10, 1_000_000)
    prices = []
    for strike in strikes:
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if strike > 100 else ql.Option.Put, strike)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + days))
        option.setPricingEngine(engine)
        prices.append(max(option.NPV(), 0.0))  # its own error takes one to -1.4e-6
    return prices


@pytest.mark.parametrize("name", ["heston", "svj"])
@pytest.mark.parametrize("shape", SHAPES)
def test_prices_match_quantlib(name, shape):
    model, strikes = BUILT_IN[name].replace(**shape), np.array([60, 90, 99, 103, 120, 200.0])
    for variance, days in itertools.product([0.005, 0.04, 1.0], [3, 30, 365, 1825]):
        found = sd.option_price(
            model, 100, strikes, days / 365, strikes > 100,
            variance=variance, rate=RATE, dividend=DIVIDEND,
        )  # fmt: skip
        assert found == pytest.approx(quantlib_prices(model, variance, days, strikes), abs=1e-6)


def test_constant_volatility_gives_black_scholes_and_mertons_series():
    strikes, model = np.array([50, 95, 100, 130.0]), BUILT_IN["merton"].replace(lam=4)
    found = sd.option_price(BUILT_IN["gbm"], 100, strikes, 0.5, rate=RATE)
    assert found == pytest.approx(black_scholes(100, strikes, 0.5, 0.16, RATE)[0], abs=1e-9)
    growth, series, weight = np.exp(-0.02 + 0.03**2 / 2), 0.0, np.exp(-2)
    for count in range(30):
        price, sigma = (
            100 * growth**count * np.exp(-2 * (growth - 1)),
            np.hypot(0.16, 0.03 * np.sqrt(2 * count)),
        )
        series += weight * black_scholes(price, strikes, 0.5, sigma, RATE)[0]
        weight *= 2 / (count + 1)
    assert sd.option_price(model, 100, strikes, 0.5, rate=RATE) == pytest.approx(series, abs=1e-9)


@pytest.mark.parametrize(("kappa_q", "expiry"), [(3, 0.1), (-1.5, 1.0)])
def test_variance_jumps_match_the_riccati_equations(kappa_q, expiry):
    model = sd.models.with_options(BUILT_IN["svcj"], 0.01, kappa_q=kappa_q, mu_j_q=-0.05)
    u = (np.arange(3000) + 0.5) * 0.1
    s, p = 0.5 + 1j * u, model.params

    def jump(s, slope):
        normal = np.exp(s * p["mu_j_q"] + (s * p["sigma_j"]) ** 2 / 2)
        return normal / (1 - p["mu_v"] * (slope + p["rho_j"] * s)) - 1

    def riccati(_, y):
        slope = y[: len(u)]
        bend = (s * s - s) / 2 + (p["rho"] * p["sigma"] * s - kappa_q) * slope
        constant = p["kappa"] * p["theta"] * slope + p["lam"] * (jump(s, slope) - s * jump(1, 0))
        return np.append(bend + (p["sigma"] * slope) ** 2 / 2, constant)

    ends = integrate.solve_ivp(
        riccati, (0, expiry), np.zeros(2 * len(u), complex), rtol=1e-10, atol=1e-12
    )
    slope, constant = ends.y[:, -1].reshape(2, -1)
    k = np.log([0.85, 1.0, 1.1])[:, None]
    integrand = (np.exp(constant + 0.05 * slope - 1j * u * k) / (u * u + 0.25)).real
    calls = 1 - np.exp(k[:, 0] / 2) / np.pi * 0.1 * integrand.sum(axis=1)
    found = sd.option_price(model, 1, np.exp(k[:, 0]), expiry, variance=0.05)
    assert found == pytest.approx(calls, abs=1e-8)


@pytest.mark.parametrize("name", ["merton", "heston", "svcj"])
@pytest.mark.parametrize("kappa_q", [3.0, 0.0])
def test_the_index_is_the_strip_of_options(name, kappa_q):
    base = BUILT_IN[name]
    premia = {
        f"{x}_q": value for x, value in (("kappa", kappa_q), ("mu_j", -0.08)) if x in base.params
    }
    model = sd.models.with_variance_index(base, 0.01, **premia)
    strikes, state = np.exp(np.linspace(-1.2, 0.8, 2001)), [0.05] * (len(base.states) - 1)
    prices = sd.option_price(
        model, 1, strikes, 30 / 365, strikes > 1, variance=(state or [None])[0]
    )
    strip = 2 * 365 / 30 * np.trapezoid(prices / strikes, np.log(strikes))
    assert model.quotes(0.0, *state)["vix"].mean == pytest.approx(np.sqrt(strip), abs=2e-5)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("days", [2, 30, 730])
def test_the_tables_that_particles_read_are_within_two_basis_points(shape, days):
    model = sd.models.with_options(BUILT_IN["svcj"].replace(**shape), 0.01, premia=False)
    moneyness, expiry = (
        np.sqrt(days / 365) * np.array([-0.6, -0.2, 0, 0.1, 0.3]),
        np.full(5, days / 365),
    )
    tables, table = MisfitTables(ParameterSpace(model)), np.zeros((66, 1, 1))
    for vol in (0.04, 0.1, 0.25, 0.9, 2.5):
        fair = sd.option_price(model, 1, np.exp(moneyness), expiry, moneyness > 0, variance=vol**2)
        tables.use(np.zeros(5), moneyness, expiry, fair / unit_of(expiry))
        tables.fill(np.zeros((0, 1)), np.arange(1), table)
        number, best, steepness, *series = table.ravel()
        assert abs(Misfit(number, best, steepness, series).squares(vol**2)) < 5 * 2e-4**2
        assert abs(best - vol) * steepness < 1e-3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sd.models.with_options(BUILT_IN["logsv"]), "priced under"),
        (lambda: sd.models.with_options(sd.models.Merton(2)), "one asset"),
        (lambda: sd.models.with_options(sd.models.GBM(), rate=5), "known decimal"),
        (lambda: sd.models.with_options(sd.models.GBM(), kappa_q=1), "no parameter kappa_q"),
        (lambda: sd.models.with_options(sd.models.SVCJ(rho_j=30, mu_v=0.04)), "no mean"),
        (lambda: sd.option_price(BUILT_IN["heston"], 100, 100, 1), "needs variance"),
        (lambda: sd.option_price(BUILT_IN["gbm"], 100, 100, 1, variance=0.04), "takes no"),
        (lambda: sd.option_price(BUILT_IN["gbm"], 100, 100, 0), "positive"),
        (lambda: sd.option_price(sd.models.GBM(), 100, 100, 1), "sigma"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
