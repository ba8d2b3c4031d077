"""Several assets against Johannes and Polson's table 1, and what options and the VIX add.

Pass "assets", "halving", "recovery", "chain" or "vix" to run only some.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from common import finish, real_file, real_series, verdict
from scipy import optimize, stats

import seqdiff as sd

DAYS = 252
NAMES = ["mu1", "mu2", "sigma1", "sigma2", "rho12", "lam"]
NAMES += ["mu_j1", "mu_j2", "sigma_j1", "sigma_j2", "rho_j12"]
# From annual decimals to daily percent, with the rate of jumps for one day.
UNITS = pd.Series(
    np.repeat([100 / DAYS, 100 / DAYS**0.5, 1, 1 / DAYS, 100, 1], [2, 2, 1, 1, 4, 1]), NAMES
)
PUBLISHED = [
    0.1417,
    0.0839,
    1.2073,
    0.7236,
    0.6509,
    0.0799,
    -0.5747,
    -0.3460,
    2.9666,
    2.5873,
    0.5190,
]
VARIANCE = {"mu": 0.05, "kappa": 4, "theta": 0.035, "sigma": 0.35, "rho": -0.65}
JUMPS = {"lam": 1.5, "mu_j": -0.02, "sigma_j": 0.03}
AFFINE = [
    sd.models.Heston(**VARIANCE),
    sd.models.SVJ(**VARIANCE, **JUMPS),
    sd.models.SVCJ(**VARIANCE, **JUMPS, mu_v=0.04, rho_j=-0.5),
]


def by_scipy(returns, start, chances):
    """Maximum likelihood in daily percent. `chances` gives those of 0, 1, ... jumps in a day."""

    def covariance(first, second, rho):
        return np.array([[first**2, rho * first * second], [rho * first * second, second**2]])

    def loss(x):
        laws = [
            chance
            * stats.multivariate_normal.pdf(
                returns, x[:2] + n * x[6:8], covariance(*x[2:5]) + n * covariance(*x[8:])
            )
            for n, chance in enumerate(chances(x[5]))
        ]
        return -np.log(sum(laws)).sum()

    free, size, link = (None, None), (0.1, 10), (0, 0.99)
    bounds = [free, free, size, size, link, (0.01, 0.9), free, free, size, size, link]
    return optimize.minimize(loss, start, bounds=bounds, options={"ftol": 1e-13}).x


def assets():
    files = "yahoo_nasdaq100_1985_2020.csv", "yahoo_sp500_1927_2020.csv"
    prices = pd.DataFrame({x: real_series(f"prices/{x}", "Close") for x in files}).dropna()
    prices, model = prices.loc["1986":"2000"], sd.models.Merton(2)
    returns = 100 * np.diff(np.log(prices), axis=0)
    batch = sd.smooth(model, prices, seed=1, dt=1 / DAYS).summary()
    last = sd.StorvikFilter(model, seed=1, dt=1 / DAYS).run(prices).iloc[-1]
    table = {"paper": pd.Series(PUBLISHED, NAMES)}
    table["one jump at most"] = by_scipy(returns, PUBLISHED, lambda p: (1 - p, p))
    table["Poisson"] = by_scipy(returns, PUBLISHED, lambda p: stats.poisson.pmf(range(15), p))
    table["fit"] = sd.fit(model, prices, dt=1 / DAYS).summary()["estimate"] * UNITS
    table |= {
        "smooth": batch["mean"] * UNITS,
        "sd": batch["sd"] * UNITS,
        "Storvik": last[NAMES] * UNITS,
    }
    # Theirs on the rate of jumps and on the correlations, by mean and deviation.
    firm = {"lam": sd.priors.Gamma(10.5, 0.875), "rho12": sd.priors.Beta(16.5, 16.5, -1, 1)}
    firm |= {"rho_j12": sd.priors.Beta(21.2, 21.2, -1, 1)}
    theirs = sd.smooth(model.replace(**firm), prices, chains=2, seed=1, dt=1 / DAYS)
    table["their priors"] = theirs.summary()["mean"] * UNITS
    print(table := pd.DataFrame(table))
    gap, online = (
        ((table[a] - table[b]) / table["sd"]).abs().max()
        for a, b in (("fit", "Poisson"), ("Storvik", "smooth"))
    )
    return [
        verdict(f"the fit is {gap:.3f} sd from scipy's", gap < 0.05),
        verdict(f"R-hat is {batch['rhat'].max():.3f}", batch["rhat"].max() < 1.02),
        verdict(f"the learner is {online:.2f} sd from the batch posterior", online < 0.75),
    ]


def halving():
    verdicts = []
    for plain in AFFINE:
        model, errors = sd.models.with_options(plain, 0.01, premia=False), []
        for seed in range(5):
            truth = sd.simulate(model, 1000, seed=seed)
            runs = (model, truth["observed"]), (plain, truth["observed"]["price"])
            errors.append(
                [
                    (sd.AuxiliaryFilter(m, seed=1).run(x)["vol"] - truth["vol"]).pow(2).mean()
                    for m, x in runs
                ]
            )
        priced, alone = np.sqrt(np.mean(errors, axis=0))
        claim = f"{type(plain).__name__}: the error of vol falls from {alone:.4f} to {priced:.4f}"
        verdicts.append(verdict(claim, priced < alone / 2))
    return verdicts


def recovery():
    verdicts, contracts = [], [(0.92, 30 / 365), (1.0, 30 / 365), (1.0, 180 / 365)]
    for plain in AFFINE:
        premia = {"kappa_q": 2.5} | ({"mu_j_q": -0.05} if "lam" in plain.params else {})
        truth = sd.models.with_options(plain, 0.005, **premia)
        table = sd.simulate(truth, 250, seed=1, contracts=contracts)["observed"]
        model = sd.models.with_options(type(plain)())
        batch = sd.smooth(model, table, chains=2, draws=500, seed=1).summary()
        gap = ((batch["mean"] - pd.Series(truth.params)) / batch["sd"]).abs().max()
        claim = f"{type(plain).__name__}: within {gap:.2f} sd, R-hat {batch['rhat'].max():.3f}"
        verdicts.append(verdict(claim, gap < 3.5 and batch["rhat"].max() < 1.1))
        if "lam" not in plain.params:
            last = sd.StorvikFilter(model, seed=1).run(table).iloc[-1]
            gap = ((last[batch.index] - batch["mean"]) / batch["sd"]).abs().max()
            verdicts.append(verdict(f"the learner is {gap:.2f} sd from that", gap < 0.75))
            fitted = sd.fit(model, table).summary()
            gap = ((fitted["estimate"] - pd.Series(truth.params)) / fitted["se"]).abs().max()
            verdicts.append(verdict(f"the fit is within {gap:.2f} standard errors", gap < 3.5))
    return verdicts


def smoothed_then_filtered(model, table, day):
    posterior = sd.smooth(model, table, chains=2, draws=500, thin=2, seed=1)
    frame = sd.AuxiliaryFilter(posterior.mean_model(), seed=1).run(table)
    print(
        posterior.summary(), frame.loc[day:, ["observed", "vol", "ess", "rmse"]].head(3), sep="\n"
    )
    # Only quotes pin the volatility down. Without them, hindsight may well differ.
    gaps = (frame["vol"] - posterior.states["vol"]).abs()
    gap = gaps[frame["rmse"].notna()].max()
    claim = f"median rmse {frame['rmse'].median():.4f}, vol at most {gap:.3f} from the smoother's"
    return [verdict(claim, np.isfinite(frame["loglik"]).all() and gap < 0.05)]


def chain():
    quotes = pd.read_csv(real_file("options/spxw_eod_chains_2018_jan_feb.csv"))
    model = sd.models.with_options(sd.models.SVJ())
    return smoothed_then_filtered(model, sd.option_table(quotes), "2018-02-02")


def vix():
    table = pd.DataFrame({"price": sd.sample("sp500")["2014":]}).assign(vix=sd.sample("vix"))
    model = sd.models.with_variance_index(sd.models.SVCJ())
    return smoothed_then_filtered(model, table, "2018-02-02")


warnings.simplefilter("ignore", sd.SeqdiffWarning)
PARTS = {x.__name__: x for x in (halving, recovery, assets, chain, vix)}
finish([x for name in sys.argv[1:] or PARTS for x in PARTS[name]()])
