"""The logsv filter from smcx's bootstrap step, in one jitted scan so that no history is stored."""

import jax
import jax.numpy as jnp
import smcx
from serve import serve

jax.config.update("jax_enable_x64", True)


def prepare(request):
    returns, count, dt = jnp.array(request["returns"]), request["particles"], request["dt"]
    mu, kappa, theta, sigma, rho = request["params"]

    def shock(value, h):
        return (value[0] - mu * dt) / jnp.sqrt(dt) * jnp.exp(-0.5 * h)

    def initial(key, size, _):
        return theta + sigma / jnp.sqrt(2 * kappa) * jax.random.normal(key, (size,))

    def transition(key, h, last_return):
        """The state at t is the log variance that return t starts from."""
        own = jnp.sqrt(1 - rho**2) * jax.random.normal(key)
        noise = sigma * jnp.sqrt(dt) * (rho * shock(last_return, h) + own)
        return h + kappa * dt * (theta - h) + noise

    def log_density(value, h, _):
        return -0.5 * (shock(value, h) ** 2 + h + jnp.log(2 * jnp.pi * dt))

    def step(cloud, inputs):
        key, value, last_return = inputs
        cloud, _ = smcx.bootstrap_step(
            key, cloud, transition, log_density, value, input_t=last_return
        )
        return cloud, jnp.exp(cloud.state.log_weights) @ jnp.exp(0.5 * cloud.state.particles)

    @jax.jit
    def scan(key, cloud):
        keys = jax.random.split(key, len(returns) - 1)
        return jax.lax.scan(step, cloud, (keys, returns[1:], returns[:-1]))

    def run(seed):
        first, rest = jax.random.split(jax.random.key(seed))
        value = returns[0]
        cloud, _ = smcx.bootstrap_init(first, initial, log_density, value, count, input_t=value)
        cloud, vol = scan(rest, cloud)
        return {"loglik": float(cloud.state.log_marginal_likelihood), "vol": float(vol[-1])}

    return run


serve(prepare)
