import numpy as np
import pytest
from scipy import stats

import seqdiff as sd
from tests.support import exact
from tests.support.zoo import BUILT_IN, DAY, MODELS


def test_svcj_follows_its_equations():
    p = BUILT_IN["svcj"].replace(lam=40, theta=0.3, mu=1.6)
    frame = sd.simulate(p, 200_000, DAY, seed=1)
    v, counts = frame["variance"].to_numpy(), frame["jumps"].to_numpy()[1:]
    price_jumps = frame["jump_size"].to_numpy()[1:]
    shock = (np.diff(np.log(frame["observed"])) - p.mu * DAY - price_jumps) / np.sqrt(v[:-1] * DAY)
    surprise, scale = (
        np.diff(v) - p.kappa * (p.theta - v[:-1]) * DAY,
        p.sigma * np.sqrt(v[:-1] * DAY),
    )
    own = (surprise / scale - p.rho * shock)[counts == 0] / np.sqrt(1 - p.rho**2)
    assert stats.kstest(shock, "norm").pvalue > 1e-3
    assert stats.kstest(own, "norm").pvalue > 1e-3
    assert abs(np.corrcoef(own, shock[counts == 0])[0, 1]) < 0.01
    exact.assert_mean(counts == 2, stats.poisson.pmf(2, p.lam * DAY), 3e-4)
    exact.assert_mean(surprise[counts == 2], 2 * p.mu_v, 2e-3)
    exact.assert_mean(price_jumps[counts == 2], 2 * (p.mu_j + p.rho_j * p.mu_v), 2e-3)
    np.testing.assert_allclose(frame["vol"], np.sqrt(v))


@pytest.mark.parametrize(("name", "sigma"), [("cir", 0.07), ("cir", 0.5), ("vasicek", 0.01)])
def test_exact_transitions_at_a_long_step(name, sigma):
    model = BUILT_IN[name].replace(sigma=sigma)
    rates = sd.simulate(model, 20_000, 1.0, seed=2)["observed"].to_numpy()
    law = getattr(exact, name)(rates[:-1], 1.0, **model.params)
    assert stats.kstest(law.cdf(rates[1:]), "uniform").pvalue > 1e-3


@pytest.mark.parametrize("name", MODELS)
def test_a_seed_fixes_the_series(name):
    first, again, other = (sd.simulate(MODELS[name], 20, seed=s, substeps=3) for s in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)
    assert first.index[-1] == pytest.approx(20 / 252)
