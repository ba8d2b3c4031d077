"""logsv on the S&P 500 with 10,000 particles: mean volatility and likelihood, against peers."""

import warnings

import numpy as np
from harness import fastest_of, peer, timed

import seqdiff as sd

PARTICLES, DT = 10_000, 1 / 252
PARAMS = {"mu": 0.05, "kappa": 6, "theta": -3.8, "sigma": 3.5, "rho": -0.7}

warnings.simplefilter("ignore", sd.CollapseWarning)
prices = sd.sample("sp500")
returns = np.diff(np.log(prices.to_numpy()))


def ours(seed):
    model = sd.models.LogSV(**PARAMS)
    frame = sd.SIRFilter(model, PARTICLES, seed=seed, dt=DT, columns=["vol", "loglik"]).run(prices)
    return {"loglik": frame.loglik.sum(), "vol": frame.vol.iloc[-1]}


request = {"returns": [*returns], "particles": PARTICLES, "dt": DT, "params": [*PARAMS.values()]}
contenders = {
    "seqdiff": timed(ours),
    "particles": peer("particles", "particles_logsv.py", request | {"tuned": False}),
    "the same, tuned": peer("particles", "particles_logsv.py", request | {"tuned": True}),
    "JAX scan": peer("jax", "jax_logsv.py", request),
}
results = fastest_of(contenders, rounds=3)
print(f"{'':15} {'ns/particle/step':>16} {'ratio':>6} {'loglik':>9} {'last vol':>9}")
for name, result in results.items():
    each = result["seconds"] * 1e9 / PARTICLES / len(returns)
    ratio = result["seconds"] / results["seqdiff"]["seconds"]
    print(f"{name:15} {each:16.1f} {ratio:6.1f} {result['loglik']:9.1f} {result['vol']:9.4f}")
