"""Does stochastic volatility forecast better than GARCH? Each forecast sees only the past."""

import seqdiff as sd

result = sd.backtest(
    sd.models.LogSV(),
    sd.sample("sp500")["2015":"2016"],
    score_from="2016-07",
    horizons=[1],
    baselines=["garch"],
    hindsight=False,
    workers=1,
    seed=1,
)
print(result)
result.report("backtest.html")
