"""Effective draws for each sweep of the diffusion parameters, as the grid is refined."""

import warnings

from common import finish, verdict

import seqdiff as sd

warnings.simplefilter("ignore", sd.ConvergenceWarning)
WEEKLY = sd.simulate(sd.models.CEV(a=0.02, b=0.4, sigma=0.15, gamma=0.75), 1000, 1 / 52, seed=1)
DAILY = sd.sample("sp500")["2005":"2008"]
# Its variance stays clear of zero. One that does not mixes too slowly on any grid to measure so.
HESTON = sd.models.Heston(mu=0.05, kappa=4, theta=0.035, sigma=0.3, rho=-0.65)
CASES = [
    (sd.models.CEV(), WEEKLY["observed"], ["sigma", "gamma"]),
    (sd.models.LogSV(), DAILY, ["sigma", "rho"]),
    (
        sd.models.Heston(),
        sd.simulate(HESTON, 1000, substeps=16, seed=1)["observed"],
        ["sigma", "rho"],
    ),
]

verdicts = []
for model, series, names in CASES:
    coarse, fine = (
        sd.smooth(model, series, substeps=substeps, thin=1, seed=1).summary()["ess"][names].min()
        / 4000
        for substeps in (2, 16)
    )
    claim = f"{model!r}: {coarse:.3f} at 2 sub-steps, {fine:.3f} at 16"
    verdicts.append(verdict(claim, fine > coarse / 3))
finish(verdicts)
