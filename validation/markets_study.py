"""The default learner, with the default priors, on a crash, a currency and bitcoin."""

import numpy as np
from common import finish, real_file, real_series, verdict
from scipy import stats

import seqdiff as sd
import streams


def read(name):
    return streams.read_series(real_file(name))


index = real_series("prices/yahoo_sp500_1927_2020.csv", "Close")["1985":"1989"]
CASES = {
    "S&P 500, 1985-89": (index, None),
    "euro in dollars, 2012-22": (read("formats/bundesbank_eurusd_1999_2022.csv")["2012":], None),
    "bitcoin by the hour, 2021": (
        read("ticks/binance_btcusdt_klines_1h_2021q1.csv"),
        sd.clocks.Elapsed(),
    ),
}

verdicts = []
for title, (prices, clock) in CASES.items():
    frame = sd.PopulationFilter(sd.models.SVJ(), seed=1, clock=clock).run(prices)
    batch = sd.smooth(sd.models.SVJ(), prices, seed=1, clock=clock, thin=2).summary()
    gap = ((frame.iloc[-1][batch.index] - batch["mean"]) / batch["sd"]).abs().max()
    distance = stats.kstest(frame["pit"].dropna(), "uniform").statistic
    claim = (
        f"{title}: median volatility {frame['vol'].median():.1%}, gap to batch {gap:.2f} sd, "
        f"pit within {distance:.3f} of uniform, largest jump {frame['jump_size'].abs().idxmax()}"
    )
    verdicts.append(verdict(claim, np.isfinite(frame.iloc[1:]).all(axis=None) and gap < 1))
finish(verdicts)
