"""The baselines follow the data by a recursion of their own, which must be that of `arch`."""

import numpy as np
import pytest
from arch import arch_model
from arch.univariate import EWMAVariance, ZeroMean

import seqdiff as sd
from seqdiff.backtesting.baselines import BASELINES, Baseline
from tests.support.backtests import few_resamples  # noqa: F401

PRICES = sd.sample()[:"2002-06"]
MOVES = 100 * np.diff(np.log(PRICES.to_numpy()))
KNOWN = 800


def by_arch(name):
    if name == "ewma":
        return ZeroMean(MOVES, volatility=EWMAVariance(0.94)).fit(last_obs=KNOWN, disp="off")
    return arch_model(MOVES, **BASELINES[name]).fit(last_obs=KNOWN, disp="off")


@pytest.mark.parametrize("name", BASELINES)
def test_a_backtest_scores_what_arch_forecasts(name):
    result = sd.backtest(
        sd.models.GBM(mu=0, sigma=0.2), PRICES, score_from=PRICES.index[KNOWN + 1], refit=1000,
        baselines=[name], horizons=1, hindsight=False, particles=16, paths=2000, workers=1, seed=1,
    )  # fmt: skip
    ours, fit = result.forecasts.xs(name, level="model"), by_arch(name)
    theirs = fit.forecast(start=KNOWN - 1)
    mean, variance = theirs.mean.to_numpy()[:-1, 0], theirs.variance.to_numpy()[:-1, 0]
    law = fit.model.distribution
    shape = fit.params.to_numpy()[len(fit.params) - law.num_params :]
    density = law.loglikelihood(shape, MOVES[KNOWN:] - mean, variance, individual=True)
    np.testing.assert_allclose(1e4 * ours["variance"], variance, rtol=5e-3)
    np.testing.assert_allclose(ours["log_score"], density + np.log(100), atol=0.01)
    pit = law.cdf((MOVES[KNOWN:] - mean) / np.sqrt(variance), shape)
    np.testing.assert_allclose(ours["pit"], pit, atol=2e-3)
    quantile = mean + np.sqrt(variance) * law.ppf(0.01, shape)
    np.testing.assert_allclose(100 * ours["var_99"], -quantile, rtol=5e-3)


@pytest.mark.parametrize("name", BASELINES)
def test_ten_steps_have_the_variance_that_arch_gives(name):
    baseline = Baseline(name, MOVES[:KNOWN])
    draws = baseline.shocks(1, 20_000, seed=2)[0]
    rng = np.random.default_rng(3)
    theirs = baseline.fit.forecast(
        horizon=10,
        method="simulation",
        simulations=40_000,
        rng=lambda size: rng.choice(draws, size),
    )
    totals, expected = baseline.totals(baseline.shocks(10, 40_000, seed=1)), theirs.simulations
    expected = expected.values[-1].sum(axis=1)
    assert totals.var() == pytest.approx(expected.var(), rel=0.04)
    assert np.quantile(totals, 0.01) == pytest.approx(np.quantile(expected, 0.01), rel=0.05)
