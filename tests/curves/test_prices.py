"""Bond prices against QuantLib, the Riccati equations and Monte Carlo."""

import numpy as np
import pytest
import QuantLib

import seqdiff as sd
from seqdiff.kernels.curves.measurement import Measurement
from seqdiff.kernels.curves.panel import Payments
from tests.support import curves
from tests.support.curves import CURVES, FIRST, ROOT
from tests.support.exact import assert_mean

TIMES = np.array([1 / 52, 0.5, 2.0, 10.0, 30.0])


def compiled_loadings(model, times=TIMES):
    measurement = Measurement(model, 1)
    nodes = measurement.nodes_at(times)
    table = measurement.loadings[nodes, :, 0]
    return table[:, 0], table[:, 1:]


def prices(model, state, times=TIMES):
    intercepts, slopes = compiled_loadings(model, times)
    return np.exp(-times * (intercepts + slopes @ state))


def test_speeds_that_cancel_are_priced():
    model = CURVES["par-curve"].replace(kappa_q1=-0.1, kappa_q2=0.1)
    np.testing.assert_allclose(
        compiled_loadings(model)[0], curves.loadings(model, TIMES)[0], rtol=1e-4
    )


def test_one_factor_prices_are_quantlibs():
    gaussian = QuantLib.Vasicek(0.03, 0.05, 0.004 / 0.05, 0.012, 0.0)
    rooted = QuantLib.CoxIngersollRoss(0.03, 0.4 * 0.03 / 0.1, 0.1, 0.08)
    models = (
        sd.models.VasicekCurve(1, **FIRST, noise=1e-3),
        sd.models.CIRCurve(1, **ROOT, noise=1e-3),
    )
    for model, theirs in zip(models, (gaussian, rooted), strict=True):
        expected = [theirs.discountBond(0, time, 0.03) for time in TIMES]
        np.testing.assert_allclose(prices(model, [0.03]), expected, rtol=1e-11)


@pytest.mark.parametrize("name", ["vasicek-curve", "jumping-curve", "cir-curve"])
@pytest.mark.parametrize("speed", [0.05, 0.0, 1e-9, -0.08])
def test_loadings_solve_their_differential_equations(name, speed):
    model = CURVES[name].replace(kappa_q1=speed)
    intercepts, slopes = curves.loadings(model, TIMES)
    intercept, in_numpy = model._loadings(TIMES)
    for found in (compiled_loadings(model), (intercept, np.transpose(in_numpy))):
        np.testing.assert_allclose(found[0], intercepts, rtol=1e-5, atol=1e-8)
        np.testing.assert_allclose(found[1], slopes, rtol=1e-5)


@pytest.mark.parametrize("sigma", [1e-7, 3.0])
@pytest.mark.parametrize("speed", [-1.5, 40.0])
def test_square_root_loadings_hold_at_extremes(sigma, speed):
    model = sd.models.CIRCurve(1, **ROOT | {"sigma1": sigma, "kappa_q1": speed}, noise=1e-3)
    times = TIMES[:3]
    for found, expected in zip(
        compiled_loadings(model, times), curves.loadings(model, times), strict=True
    ):
        np.testing.assert_allclose(found, expected, rtol=1e-7)


@pytest.mark.parametrize("name", ["jumping-curve", "cir-curve"])
def test_a_price_is_the_mean_discount_over_risk_neutral_paths(name):
    model, random, dt, paths = CURVES[name], np.random.default_rng(1), 0.02, 20_000
    speeds, sigmas = np.array(model._each("kappa_q")), np.array(model._each("sigma"))
    start = np.array([0.03, 0.01])
    state, integral = np.tile(start, (paths, 1)), 0.0
    for _ in range(150):
        integral += dt * state.sum(axis=1) / 2
        if name == "cir-curve":
            scale = sigmas**2 * -np.expm1(-speeds * dt) / (4 * speeds)
            state = scale * random.noncentral_chisquare(
                model._degrees(), state * np.exp(-speeds * dt) / scale
            )
        else:
            counts = random.poisson(model.lam_q * dt, paths)
            shocks = random.multivariate_normal([0, 0], curves.covariance_rate(model) * dt, paths)
            shocks[:, 1] += random.normal(counts * model.mu_j, np.sqrt(counts) * model.sigma_j)
            half = np.exp(-speeds * dt / 2)
            state = half * (half * state + shocks + [model.drift_q * dt, 0])
        integral += dt * state.sum(axis=1) / 2
    assert_mean(np.exp(-integral), prices(model, start, np.array([3.0])), 4e-4)


def test_a_par_bond_is_worth_its_face_value():
    payments = Payments.of(np.array([0.25, 1.25, 10]), par=True)
    assert payments.times[:4].tolist() == [0.25, 0.25, 0.75, 1.25]
    zeros = 0.02 + 0.003 * payments.times
    for i, coupon in enumerate(payments.yields(zeros)):
        bond = slice(*payments.starts[i : i + 2])
        times = payments.times[bond]
        discounts = np.exp(-times * zeros[bond])
        assert coupon * np.diff(times, prepend=0) @ discounts + discounts[-1] == pytest.approx(
            1, abs=1e-14
        )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sd.models.VasicekCurve(2, kappa_q1=0.5, kappa_q2=0.1), "must rise"),
        (lambda: sd.models.VasicekCurve(3, rho12=0.9, rho13=0.9, rho23=-0.9), "contradict"),
        (lambda: sd.models.VasicekCurve(1, kappa2=1), "no parameter kappa2"),
        (lambda: sd.models.CIRCurve(9), "at most 6"),
        (lambda: sd.models.CIRCurve(yields="forward"), "zero"),
    ],
)
def test_a_model_that_makes_no_sense_is_refused(make, message):
    with pytest.raises(sd.ModelError, match=message):
        make()


def test_settings_are_part_of_a_model():
    model = sd.models.VasicekCurve(2, errors=[10, 0.25], noise_3M=1e-3)
    assert repr(model) == "VasicekCurve(factors=2, errors=(0.25, 10.0), noise_3M=0.001)"
    assert model._noise_groups([0.1, 2, 7, 30]).tolist() == [0, 0, 1, 1]
    assert model.replace(sigma1=0.01).errors == (0.25, 10)
    assert model != model.replace(yields="par")
