"""NumPyro on the job of sampling.py, read from standard input. Compiling is not timed."""
import json
import sys
import time
from typing import Any

import arviz
import jax
import numpyro
from jax import numpy as jnp
from numpyro.infer.hmc import hmc
from numpyro.infer.util import initialize_model

numpyro.enable_x64()
JOB = json.load(sys.stdin)
PRIORS = JOB["model"]["parameters"]
SEEN = jnp.log(jnp.array([stream["values"] for stream in JOB["observations"]])).T
CHAINS, WARMUP, DRAWS, SUBSTEPS = 4, 400, 1000, JOB["model"]["substeps"]


def model() -> None:
    alpha, beta, gamma, delta, *stds = (
        numpyro.sample(name, numpyro.distributions.LogNormal(jnp.log(p["value"]), p["log_std"]))
        for name, p in PRIORS.items())
    start = numpyro.sample("start", numpyro.distributions.Normal(
        jnp.array(JOB["background"]["mean"]), JOB["background"]["std"]))

    def slope(x: Any) -> Any:
        return jnp.array([alpha - beta * jnp.exp(x[1]), delta * jnp.exp(x[0]) - gamma])

    def substep(x: Any, _: None, h: float = 1 / SUBSTEPS) -> Any:
        a = slope(x)
        b = slope(x + h / 2 * a)
        c = slope(x + h / 2 * b)
        return x + h / 6 * (a + 2 * b + 2 * c + slope(x + h * c)), x
    last, states = jax.lax.scan(substep, start, length=SUBSTEPS * (len(SEEN) - 1))
    numpyro.sample("seen", numpyro.distributions.Normal(jnp.vstack([states[::SUBSTEPS], last]),
                                                        jnp.array(stds)), obs=SEEN)


def measure() -> dict[str, float]:
    info = initialize_model(jax.random.PRNGKey(0), model,
                            init_strategy=numpyro.infer.init_to_median())
    begin, move = hmc(info.potential_fn, algo="NUTS")

    def chain(key: Any) -> Any:
        def step(state: Any, _: None) -> Any:
            state = move(state)
            return state, state.z
        state = begin(info.param_info, WARMUP, dense_mass=True, rng_key=key)
        return jax.lax.scan(step, state, length=WARMUP + DRAWS)[1]
    compiled = jax.jit(chain).lower(jax.random.PRNGKey(0)).compile()
    start = time.process_time()
    chains = [jax.block_until_ready(compiled(jax.random.PRNGKey(k))) for k in range(CHAINS)]
    seconds = time.process_time() - start
    draws = {name: jax.device_get(jnp.exp(jnp.array([c[name][WARMUP:] for c in chains])))
             for name in PRIORS}
    return {"seconds": seconds, "ess": min(float(arviz.ess(d)) for d in draws.values()),
            "alpha": float(draws["alpha"].mean())}


json.dump({f"NumPyro {numpyro.__version__}, dense metric": measure()}, sys.stdout)
