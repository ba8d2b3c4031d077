"""The logsv filter in `particles`: as its manual writes a model, and tuned by hand."""

import numpy as np
import particles
from particles import distributions, state_space_models
from particles.collectors import Moments
from serve import serve


def prepare(request):
    returns, count, dt = np.array(request["returns"]), request["particles"], request["dt"]
    mu, kappa, theta, sigma, rho = request["params"]

    class Declared(state_space_models.StateSpaceModel):
        """The state at t is the log variance that return t starts from."""

        def PX0(self):  # noqa: N802
            return distributions.Normal(theta, sigma / np.sqrt(2 * kappa))

        def PX(self, t, xp):  # noqa: N802
            shock = (returns[t - 1] - mu * dt) / np.sqrt(dt) * np.exp(-0.5 * xp)
            centre = xp + kappa * dt * (theta - xp) + sigma * np.sqrt(dt) * rho * shock
            return distributions.Normal(centre, sigma * np.sqrt(dt * (1 - rho**2)))

        def PY(self, t, xp, x):  # noqa: N802
            return distributions.Normal(mu * dt, np.sqrt(dt) * np.exp(0.5 * x))

    class Tuned(particles.FeynmanKac):
        def M0(self, N):  # noqa: N802, N803
            return np.random.normal(theta, sigma / np.sqrt(2 * kappa), N)  # noqa: NPY002

        def M(self, t, xp):  # noqa: N802
            self.shock = (returns[t - 1] - mu * dt) / np.sqrt(dt) * np.exp(-0.5 * xp)
            own = np.sqrt(1 - rho**2) * self.generator.standard_normal(xp.size)
            return xp + kappa * dt * (theta - xp) + sigma * np.sqrt(dt) * (rho * self.shock + own)

        def logG(self, t, xp, x):  # noqa: N802
            if t == 0:
                return np.zeros(x.size)
            return -0.5 * (self.shock**2 + xp + np.log(2 * np.pi * dt))

    def run(seed):
        model = state_space_models.Bootstrap(Declared(), returns)
        if request["tuned"]:
            model = Tuned(len(returns) + 1)
            model.generator = np.random.default_rng(seed)
        vol = Moments(mom_func=lambda weights, h: weights @ np.exp(0.5 * h))
        smc = particles.SMC(model, N=count, resampling="systematic", ESSrmin=0.5, collect=[vol])
        smc.run()
        return {"loglik": smc.logLt, "vol": smc.summaries.moments[-1]}

    return run


serve(prepare)
