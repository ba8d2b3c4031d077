"""A model is chosen on the years before 2005, and then scored against GARCH from 2005 on.

An optional argument names a folder in which finished work is kept.
"""

import math
import sys

from common import finish, real_series, verdict

import seqdiff as sd
from seqdiff.priors import Gamma, LogNormal

SERIES = {
    "S&P 500": real_series("prices/yahoo_sp500_1927_2020.csv", "Close")["1986":],
    "Nasdaq 100": real_series("prices/yahoo_nasdaq100_1985_2020.csv", "Close")["1986":],
    "WTI": sd.sample("wti"),
}
CANDIDATES = {
    "logsv": sd.models.LogSV(),
    "logsv2": sd.models.TwoFactorLogSV(),
    "logsv2-jump": sd.models.TwoFactorLogSVJ(),
    "small jumps": sd.models.TwoFactorLogSVJ(
        lam=Gamma(4, 0.1), sigma_z=LogNormal(math.log(1.5), 0.3)
    ),
}
SHARED = {"hindsight": False, "seed": 1, "resume": sys.argv[1] if sys.argv[1:] else None}

early = {name: prices[:"2004"] for name, prices in SERIES.items()}
trial = sd.backtest(
    CANDIDATES, early, score_from="1995", refit=1270, horizons=1, paths=1000, draws=300, **SHARED
)
table = trial.scores["log_score"].xs(1, level="horizon").unstack("series")
chosen = table.loc[list(CANDIDATES)].mean(axis=1).idxmax()
print(f"Mean log score, 1995 to 2004\n{table}\nChosen: {chosen}\n", flush=True)

result = sd.backtest({chosen: CANDIDATES[chosen]}, SERIES, score_from="2005", refit=504, **SHARED)
gains = result.comparisons.xs(("log_score", chosen), level=("score", "model"))
scores = result.scores.drop(columns=["crps_mcs", "qlike_mcs", "squared_error_mcs"])
for shown in (scores, gains, result.risk.xs((1, 0.99), level=("horizon", "level"))):
    print(shown.to_string(float_format="{:.5g}".format), end="\n\n")
print(result, result.notes.to_string(), sep="\n")

gain = gains["gain"].xs(1, level="horizon")
finish([verdict(f"{chosen} beats garch on {x}", gain[x, "garch"] > 0) for x in SERIES])
