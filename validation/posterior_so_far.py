"""The posterior given the rows so far, by a large importance sample on a finer grid."""

import numpy as np

from seqdiff.kernels.parameters import ParameterSpace
from seqdiff.learning.population import Population
from seqdiff.marginal.ladder import online_ladder

VECTORS = 6144
ENDS = ("", "_lo", "_hi")


def reference(live):
    """The mean, deviation and 90% interval of each parameter, and the sample's effective size.

    `live` is a `PopulationFilter`, which only says where to look.
    """
    memory, space = live.snapshot()["memory"], ParameterSpace(live.model)
    finer = online_ladder(space, 1)[memory["population"].rung + 1 :][:1]
    sample, guesses = Population(space, finer, VECTORS, 8192), live.weighted_particles()
    sample.start_near(guesses[space.names].to_numpy().T, memory["past"], np.random.default_rng(0))
    params, weights = sample.marginal.params, sample.weights
    mean = params @ weights
    ends = np.quantile(params, [0.05, 0.95], axis=1, weights=weights, method="inverted_cdf")
    spread = np.sqrt((params - mean[:, None]) ** 2 @ weights)
    return np.array([mean, spread, *ends]), 1 / (weights @ weights)


def errors(row, model, exact):
    """The largest gap in deviations, and the ratios of the 90% intervals' widths."""
    mean, low, high = (row[[x + end for x in model.priors]].to_numpy(float) for end in ENDS)
    return np.abs((mean - exact[0]) / exact[1]).max(), (high - low) / (exact[3] - exact[2])
