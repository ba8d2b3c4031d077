"""logsv with rho=0 on the S&P 500: the lowest ESS a second, and cost at ten times the length."""

import time
import tracemalloc
import warnings

import numpy as np
from harness import fastest_of, peer, timed

import seqdiff as sd
from seqdiff.smoothing.diagnostics import summary_of

MODEL, DT = sd.models.LogSV(rho=0), 1 / 252
prices = sd.sample("sp500")

request = {"returns": [*np.diff(np.log(prices.to_numpy()))], "dt": DT}
contenders = {
    "seqdiff": timed(lambda seed: {"draws": sd.smooth(MODEL, prices, dt=DT, seed=seed).draws}),
    "NumPyro NUTS": peer("jax", "numpyro_logsv.py", request),
}
speeds = {}
for name, result in fastest_of(contenders, rounds=1).items():
    summary = summary_of({key: np.array(x) for key, x in result["draws"].items()})
    speeds[name] = summary["ess"].min() / result["seconds"]
    print(
        f"{name:13} {result['seconds']:5.1f} s, {speeds[name]:6.1f} a second, "
        f"ratio {speeds['seqdiff'] / speeds[name]:5.1f}, sigma {summary['mean']['sigma']:.2f}"
    )

warnings.simplefilter("ignore", sd.ConvergenceWarning)
truth, costs = MODEL.replace(mu=0, kappa=4, theta=-3.9, sigma=3), []
for length in (5_000, 50_000):
    series = sd.simulate(truth, length, seed=1)["observed"]
    short = {"chains": 2, "warmup": 150, "draws": 250, "thin": 1, "seed": 1}
    start = time.perf_counter()
    sd.smooth(MODEL, series, **short)
    seconds = time.perf_counter() - start
    tracemalloc.start()
    sd.smooth(MODEL, series, **short)
    costs.append((seconds, tracemalloc.get_traced_memory()[1]))
    tracemalloc.stop()
print(
    "ten times the length takes {:.1f} times the time and {:.1f} times the memory".format(
        *np.divide(*costs[::-1])
    )
)
