"""logsv with no leverage under NUTS: non-centred, seqdiff's priors, one chain on each core."""

import numpy as np
import numpyro
from serve import serve

numpyro.set_host_device_count(2)
numpyro.enable_x64()


def prepare(request):
    import jax
    import jax.numpy as jnp
    from numpyro import distributions as laws
    from numpyro.infer import MCMC, NUTS

    returns, dt = jnp.array(request["returns"]), request["dt"]

    def model():
        mu = numpyro.sample("mu", laws.Normal(0, 0.5))
        kappa = numpyro.sample("kappa", laws.LogNormal(np.log(4), 1.2))
        theta = numpyro.sample("theta", laws.Normal(-3.5, 2))
        sigma = numpyro.sample("sigma", laws.LogNormal(np.log(2.5), 0.8))
        shocks = numpyro.sample("shocks", laws.Normal().expand([len(returns)]))
        moves = sigma * shocks * jnp.full(len(returns), jnp.sqrt(dt)).at[0].set((2 * kappa) ** -0.5)
        _, h = jax.lax.scan(lambda h, move: ((1 - kappa * dt) * h + move,) * 2, 0.0, moves)
        law = laws.Normal(mu * dt, jnp.exp((theta + h) / 2) * jnp.sqrt(dt))
        numpyro.sample("returns", law, obs=returns)

    mcmc = MCMC(NUTS(model), num_warmup=500, num_samples=1000, num_chains=2, progress_bar=False)

    def run(seed):
        mcmc.run(jax.random.key(seed))
        draws = mcmc.get_samples(group_by_chain=True)
        return {"draws": {name: draws[name].tolist() for name in ("mu", "kappa", "theta", "sigma")}}

    return run


serve(prepare)
