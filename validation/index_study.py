"""The smoother at default settings on the S&P 500."""

import numpy as np
from common import finish, real_series, verdict
from known import SP500

import seqdiff as sd

verdicts = []
for kind, (estimate, error) in SP500.items():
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
