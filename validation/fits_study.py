"""Fits to real data, beside an exact filter, Durham and Gallant's table 5 and Eraker's table 3."""

import time

import numpy as np
import pandas as pd
from common import finish, real_series, verdict
from known import SP500

import seqdiff as sd

# Estimates, then standard errors.
CEV = [(0.8277, -0.1049, 0.1032, 1.4502), (0.5004, 0.1167, 0.0038, 0.0210)]
SV = [(0.176, 0.019, 0.105, 1.247, -4.104, 1.682), (0.291, 0.066, 0.028, 0.154, 0.747, 0.144)]
ERAKER = [(0.000258, -0.004346, 0.0025), (0.000114, 0.001828, np.nan)]


def in_percent(model):
    sigma = np.exp(model.theta / 2) if "theta" in model.params else model.sigma
    level = [100 * model.a, -model.b, sigma * 100 ** (1 - model.gamma), model.gamma]
    return level + ([-model.kappa, model.sigma / 2] if "theta" in model.params else [])


def in_weeks(model):
    return [model.kappa * model.theta / 52, -model.kappa / 52, model.sigma / np.sqrt(52)]


def beside(model, series, published, convert=None, **settings):
    """Ours less theirs in their standard errors, and our standard errors over theirs."""
    began = time.process_time()
    fitted = sd.fit(model, series, **settings)
    seconds, table = time.process_time() - began, fitted.summary()
    ours, errors = table.estimate.to_numpy(), table.se.to_numpy()
    if convert:
        ours = np.array(convert(fitted.model))
        nudged = [fitted.model.replace(**{name: x + 1e-7}) for name, x in table.estimate.items()]
        slopes = ([convert(each) for each in nudged] - ours) / 1e-7
        errors = np.sqrt(np.diag(slopes.T @ fitted.covariance.to_numpy() @ slopes))
    gaps = (ours - published[0]) / published[1]
    rows = {"ours": ours, "theirs": published[0], "our se": errors, "their se": published[1]}
    print(f"\n{type(model).__name__}, {fitted.method}: {seconds:.1f} s")
    print(f"log likelihood {fitted.loglik:.2f} ± {fitted.numerical_error or 0:.2f}")
    frame = pd.DataFrame(rows | {"gap": gaps}).T
    print(frame.to_string(header=False, float_format="{:.4g}".format), flush=True)
    return np.nanmax(np.abs(gaps)), np.nanmax(np.abs(errors / published[1] - 1))


def errors_from_scores(rates):
    """At their CEV estimates. The outer product of scores is too large when tails are heavy."""

    def terms(level, slope, sigma, gamma):
        model = sd.models.CEV(
            a=level / 100, b=-slope, sigma=sigma * 100 ** (gamma - 1), gamma=gamma
        )
        return sd.transition_logpdf(model, rates[:-1], rates[1:], 1 / 52, sd.SimulatedDensity())

    scores = np.array([terms(*(CEV[0] + step)) - terms(*CEV[0]) for step in 1e-6 * np.eye(4)])
    return 1e-6 * np.sqrt(np.diag(np.linalg.inv(scores @ scores.T)))


verdicts = []
for kind, reference in SP500.items():
    gap, ratio = beside(kind(), sd.sample("sp500"), reference)
    claim = f"within {gap:.2f} standard errors, which are within {ratio:.0%}"
    verdicts.append(verdict(claim, gap < 0.25 and ratio < 0.2))
    beside(kind(), sd.sample("sp500"), reference, method="simulated")
if not all(verdicts):
    finish(verdicts)

fridays = real_series("rates/tbill_fridays_1962_1996.csv", "rate") / 100
gap, _ = beside(sd.models.CEV(), fridays, CEV, in_percent)
verdicts.append(verdict(f"CEV within one of their standard errors: {gap:.2f}", gap < 1))
print("standard errors from the scores instead:", errors_from_scores(fridays).round(4))
for substeps in (1, 8):
    gap, _ = beside(sd.models.CEVSV(), fridays, SV, in_percent, substeps=substeps)
    verdicts.append(verdict(f"the volatility model within two: {gap:.2f}", gap < 2))
wednesdays = real_series("rates/tbill_wednesdays_1954_1997.csv", "rate") / 100
gap, ratio = beside(sd.models.Vasicek(), wednesdays, ERAKER, in_weeks)
claim = f"Eraker's drift within {gap:.3f} standard errors, which are within {ratio:.1%}"
finish([*verdicts, verdict(claim, gap < 0.1 and ratio < 0.05)])
