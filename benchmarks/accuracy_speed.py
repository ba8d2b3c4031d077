"""logsv on the S&P 500: the mean squared error of `vol` times seconds, against `particles`."""

import warnings

import numpy as np
from harness import LOGSV, peer, timed
from scipy import stats

import seqdiff as sd

DT, SEEDS, SIZES = 1 / 252, 3, (1024, 4096)

warnings.simplefilter("ignore", sd.CollapseWarning)
prices = sd.sample("sp500")
returns = np.diff(np.log(prices.to_numpy()))


def on_a_grid(mu, kappa, theta, sigma, rho):
    """At a third of a step's deviation apart, the trapezoid rule is exact to rounding."""
    h = np.arange(-11, 3, 0.05)
    law, vols = stats.norm.pdf(h, theta, sigma / np.sqrt(2 * kappa)), np.exp(h / 2)
    means = [law @ vols / law.sum()]
    for move in returns:
        shock = (move - mu * DT) / vols / np.sqrt(DT)
        centre = h + kappa * (theta - h) * DT + sigma * np.sqrt(DT) * rho * shock
        squares = (h - centre[:, None]) ** 2 / (sigma**2 * DT * (1 - rho**2))
        law = (law * np.exp(-0.5 * shock**2) / vols) @ np.exp(-0.5 * np.minimum(squares, 500))
        law /= law.sum()
        means.append(law @ vols)
    return np.array(means)


def ours(size, resampling):
    def run(seed):
        options = {"seed": seed, "dt": DT, "resampling": resampling, "columns": ["vol"]}
        return {
            "vols": sd.AuxiliaryFilter(sd.models.LogSV(**LOGSV), size, **options).run(prices)["vol"]
        }

    return timed(run)


def theirs(size, qmc):
    request = {"returns": [*returns], "particles": size, "dt": DT, "params": [*LOGSV.values()]}
    return peer("particles", "particles_accuracy.py", request | {"qmc": qmc})


exact, costs = on_a_grid(**LOGSV), {}
kinds = {"seqdiff": (ours, "auto"), "seqdiff, systematic": (ours, "systematic")}
kinds |= {"particles, SMC": (theirs, False), "particles, SQMC": (theirs, True)}
for size in SIZES:
    for name, (make, mode) in kinds.items():
        run = make(size, mode)
        results = [run(seed) for seed in range(SEEDS + 1)][1:]  # the first compiles
        error = np.mean([(np.asarray(x["vols"]) - exact) ** 2 for x in results])
        seconds = min(x["seconds"] for x in results)
        costs[name] = min(costs.get(name, np.inf), error * seconds)
        print(f"{name:20}{size:6} particles: error {error:.1e} in {seconds:.2f} s", flush=True)
for name, cost in costs.items():
    print(f"{name:20} at best: {cost / costs['seqdiff']:.0f} times seqdiff's error for each second")
