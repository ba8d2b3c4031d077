"""Table 1 of Durham and Gallant (2001): the error of each approximation to the CIR density."""

import sys
import time
import warnings

import numpy as np
from common import finish, verdict
from square_root import BASE, MONTH, exact_law, stationary_draws

import seqdiff as sd

SIZE = int(sys.argv[1]) if sys.argv[1:] else 100_000
MB, SO = "modified-bridge", "shoji-ozaki"
# Sampler, sub-density, sub-steps, paths, N for normalised or E for extrapolated, and their error.
UNTRANSFORMED = [
    (MB, "euler", 1, 1, "", 0.13678),
    (MB, "elerian", 1, 1, "", 0.03550),
    (MB, "nowman", 1, 1, "", 0.14467),
    ("pedersen", "euler", 8, 256, "", 0.19353),
    ("pedersen", "euler", 32, 256, "", 0.66310),
    ("bridge", "euler", 8, 256, "", 0.05355),
    ("bridge", "euler", 32, 256, "", 0.05570),
    (MB, "euler", 8, 8, "", 0.03068),
    (MB, "euler", 8, 8, "E", 0.06103),
    (MB, "euler", 8, 8, "N", 0.02404),
    (MB, "euler", 32, 32, "N", 0.01180),
    (MB, "euler", 32, 128, "N", 0.00713),
    (MB, "elerian", 8, 8, "", 0.03562),
    (MB, "elerian", 8, 8, "N", 0.01856),
    (MB, "elerian", 32, 32, "N", 0.01206),
    (MB, "elerian", 32, 128, "N", 0.00656),
    ("ecs", "elerian", 8, 8, "", 0.07207),
    ("ecs", "elerian", 8, 8, "N", 0.05164),
]
IN_LOGS = [("ecs", "elerian", 32, 32, "N", 0.46920), ("ecs", "elerian", 32, 128, "N", 0.25973)]
TRANSFORMED = [
    (MB, "euler", 1, 1, "", 0.03790),
    (MB, SO, 1, 1, "", 0.01412),
    (MB, "kessler", 1, 1, "", 0.00864),
    ("pedersen", "euler", 8, 256, "", 0.16500),
    ("pedersen", "euler", 32, 256, "", 0.57507),
    (MB, "euler", 8, 8, "", 0.00812),
    (MB, "euler", 64, 8, "", 0.00255),
    (MB, "euler", 8, 8, "E", 0.01795),
    (MB, SO, 8, 8, "", 0.00070),
    (MB, SO, 8, 8, "N", 0.00057),
    (MB, SO, 32, 32, "N", 0.00030),
    ("ecs", SO, 8, 8, "N", 0.00072),
    ("ecs", SO, 32, 32, "N", 0.00020),
]


class LogCIR(sd.Model):
    """The base case as a model of a price, and so of the logarithm."""

    def drift(self, x):
        pull = BASE["kappa"] * BASE["theta"] - BASE["sigma"] ** 2 / 2
        return pull * np.exp(-x) - BASE["kappa"]

    def diffusion(self, x):
        return BASE["sigma"] * np.exp(-x / 2)


def sample(seed):
    random = np.random.default_rng(seed)
    start = stationary_draws(BASE, SIZE, random)
    law = exact_law(BASE, start, MONTH)
    end = law.rvs(random_state=random)
    return start, end, law.logpdf(end)


def errors_of(density, coordinate, start, end, exact):
    if coordinate == "log":
        return sd.transition_logpdf(LogCIR(), start, end, MONTH, density) - np.log(end) - exact
    return sd.transition_logpdf(sd.models.CIR(**BASE), start, end, MONTH, density) - exact


def rms(errors):
    return np.sqrt(np.mean(errors[np.isfinite(errors)] ** 2))


warnings.filterwarnings("ignore", ".*is not finite")  # such rows are counted
samples, explained = [sample(seed) for seed in range(1, 6)], []
print("Near zero: the share of squared error that is due to rates under 1%, about 3% of all.")
print("| In | Sampler | Sub-density | M | K | | Theirs | Ours | Ratio | Near zero | Zeros | µs |")
for coordinate, rows in {"x": UNTRANSFORMED, "log": IN_LOGS, "root": TRANSFORMED}.items():
    for sampler, subdensity, substeps, paths, extra, theirs in rows:
        density = sd.SimulatedDensity(
            substeps,
            paths,
            sampler=sampler,
            subdensity=subdensity,
            variates="normalised" if extra == "N" else "antithetic",
            transform=coordinate == "root",
            extrapolate=extra == "E",
        )
        # One rate very near zero can dominate a sample, so cheap rows take the median of five.
        chosen, began = samples[: 5 if substeps * paths <= 1024 else 1], time.process_time()
        runs = [(errors_of(density, coordinate, *x), np.minimum(*x[:2]) < 0.01) for x in chosen]
        micros = (time.process_time() - began) * 1e6 / SIZE / len(runs)
        runs.sort(key=lambda run: rms(run[0]))
        errors, near_zero = runs[len(runs) // 2]
        ratio, share = (
            rms(errors) / theirs,
            (rms(np.where(near_zero, errors, 0)) / rms(errors)) ** 2,
        )
        if not 1 / 1.5 < ratio < 1.5:
            by_chance = rms(runs[0][0]) < theirs < rms(runs[-1][0])
            explained.append(by_chance or (share > 0.9 and ratio * np.sqrt(1 - share) < 1.5))
        cells = [
            coordinate,
            sampler if substeps > 1 else "none",
            subdensity,
            substeps,
            paths,
            extra,
        ]
        cells += [f"{theirs:.5f}", f"{rms(errors):.5f}", f"{ratio:.2f}", f"{share:.0%}"]
        cells += [np.isinf(errors).sum(), f"{micros:.1f}"]
        print("|", " | ".join(map(str, cells)), "|", flush=True)

default = [rms(errors_of(sd.SimulatedDensity(seed=x), "root", *sample(x))) for x in range(20)]
print("The default on 20 samples:", *(f"{x:.5f}" for x in sorted(default)))
pooled = rms(np.array(default))
claim = f"the {len(explained)} rows off by 1.5 times are so by chance, or by rates near zero"
finish(
    [
        verdict(claim, all(explained)),
        verdict(f"the default is within 0.001: {pooled:.5f} over all samples", pooled <= 1e-3),
    ]
)
