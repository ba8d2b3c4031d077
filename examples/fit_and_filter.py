"""Calibrate on the past by maximum likelihood, compare two models, and follow the better live."""

import seqdiff as sd

prices = sd.sample("sp500")["2017":]
past, future = prices[:-10], prices[-10:]

fits = [sd.fit(model, past) for model in (sd.models.GBM(), sd.models.LogSV())]
best = min(fits, key=lambda fitted: fitted.bic)
print(best)

live = sd.AuxiliaryFilter(best.model, clock=best.clock, seed=1)
live.run(past)
for time, price in future.items():
    print(f"{time:%Y-%m-%d}  volatility {live.update(time, price).vol:.1%}")
