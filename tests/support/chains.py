"""An option chain whose prices are Black's, with a forward that is not the underlying's price."""

import numpy as np
import pandas as pd
from scipy.stats import norm

VOL, CARRY = 0.2, 1.004
DAYS = pd.bdate_range("2024-03-11", periods=6)
PRICES = pd.Series([2000.0, 2011.5, 1990.25, 1985.0, 2003.75, 2020.5], DAYS)
EXPIRIES = pd.to_datetime(["2024-03-15", "2024-04-12", "2024-05-10", "2024-06-14"])


def black(forward, strike, years, is_call):
    sd, side = VOL * np.sqrt(years), 2 * is_call - 1
    upper = np.log(forward / strike) / sd + sd / 2
    return side * (forward * norm.cdf(side * upper) - strike * norm.cdf(side * (upper - sd)))


def chain():
    levels = [DAYS, EXPIRIES, ["call", "put"], np.arange(1600.0, 2401, 20)]
    index = pd.MultiIndex.from_product(levels, names=["date", "expiration", "type", "strike"])
    rows = index.to_frame(index=False).query("expiration > date").reset_index(drop=True)
    rows["underlying_price"] = rows["date"].map(PRICES)
    years = (rows["expiration"] - rows["date"]).dt.days / 365
    fair = black(CARRY * rows["underlying_price"], rows["strike"], years, rows["type"] == "call")
    return rows.assign(bid=(fair - 0.25).clip(lower=0), ask=fair + 0.25)
