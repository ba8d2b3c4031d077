"""A model of your own: the 3/2 volatility model, with jumps that come faster in wild markets.

Run this file, or:  seqdiff filter sample:sp500 --model examples/own_model.py:ThreeHalves --set ...
"""

import numpy as np

import seqdiff as sd


class ThreeHalves(sd.Model):
    states = ("x", "h")  # the log price, and the log of the variance V

    kappa = sd.priors.LogNormal(4.5, 1.0)
    theta = sd.priors.LogNormal(-2.5, 1.0)
    sigma = sd.priors.LogNormal(2.5, 1.0)
    rho = sd.priors.Uniform(-1, 1)
    lam = sd.priors.Gamma(2, 0.05)

    def drift(self, x, h):
        return 0.05, self.kappa * (self.theta - np.exp(h)) - self.sigma**2 * np.exp(h) / 2

    def diffusion(self, x, h):
        return np.exp(h / 2), self.sigma * np.exp(h / 2)

    def correlation(self):
        return self.rho

    def jumps(self, x, h):
        return sd.Jumps(rate=self.lam * np.exp(h), mean=-0.02, sd=0.03)

    def initial(self):
        return {"h": sd.priors.Normal(-3.5, 1.0)}


if __name__ == "__main__":
    model = ThreeHalves(kappa=30, theta=0.15, sigma=16, rho=-0.7, lam=40)
    print(sd.AuxiliaryFilter(model, seed=1).run(sd.sample("sp500")["2008"]).tail())
