"""Resample by a function of your own, and read the particles."""

import numpy as np

import seqdiff as sd


def killing(weights, rng):
    """Each particle survives with a chance in proportion to its weight, or is replaced by a draw.

    Particle i expects len(weights) * weights[i] offspring, so the likelihood stays unbiased.
    """
    count = len(weights)
    survives = rng.random(count) * weights.max() < weights
    return np.where(survives, np.arange(count), rng.choice(count, count, p=weights))


model = sd.models.LogSV(mu=0.05, kappa=6, theta=-3.8, sigma=3.5, rho=-0.7)
prices = sd.sample("sp500")["2008-01":"2008-10-15"]

for name, resampling in (("systematic", "systematic"), ("killing", killing)):
    live = sd.AuxiliaryFilter(model, resampling=resampling, seed=1)
    vol = live.run(prices)["vol"].iloc[-1]

    # Any expectation under the filtering law is a weighted sum over the particles.
    particles = live.weighted_particles()
    chance = particles["weight"][particles["vol"] > 0.6].sum()
    print(f"{name:11} loglik {live.log_evidence:.1f}, vol {vol:.1%}, P(vol > 60%) {chance:.2f}")
