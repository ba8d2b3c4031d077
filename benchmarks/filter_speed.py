"""logsv on the S&P 500, giving the mean volatility and the likelihood, against the peers."""

import warnings

import numpy as np
from harness import LOGSV, fastest_of, peer, threads, timed

import seqdiff as sd

DT, COLUMNS = 1 / 252, ["vol", "loglik"]

warnings.simplefilter("ignore", sd.CollapseWarning)
prices, model = sd.sample("sp500"), sd.models.LogSV(**LOGSV)
returns = np.diff(np.log(prices.to_numpy()))


def whole(kind, particles, count=None, **options):
    def run(seed):
        with threads(count):
            frame = kind(model, particles, seed=seed, dt=DT, columns=COLUMNS, **options).run(prices)
        return {"loglik": frame.loglik.sum(), "vol": frame.vol.iloc[-1]}

    return timed(run)


def row_by_row(kind, particles, columns):
    rows = list(prices.items())

    def run(seed):
        live = kind(model, particles, seed=seed, dt=DT, columns=columns)
        for time, price in rows:
            estimate = live.update(time, price)
        return {"loglik": live.log_evidence, "vol": estimate.vol}

    return timed(run)


def theirs(environment, script, particles, tuned=False):
    request = {"returns": [*returns], "particles": particles, "dt": DT, "tuned": tuned}
    return peer(environment, script, request | {"params": [*LOGSV.values()]})


def report(title, contenders, unit):
    """Each one's time for a step, and that over the first one's."""
    results = fastest_of(contenders, rounds=3)
    first = next(iter(results.values()))["seconds"]
    print(f"\n{title:52}{'ratio':>7}{'loglik':>9}{'last vol':>9}")
    for name, x in results.items():
        each, ratio = x["seconds"] / len(returns) / unit, x["seconds"] / first
        print(f"{name:44}{each:8.1f}{ratio:7.1f}{x['loglik']:9.1f}{x['vol']:9.4f}", flush=True)


size = 16_384
large = {
    "SIRFilter.run": whole(sd.SIRFilter, size),
    "SIRFilter.run, systematic as the peers": whole(sd.SIRFilter, size, resampling="systematic"),
    "SIRFilter.run, one thread": whole(sd.SIRFilter, size, 1),
    "AuxiliaryFilter.run, which sorts": whole(sd.AuxiliaryFilter, size),
    "particles": theirs("particles", "particles_logsv.py", size),
    "particles, tuned": theirs("particles", "particles_logsv.py", size, tuned=True),
    "JAX scan": theirs("jax", "jax_logsv.py", size),
    "smcx": theirs("jax", "smcx_logsv.py", size),
}
report(f"{size:,} particles: ns for each particle and step", large, 1e-9 * size)

size = 1024
small = {
    "SIRFilter.update": row_by_row(sd.SIRFilter, size, COLUMNS),
    "AuxiliaryFilter.update, with every column": row_by_row(sd.AuxiliaryFilter, size, None),
    "particles": theirs("particles", "particles_logsv.py", size),
    "particles, tuned": theirs("particles", "particles_logsv.py", size, tuned=True),
}
report(f"{size:,} particles: microseconds for each step", small, 1e-6)
