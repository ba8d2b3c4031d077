"""What was learned in real time, beside what hindsight says."""

import pandas as pd

import seqdiff as sd

model, prices = sd.models.LogSV(), sd.sample("sp500")["2008"]
online = sd.StorvikFilter(model, seed=1).run(prices)
batch = sd.smooth(model, prices, seed=1)

print(pd.DataFrame({"online": online.iloc[-1], "batch": batch.summary()["mean"]}).dropna())
revision = (batch.states["vol"] - online["vol"]).abs()
print(f"Hindsight revises the volatility by {revision.mean():.1%} on average")
