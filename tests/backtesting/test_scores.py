"""Scores and tests against closed forms, other libraries and published tables."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import integrate, stats

from seqdiff.backtesting import jumps, scores, significance

LAWS = {"normal": stats.norm(0.1, 2), "fat": stats.t(5), "skewed": stats.gumbel_l()}


def even_sample(law, size=8192):
    return np.random.default_rng(1).permutation(law.ppf((np.arange(size) + 0.5) / size))


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
@pytest.mark.parametrize("place", [0.01, 0.4, 0.95])
def test_a_sample_is_scored_as_its_law_would_be(law, place):
    outcome = law.ppf(place)
    found = scores.score_sample(even_sample(law), outcome, [0.99, 0.975])
    below, above = np.linspace(-40, outcome, 4001), np.linspace(outcome, 40, 4001)
    crps = integrate.simpson(law.cdf(below) ** 2, x=below) + integrate.simpson(
        law.sf(above) ** 2, x=above
    )
    assert found["crps"] == pytest.approx(crps, rel=1e-4)
    assert found["pit"] == pytest.approx(place, abs=2e-4)
    assert found["log_score"] == pytest.approx(law.logpdf(outcome), abs=0.04)
    assert found["var_99"] == pytest.approx(-law.ppf(0.01), rel=1e-4)
    shortfall = -law.expect(ub=law.ppf(0.025), conditional=True)
    assert found["es_97.5"] == pytest.approx(shortfall, rel=2e-3)


def test_the_kernel_estimate_is_a_density():
    sample, grid = even_sample(stats.t(4), 500), np.linspace(-40, 40, 2001)
    density = np.exp([scores.score_sample(sample, x, [])["log_score"] for x in grid])
    assert integrate.simpson(density, x=grid) == pytest.approx(1, abs=1e-5)
    assert integrate.simpson(grid**2 * density, x=grid) == pytest.approx(sample.var(), rel=1e-3)


def test_the_variance_losses():
    variance, moves = np.array([1.0, 4.0, 0.5]), np.array([0.0, 1.0, -3.0])
    losses = scores.variance_losses(variance, moves**2)
    deviance = -2 * stats.norm.logpdf(moves, scale=np.sqrt(variance)) - np.log(2 * np.pi)
    np.testing.assert_allclose(losses["qlike"], deviance, atol=1e-12)
    np.testing.assert_allclose(losses["squared_error"], [1, 9, 72.25])


# The counts that Kupiec (1995) does not reject at 5%.
@pytest.mark.parametrize(
    ("level", "days", "least", "most"),
    [(0.99, 510, 2, 10), (0.99, 1000, 5, 16), (0.95, 255, 7, 20), (0.95, 1000, 38, 64)],
)
def test_kupiecs_table(level, days, least, most):
    kept = [n for n in range(80) if significance.kupiec(np.arange(days) < n, level).p > 0.05]
    assert kept == list(range(least, most + 1))


def test_christoffersens_tests_are_g_tests():
    hits = np.convolve(np.random.default_rng(1).random(600) < 0.02, [1, 1], "same") > 0
    pairs = pd.crosstab(hits[:-1], hits[1:])
    independence = stats.chi2_contingency(pairs, correction=False, lambda_="log-likelihood")
    count = stats.power_divergence([hits.sum(), (~hits).sum()], [30, 570], lambda_=0)
    assert significance.christoffersen(hits) == pytest.approx(independence[:2])
    both = independence.statistic + count.statistic
    assert significance.conditional_coverage(hits, 0.95) == pytest.approx((both, np.exp(-both / 2)))


@pytest.mark.parametrize("hits", [np.zeros(250, bool), np.ones(250, bool), np.zeros(1, bool)])
def test_no_breaches_or_nothing_else(hits):
    chance = 0.01 if hits[0] else 0.99
    assert significance.kupiec(hits, 0.99)[0] == pytest.approx(-2 * len(hits) * np.log(chance))
    assert significance.christoffersen(hits).p == 1


def test_the_shortfall_test_looks_one_way():
    excesses = np.random.default_rng(1).exponential(size=60) - 1
    assert significance.shortfall_test(excesses + 0.7).p < 0.001
    assert significance.shortfall_test(excesses - 0.7).p > 0.999
    assert np.isnan(significance.shortfall_test(excesses[:4]).p)


@pytest.mark.parametrize(("horizon", "lags"), [(1, 8), (10, 26)])
def test_diebold_mariano_is_a_regression_on_a_constant(horizon, lags):
    gains = np.convolve(np.random.default_rng(1).normal(0.05, size=500), np.ones(horizon), "same")
    options = {"maxlags": lags, "use_correction": False}
    fit = sm.OLS(gains, np.ones(500)).fit(cov_type="HAC", cov_kwds=options, use_t=True)
    expected = fit.tvalues[0], fit.pvalues[0]
    assert significance.diebold_mariano(gains, horizon) == pytest.approx(expected)


def test_the_confidence_set_of_two_is_their_test_and_drops_the_worse():
    noise = np.random.default_rng(1).normal(size=(1000, 3))
    losses = pd.DataFrame(noise - noise.mean(axis=0) + [0, 0.06, 0.5], columns=[*"abc"])
    found = significance.confidence_set(1e-9 * losses.assign(twin=losses["a"]), 1)
    assert found[["a", "twin", "c"]].tolist() == [1, 1, 0]
    pair = significance.diebold_mariano((losses["b"] - losses["a"]).to_numpy(), 1).p
    assert significance.confidence_set(losses[["a", "b"]], 1)["b"] == pytest.approx(pair, abs=0.05)


def test_lee_and_myklands_statistic():
    moves = np.random.default_rng(1).normal(size=40)
    ratios, bar = jumps.lee_mykland(moves, 1 / 252)
    bipower = sum(abs(moves[j] * moves[j - 1]) for j in range(30 - 16 + 2, 30)) / (16 - 2)
    assert ratios[30] == pytest.approx(moves[30] / np.sqrt(bipower))
    assert np.isnan(ratios[:15]).all()
    # With the variance known, the largest of a year's moves should pass about once in twenty.
    assert 1 - (1 - 2 * stats.norm.sf(bar * np.sqrt(2 / np.pi))) ** 252 == pytest.approx(0.05, 0.3)


def test_detection_and_calibration_by_hand():
    chances, truth = np.array([0.95, 0.92, 0.6, 0.2, 0.0]), np.array([1, 0, 0, 1, 0], bool)
    found = jumps.detection(chances, truth)
    assert (found["precision"], found["recall"]) == (1 / 3, 1 / 2)
    assert found["brier"] == pytest.approx((0.0025 + 0.8464 + 0.36 + 0.64) / 5)
    assert jumps.calibration(chances, truth).loc["0.9-1"].tolist() == pytest.approx([0.935, 0.5, 2])
