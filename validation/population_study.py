"""`PopulationFilter` against the posterior so far: early, in a crash, and at the end.

The reference is a large importance sample on a finer grid. For logsv at the end of the index, a
batch run confirms it. Name models to study only those.
"""

import sys
import warnings

import numpy as np
from common import finish, real_file, verdict

import seqdiff as sd
import streams
from seqdiff.kernels.parameters import ParameterSpace
from seqdiff.learning.population import Population
from seqdiff.marginal.ladder import online_ladder

warnings.simplefilter("ignore", sd.SeqdiffWarning)
MODELS, SEEDS = ("logsv", "heston", "svj", "svcj", "logsv2-jump"), (1, 2, 3)
VECTORS = 6144
ENDS = ("", "_sd", "_lo", "_hi")


def markets():
    yield "S&P 500", sd.sample("sp500"), ("1999-12-31", "2008-10-15")
    euro = streams.read_series(real_file("formats/bundesbank_eurusd_1999_2022.csv"))
    yield "euro", euro["2007":"2012"].dropna(), ("2007-12-31", "2008-10-28")


def reference(live):
    """The mean, deviation and 90% interval of each parameter, and the sample's effective size."""
    memory, space = live.snapshot()["memory"], ParameterSpace(live.model)
    finer = online_ladder(space, 1)[memory["population"].rung + 1 :][:1]
    sample, guesses = Population(space, finer, VECTORS, 8192), live.weighted_particles()
    sample.start_near(guesses[space.names].to_numpy().T, memory["past"], np.random.default_rng(0))
    params, weights = sample.marginal.params, sample.weights
    mean = params @ weights
    ends = np.quantile(params, [0.05, 0.95], axis=1, weights=weights, method="inverted_cdf")
    spread = np.sqrt((params - mean[:, None]) ** 2 @ weights)
    return np.array([mean, spread, *ends]), 1 / (weights @ weights)


def errors(found, exact):
    """The largest gap in deviations, and the ratios of the intervals' widths."""
    return np.abs((found[0] - exact[0]) / exact[1]).max(), (found[3] - found[2]) / (
        exact[3] - exact[2]
    )


def study(name, title, prices, dates):
    model = sd.models.CATALOGUE[name]()
    learners = [sd.PopulationFilter(model, seed=seed, dt=1 / 252) for seed in SEEDS]
    for date in (*dates, str(prices.index[-1].date())):
        rows = prices[:date].iloc[learners[0].position.rows :]
        lasts = [live.run(rows).iloc[-1] for live in learners]
        exact, size = reference(learners[0])
        found = [np.array([[row[x + end] for x in model.priors] for end in ENDS]) for row in lasts]
        gaps, ratios = zip(*(errors(x, exact) for x in found), strict=True)
        low, high, apart = (
            np.min(ratios),
            np.max(ratios),
            np.ptp([x.log_evidence for x in learners]),
        )
        claim = (
            f"{name:12}{title:8}{date}: gap {max(gaps):.2f} sd, widths {low:.2f} to {high:.2f}, "
            f"evidence {apart:.2f} apart; {size:.0f} effective draws in the reference"
        )
        yield verdict(claim, max(gaps) < 0.25 and low > 0.8 and high < 1.25 and apart < 0.5)
    if (name, title) == ("logsv", "S&P 500"):
        batch = sd.smooth(model, prices, seed=0).summary()[["mean", "sd", "lo", "hi"]]
        gap, ratios = errors(batch.to_numpy().T, exact)
        claim = f"batch MCMC: gap {gap:.2f} sd, widths {ratios.min():.2f} to {ratios.max():.2f}"
        yield verdict(claim, gap < 0.15 and ratios.min() > 0.9 and ratios.max() < 1.1)


finish([x for name in sys.argv[1:] or MODELS for each in markets() for x in study(name, *each)])
