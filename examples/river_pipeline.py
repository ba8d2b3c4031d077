"""Predict the size of tomorrow's move in a river pipeline, with and without filtered volatility."""

import numpy as np
from river import compose, linear_model, metrics, preprocessing

import seqdiff as sd
from seqdiff.river import VolatilityFeatures

model = sd.models.SVJ(
    mu=0.05, kappa=4, theta=0.035, sigma=0.35, rho=-0.65, lam=1.5, mu_j=-0.02, sigma_j=0.03
)
prices = sd.sample("sp500")["2007":"2010"]
moves = 100 * np.log(prices).diff().abs()
inputs = {
    "today's move": compose.Select("move"),
    "filtered volatility": VolatilityFeatures(
        model, time="day", columns=("vol",), particles=512, seed=1
    ),
}
for name, features in inputs.items():
    pipeline = features | preprocessing.StandardScaler() | linear_model.LinearRegression()
    error = metrics.RMSE()
    for day, tomorrow in zip(prices.index[1:], moves.iloc[2:], strict=False):
        today = {"day": day, "price": prices[day], "move": moves[day]}
        error.update(tomorrow, pipeline.predict_one(today))
        pipeline.learn_one(today, tomorrow)
    print(f"from {name}: an error of {error.get():.2f} percentage points")
