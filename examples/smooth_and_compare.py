"""Smooth 2008, and compare hindsight with what a filter knew at the time."""

import pandas as pd

import seqdiff as sd

model, prices = sd.models.LogSV(), sd.sample("sp500")["2008"]
online = sd.PopulationFilter(model, seed=1).run(prices)  # each row sees only the past
batch = sd.smooth(model, prices, chains=2, draws=500, seed=1)  # each row sees the whole year

print(pd.DataFrame({"online": online.iloc[-1], "batch": batch.summary()["mean"]}).dropna())
revision = (batch.states["vol"] - online["vol"]).abs()
print(f"Hindsight moves the volatility by {100 * revision.mean():.1f} points on average")
batch.plot(online).savefig("hindsight.png")
