"""Curve models on the Diebold-Li panel and on simulated ones. Pass names to run only some."""

import sys
import warnings

import numpy as np
import pandas as pd
from common import finish, real_curves, verdict

import seqdiff as sd

warnings.simplefilter("ignore", sd.SeqdiffWarning)
PUBLISHED = {1: (46.5, 46.5), 2: (20.8, 20.8), 3: (12.9, 15.1)}


def gaussian():
    yields, model = real_curves("diebold_li_fama_bliss_1970_2000.txt"), sd.models.VasicekCurve(3)
    posterior = sd.smooth(model, yields, seed=1)
    batch, online = posterior.summary(), sd.StorvikFilter(model, seed=1).run(yields)
    print(f"online against batch: {gap(online, batch)}")
    for name, frame in (("smoothed", posterior.states), ("online", online)):
        error = 1e4 * np.sqrt(np.mean(frame.filter(like="error_") ** 2))
        yield verdict(f"three Gaussian factors, {name}: {error:.1f} bp", error < 15)


def square_root():
    """Frühwirth-Schnatter and Geyer's table 3."""
    yields = real_curves("diebold_li_fama_bliss_1970_2000.txt").loc[:"1993", :5.0]
    for factors, theirs in PUBLISHED.items():
        model = sd.models.CIRCurve(factors)
        quasi, posterior = sd.fit(model, yields), sd.smooth(model, yields, seed=1)
        batch = posterior.summary()
        print(
            pd.concat([quasi.summary()[["estimate", "se"]], batch[["mean", "sd", "ess"]]], axis=1)
        )
        print(*quasi.remarks, f"thinned by {posterior.settings['thin']}", sep="\n")
        filtered = sd.AuxiliaryFilter(posterior.mean_model(), seed=1).run(yields)
        print(f"median ESS of the auxiliary filter: {filtered['ess'].median():.0f} of 4096")
        print(f"online against batch: {gap(sd.StorvikFilter(model, seed=1).run(yields), batch)}")
        ours = 1e4 * quasi.model.noise, 1e4 * batch.loc["noise", "mean"]
        claim = f"{factors} factors: {ours[0]:.1f} and {ours[1]:.1f} bp, published {theirs}"
        yield verdict(f"{claim}, R-hat {batch['rhat'].max():.3f}", batch["rhat"].max() < 1.05)


def recovery():
    first = {"kappa1": 0.3, "theta1": 0.04, "kappa_q1": 0.05, "noise": 5e-4}
    second = {"kappa2": 1.2, "theta2": 0.015, "kappa_q2": 0.9}
    gaussian = {"sigma1": 0.012, "sigma2": 0.015, "rho12": -0.5, "drift_q": 0.004}
    jumps = {"lam": 2, "mu_j": 0.002, "sigma_j": 0.015, "lam_q": 2}
    for truth in (
        sd.models.VasicekCurve(2, jumps=True, **first, **second, **gaussian, **jumps),
        sd.models.CIRCurve(2, yields="par", **first, **second, sigma1=0.07, sigma2=0.15),
    ):
        yields = sd.simulate(truth, 240, 1 / 12, seed=1, maturities=[0.25, 1, 2, 5, 10])["observed"]
        model = type(truth)(**truth.settings)
        batch = sd.smooth(model, yields, seed=1, thin=1).summary()
        z = ((batch["mean"] - pd.Series(truth.params)) / batch["sd"]).abs().max()
        print(f"online against batch: {gap(sd.StorvikFilter(model, seed=1).run(yields), batch)}")
        yield verdict(
            f"{model!r}: within {z:.2f} sd of the truth, R-hat {batch['rhat'].max():.3f}", z < 3.5
        )


def gap(online, batch):
    last = online.iloc[-1]
    gaps = ((last[batch.index] - batch["mean"]) / batch["sd"]).abs()
    ratios = last[batch.index + "_sd"].to_numpy() / batch["sd"]
    return f"largest gap {gaps.max():.2f} sd, sd ratio {ratios.min():.2f} to {ratios.max():.2f}"


STUDIES = {"gaussian": gaussian, "square-root": square_root, "recovery": recovery}
finish([held for name in sys.argv[1:] or STUDIES for held in STUDIES[name]()])
