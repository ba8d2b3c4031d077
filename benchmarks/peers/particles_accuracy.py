"""The fully adapted logsv filter in `particles`, by SMC or by SQMC."""

import numpy as np
import particles
from particles.collectors import Moments
from scipy.special import ndtri
from serve import serve


def prepare(request):
    returns, dt = np.array(request["returns"]), request["dt"]
    mu, kappa, theta, sigma, rho = request["params"]

    class Adapted(particles.FeynmanKac):
        """Each state is weighted by the return that starts from it, before it is resampled."""

        du = 1

        def M0(self, N):  # noqa: N802, N803
            return self.start(self.generator.standard_normal(N))

        def M(self, t, xp):  # noqa: N802
            return self.move(t, xp, self.generator.standard_normal(xp.size))

        def Gamma0(self, u):  # noqa: N802
            return self.start(ndtri(u))

        def Gamma(self, t, xp, u):  # noqa: N802
            return self.move(t, xp, ndtri(u))

        def start(self, normals):
            return theta + sigma / np.sqrt(2 * kappa) * normals

        def move(self, t, h, normals):
            shock = (returns[t - 1] - mu * dt) / np.sqrt(dt) * np.exp(-0.5 * h)
            noise = rho * shock + np.sqrt(1 - rho**2) * normals
            return h + kappa * dt * (theta - h) + sigma * np.sqrt(dt) * noise

        def logG(self, t, xp, x):  # noqa: N802
            self.vols = np.exp(0.5 * x)
            coming = (returns[t] - mu * dt) / self.vols if t < len(returns) else 0.0
            self.log_gains = -0.5 * (coming**2 / dt + x)
            return self.log_gains

    def run(seed):
        np.random.seed(seed)  # noqa: NPY002
        model = Adapted(len(returns) + 1)
        model.generator = np.random.default_rng(seed)

        def vol(_, __):
            # The filter's own weights are those from before the coming return.
            earlier = smc.wgts.lw - model.log_gains
            return (
                model.vols.mean()
                if request["qmc"]
                else np.average(model.vols, weights=np.exp(earlier - earlier.max()))
            )

        smc = particles.SMC(
            model, N=request["particles"], qmc=request["qmc"], collect=[Moments(mom_func=vol)]
        )
        smc.run()
        return {"vols": smc.summaries.moments}

    return run


serve(prepare)
