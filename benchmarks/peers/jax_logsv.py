"""The logsv filter as one jitted `lax.scan`, in double precision."""

import jax
import jax.numpy as jnp
from serve import serve

jax.config.update("jax_enable_x64", True)


def prepare(request):
    returns, count, dt = jnp.array(request["returns"]), request["particles"], request["dt"]
    mu, kappa, theta, sigma, rho = request["params"]

    def resampled(key, h, log_weights):
        reached = jnp.cumsum(jnp.exp(log_weights)) * count
        beyond = jnp.ceil(reached - jax.random.uniform(key)).astype(jnp.int32)
        ancestors = jnp.cumsum(jnp.zeros(count, jnp.int32).at[beyond].add(1, mode="drop"))
        return h[jnp.minimum(ancestors, count - 1)], jnp.full(count, -jnp.log(count))

    def step(cloud, inputs):
        (h, log_weights), (key, value) = cloud, inputs
        move_key, resample_key = jax.random.split(key)
        shock = (value - mu * dt) / jnp.sqrt(dt) * jnp.exp(-0.5 * h)
        log_weights -= 0.5 * (shock**2 + h + jnp.log(2 * jnp.pi * dt))
        own = jnp.sqrt(1 - rho**2) * jax.random.normal(move_key, (count,))
        h += kappa * dt * (theta - h) + sigma * jnp.sqrt(dt) * (rho * shock + own)
        peak = log_weights.max()
        weights = jnp.exp(log_weights - peak)
        total = weights.sum()
        loglik = peak + jnp.log(total)
        vol = weights @ jnp.exp(0.5 * h) / total
        thin = total**2 / (weights @ weights) < count / 2
        cloud = jax.lax.cond(
            thin, resampled, lambda _, *c: c, resample_key, h, log_weights - loglik
        )
        return cloud, (loglik, vol)

    @jax.jit
    def scan(key):
        first, rest = jax.random.split(key)
        h = theta + sigma / jnp.sqrt(2 * kappa) * jax.random.normal(first, (count,))
        inputs = jax.random.split(rest, len(returns)), returns
        return jax.lax.scan(step, (h, jnp.full(count, -jnp.log(count))), inputs)[1]

    def run(seed):
        loglik, vol = scan(jax.random.key(seed))
        return {"loglik": float(loglik.sum()), "vol": float(vol[-1])}

    return run


serve(prepare)
