"""The smoother at default settings on the S&P 500."""

import numpy as np
from common import finish, real_series, verdict

import seqdiff as sd

# Maximum likelihood by quadrature, with standard errors: mu, kappa, theta, sigma, rho.
ESTIMATES = {
    sd.models.LogSV: [(0.059, 6.29, -3.967, 3.615, -0.770), (0.026, 0.84, 0.123, 0.222, 0.028)],
    sd.models.Heston: [(0.021, 5.86, 0.0347, 0.569, -0.783), (0.026, 0.82, 0.0035, 0.037, 0.026)],
}

verdicts = []
for kind, (estimate, error) in ESTIMATES.items():
    posterior = sd.smooth(kind(), sd.sample("sp500"), seed=1)
    summary = posterior.summary()
    gap, rhat = np.abs((summary["mean"].to_numpy() - estimate) / error).max(), summary["rhat"].max()
    print(posterior, posterior.settings, sep="\n")
    verdicts.append(
        verdict(f"gap {gap:.2f} standard errors, R-hat {rhat:.3f}", gap < 1 and rhat < 1.02)
    )

prices = real_series("prices/yahoo_sp500_1927_2020.csv", "Close")["1980":"1999"]
for kind in (sd.models.SVJ, sd.models.SVCJ):
    posterior = sd.smooth(kind(), prices, seed=1)
    crash, rhat = posterior.states.loc["1987-10-19", "jump_prob"], posterior.summary()["rhat"].max()
    print(posterior, posterior.settings, sep="\n")
    claim = f"R-hat {rhat:.3f}, jump on 19 October 1987 with probability {crash:.3f}"
    verdicts.append(verdict(claim, rhat < 1.05 and crash > 0.95))
finish(verdicts)
