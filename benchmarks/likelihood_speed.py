"""The simulated density against scipy's exact one, and a fit of CIR against `pymle-diffusion`."""

import numpy as np
from harness import fastest_of, peer, timed
from scipy import optimize, stats

import seqdiff as sd

TRUE, DT, SAMPLES = {"kappa": 0.5, "theta": 0.06, "sigma": 0.15}, 1 / 12, 8
MODEL = sd.models.CIR(**TRUE)


def exact(rates, kappa, theta, sigma):
    scale = -(sigma**2) * np.expm1(-kappa * DT) / (4 * kappa)
    centre = rates[:-1] * np.exp(-kappa * DT) / scale
    return stats.ncx2.logpdf(rates[1:], 4 * kappa * theta / sigma**2, centre, scale=scale)


def exact_estimate(rates):
    def cost(logs):
        return -exact(rates, *np.exp(logs)).sum()

    start = np.log([*TRUE.values()])
    return np.exp(optimize.minimize(cost, start, method="Nelder-Mead", tol=1e-9).x)


def simulated(steps, seed):
    return sd.simulate(MODEL, steps, DT, seed=seed)["observed"].to_numpy()


def ours(density):
    def run(seed):
        fitted = sd.fit(sd.models.CIR(), samples[seed], dt=DT, start=TRUE, density=density)
        return {"params": fitted.summary().estimate.to_numpy()}

    return timed(run)


rates = simulated(100_000, 1)
densities = {
    "scipy ncx2.logpdf": lambda _: {"logs": exact(rates, **TRUE)},
    "exact": lambda _: {"logs": sd.transition_logpdf(MODEL, rates[:-1], rates[1:], DT)},
    "simulated, 8 by 8": lambda _: {
        "logs": sd.transition_logpdf(MODEL, rates[:-1], rates[1:], DT, sd.SimulatedDensity())
    },
}
results = fastest_of({name: timed(run) for name, run in densities.items()}, rounds=5)
scipy = results["scipy ncx2.logpdf"]
print(f"{'':24} {'ns each':>8} {'ratio':>6} {'error':>9}")
for name, result in results.items():
    each, error = result["seconds"] * 1e4, np.sqrt(np.mean((result["logs"] - scipy["logs"]) ** 2))
    print(f"{name:24} {each:8.0f} {result['seconds'] / scipy['seconds']:6.2f} {error:9.1e}")

samples = [simulated(1000, seed) for seed in range(SAMPLES + 1)]
request = {"samples": [[*x] for x in samples], "dt": DT, "start": [*TRUE.values()]}
fits = {"exact": ours(None), "simulated, 8 by 8": ours(sd.SimulatedDensity())}
for kind in ("AitSahalia", "Elerian", "Kessler", "ShojiOzaki"):
    fits[f"pymle {kind}"] = peer("pymle", "pymle_cir.py", request | {"density": kind})
# The first round is thrown away for compiling.
rounds = [{name: run(seed) for name, run in fits.items()} for seed in range(SAMPLES + 1)][1:]
best = np.array([exact_estimate(x) for x in samples[1:]])
seconds = {name: np.median([x[name]["seconds"] for x in rounds]) for name in fits}
print(f"\n{'':24} {'ms a fit':>8} {'ratio':>6}  distance from the exact {', '.join(TRUE)}")
for name in fits:
    errors = np.sqrt(np.mean(([x[name]["params"] for x in rounds] - best) ** 2, axis=0))
    ratio = seconds[name] / seconds["simulated, 8 by 8"]
    print(f"{name:24} {seconds[name] * 1e3:8.0f} {ratio:6.2f}", *(f"{x:9.1e}" for x in errors))
