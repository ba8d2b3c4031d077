"""The default learner against one batch run, its time for an update, and its memory."""

import os
import resource
import sys
import time
import warnings

import numpy as np

import seqdiff as sd

os.environ["SEQDIFF_THREADS"] = "1"  # processor time would count a helper that only waits
warnings.simplefilter("ignore", sd.SeqdiffWarning)


def against_batch():
    model, prices = sd.models.SVJ(), sd.sample("sp500")
    sd.smooth(model, prices[:100], draws=20, warmup=20, thin=1)  # compiles
    sd.StorvikFilter(model).run(prices[:400])
    start = time.process_time()
    sd.smooth(model, prices, seed=1)
    batch, began = time.process_time() - start, time.process_time()
    live, seconds = sd.StorvikFilter(model, seed=1, clock=sd.clocks.TradingDays()), []
    for row in prices.items():
        start = time.process_time()
        live.update(*row)
        seconds.append(time.process_time() - start)
    online = time.process_time() - began
    median, slow, worst = 1e3 * np.quantile(seconds, [0.5, 0.99, 1])
    print(
        f"svj, in CPU seconds: learner {online:.0f}, batch {batch:.0f}, ratio {online / batch:.2f}"
    )
    print(f"an update: median {median:.1f} ms, 99th percentile {slow:.1f} ms, worst {worst:.0f} ms")


def memory():
    """A short window, calm volatility and one unknown keep a million rows affordable."""
    truth = sd.models.LogSV(mu=0, kappa=6, theta=-3.8, sigma=0.5, rho=-0.5)
    model = truth.replace(mu=sd.priors.Normal(0, 0.5))
    live = sd.StorvikFilter(model, 512, seed=1, dt=1 / 252, window=512, columns=["vol", "mu"])
    level = 100.0
    for part in range(1, 101):
        prices = sd.simulate(truth, 10_000, seed=part, start=level)["observed"].to_numpy()[1:]
        level = prices[-1]
        live.run(prices)
        if part in (1, 10, 50, 100):
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            print(f"{10_000 * part:9,} rows: peak memory {peak / 1024:.1f} MB", flush=True)


# Memory comes first, since a process's peak never falls.
for name in sys.argv[1:] or ["memory", "against_batch"]:
    {"memory": memory, "against_batch": against_batch}[name]()
