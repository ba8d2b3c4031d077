"""Seeded runs of every filter, smoother and fit, for `release_speed.py` to compare.

Run as a script, it answers each name on standard input with the run's processor time and a digest
of every number that it gave. It uses public names only, so the release can run it too.
"""

import hashlib
import inspect
import json
import sys
import time
import warnings
from functools import cache, partial

import numpy as np
import pandas as pd

import seqdiff as sd
from tests.support.curves import CURVES, panel
from tests.support.kinds import CURVE, GAUSSIAN, KINDS, LEVEL, LOGSV
from tests.support.ticks import trades
from tests.support.zoo import BUILT_IN, DAY, EVERY, Moody, Squared, changed, series, unknown

MODELS = EVERY | {
    "moody": Moody(sigma=0.15, lam=40, rate=12),
    "squared": Squared(kappa=5, theta=1, sigma=1, error=0.1),
    "noisy-logsv": sd.models.with_noise(BUILT_IN["logsv"], 1e-3),
    "noisy-svcj": sd.models.with_noise(BUILT_IN["svcj"], 1e-3),
}
YEARS = sd.clocks.TradingDays()
# The release has only the plain practical filter, and no argument for it.
PLAIN = {"refresh": False} if "refresh" in inspect.signature(sd.PracticalFilter).parameters else {}


@cache
def awkward(name, rows=120):
    """Days with a missing start, missing values, a hole, a tie, a misprint and a very long gap."""
    if name in CURVES:
        data = panel(CURVES[name], rows - 1, dt=DAY).copy()
        data.iloc[[10, 11]], data.iloc[20, :2] = np.nan, np.nan
    else:
        data = changed(series(MODELS[name], rows - 1), [0, 10, 11, 30], np.nan)
        data = changed(data, [40], 3.0) if name not in ("options", "squared") else data
    steps = np.ones(rows, int)
    steps[[15, 25, 31, rows - 10]] = 9, 0, 0, 1500
    return data.set_axis(pd.bdate_range("2001-01-01", periods=steps.sum() + 1)[steps.cumsum()])


@cache
def plain(name, rows):
    if name in CURVES:
        return panel(CURVES[name], rows - 1, dt=DAY)
    return series(MODELS[name], rows - 1)


def filtered(kind, model, data, *sizes, by_row=False, **options):
    """The rows, the evidence and a forecast."""
    options = {"seed": 1} | ({} if "dt" in options else {"clock": YEARS}) | options
    live, data = kind(model() if callable(model) else model, *sizes, **options), data()
    if by_row:
        rows = [list(vars(live.update(*row)).values())[1:] for row in data.items()]
    else:
        rows = live.run(data)
    return rows, live.log_evidence, live.forecast(5 * DAY, 1024).returns


def fitted(model, data, **options):
    found = sd.fit(model, data(), **({} if "dt" in options else {"clock": YEARS}) | options)
    return found.summary(), found.loglik


def smoothed(model, data, **options):
    options = {"chains": 2, "draws": 40, "warmup": 60, "thin": 1, "seed": 1} | options
    return sd.smooth(model, data(), **({} if "dt" in options else {"clock": YEARS}) | options)


def draws(*args, **options):
    posterior = smoothed(*args, **options)
    return *posterior.draws.values(), posterior.states


def going_on(kind, model, data, **options):
    """From a posterior of the first rows, of which the last is missing."""
    first = changed(data()[:40], [39], np.nan) if data().ndim == 1 else data()[:40]
    posterior = cache(partial(smoothed, model, lambda: first, dt=DAY))
    return filtered(kind, posterior, lambda: data()[40:], dt=DAY, **options)


def stored_kind(kind, **settings):
    return (kind.make(**settings).run(kind.rows()),)


def freed(name, *parameters):
    model = (MODELS | CURVES)[name]
    return model.replace(**{x: model.parameters[x].default for x in parameters})


def _known_parameters():
    for method, kind in (("sir", sd.SIRFilter), ("auxiliary", sd.AuxiliaryFilter)):
        for name, model in (MODELS | CURVES).items():
            yield f"{method} {name}", partial(filtered, kind, model, partial(awkward, name), 256)
        for name in ("svcj", "cev", "regimes", "noisy-logsv", "vix"):
            run = partial(filtered, kind, MODELS[name], partial(awkward, name), 256, 3)
            yield f"{method} {name}, sub-steps", run
        svj = partial(filtered, kind, MODELS["svj"], partial(awkward, "svj"), 256)
        yield f"{method} svj, lagged", partial(svj, smooth_lag=3)
        for scheme in ("systematic", "stratified", "residual", "multinomial", "tails"):
            yield f"{method} svj, {scheme}", partial(svj, resampling=scheme)
        index = partial(filtered, kind, MODELS["logsv"], sd.sample)
        yield f"{method} index", partial(index, 4096, columns=["vol", "loglik"])
        yield f"{method} index, row by row", partial(index, 1024, by_row=True)
        yield f"{method} index, sub-steps", partial(index, 256, 2)
    for name in ("regimes", "premium", "tvbeta", "noisy", "trend", "vasicek-regimes", *CURVES):
        model = (MODELS | CURVES)[name]
        yield f"kalman {name}", partial(filtered, sd.KalmanFilter, model, partial(awkward, name))
    regimes = partial(filtered, sd.KalmanFilter, MODELS["regimes"])
    yield "kalman regimes, sub-steps", partial(regimes, partial(awkward, "regimes"), substeps=3)
    yield "kalman index", partial(regimes, sd.sample)


def _learners():
    models = {"logsv": LOGSV, "noisy": LEVEL, "svj": unknown(MODELS["svj"])}
    models |= {"regimes": freed("regimes", "q12"), "cev": freed("cev", "gamma")}
    models |= {"assets": freed("assets", "mu1", "rho12"), "vix": freed("vix", "theta")}
    models |= {"cir-curve": freed("cir-curve", "sigma1", "noise")}
    for name, model in models.items():
        run = partial(filtered, model=model, data=partial(awkward, name, 60), particles=256)
        yield f"storvik {name}", partial(run, sd.StorvikFilter)
        yield (
            f"practical {name}",
            partial(run, sd.PracticalFilter, lag=5, **({} if "curve" in name else PLAIN)),
        )
    logsv = partial(filtered, sd.StorvikFilter, LOGSV, partial(awkward, "logsv"), 256)
    yield "storvik logsv, move first", partial(logsv, order="storvik", resampling="residual")
    yield "storvik logsv, forgetting", partial(logsv, memory=30)
    yield "storvik logsv, sub-steps", partial(logsv, 2)
    index = partial(filtered, sd.StorvikFilter, LOGSV, lambda: sd.sample()[:2000], 512)
    yield "storvik index, plain", partial(index, refresh=False)
    ticks = cache(lambda: trades(2, seconds=60, grid=0.01)["price"])
    for name, model in (("gbm", sd.models.GBM()), ("svj", sd.models.SVJ())):
        run = partial(filtered, sd.TickFilter, model, ticks, 256, clock=sd.clocks.Intraday())
        yield f"tick {name}", run
    yield "tick noisy", partial(filtered, sd.TickFilter, LEVEL, partial(awkward, "noisy"), 256)
    curves = cache(lambda: panel(GAUSSIAN, 59, dt=DAY))
    for kind in (sd.AuxiliaryFilter, sd.StorvikFilter, sd.PracticalFilter):
        run = partial(going_on, kind, particles=256)
        rows, settings = partial(plain, "logsv", 60), PLAIN if kind is sd.PracticalFilter else {}
        yield f"{kind.method} from a posterior", partial(run, LOGSV, rows, **settings)
        yield f"{kind.method} from a curve's posterior", partial(run, CURVE, curves)
    for kind in (sd.TickFilter, sd.KalmanFilter):
        run = partial(going_on, kind, LEVEL, partial(plain, "noisy", 60))
        yield f"{kind.method} from a posterior", run
    for name, kind in KINDS.items():
        if "population" not in name:  # the release has none
            settings = PLAIN if name == "practical" else {}
            yield f"stored kind {name}", partial(stored_kind, kind, **settings)


def _batch():
    free = {"gbm": "sigma", "merton": "lam", "logsv": "sigma", "svj": "theta", "svcj": "theta"}
    free |= {"regimes": "q12", "premium": "sigma", "cir": "sigma", "cev": "gamma", "vix": "theta"}
    free |= {"assets": "rho12", "noisy": "error", "noisy-logsv": "theta", "tvbeta": "sigma"}
    free |= {"vasicek-jump": "lam", "vasicek-curve": "sigma1", "cir-curve": "sigma1"}
    for name, parameter in free.items():
        model, data = freed(name, parameter), partial(awkward, name, 60)
        yield f"fit {name}", partial(fitted, model, data, iterations=10)
        yield f"smooth {name}", partial(draws, model, partial(awkward, name, 60))
    for name in ("logsv", "regimes", "merton", "cir-curve"):
        model = unknown(MODELS[name]) if name in MODELS else freed(name, "sigma1", "kappa_q1")
        yield f"fit {name}, long", partial(fitted, model, partial(plain, name, 1000), dt=DAY)
    days = partial(awkward, "logsv", 60)
    yield "fit logsv, sub-steps", partial(fitted, LOGSV, days, substeps=2, iterations=5)
    yield "smooth logsv, sub-steps", partial(draws, LOGSV, days, substeps=2)
    yield "smooth logsv, blocks", partial(draws, LOGSV, days, sampler="blocks", substeps=2)


RUNS = dict([*_known_parameters(), *_learners(), *_batch()])


def measured(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sd.SeqdiffWarning)
        start = time.process_time()
        try:
            results = RUNS[name]()
        except (sd.InputError, sd.ModelError) as error:
            return {"seconds": 0.0, "digest": f"refused: {error}", "warnings": []}
        seconds = time.process_time() - start
    # NaN has many bit patterns, of which none means more than another.
    tables = [np.nan_to_num(np.asarray(x, float), nan=-1.0).tobytes() for x in results]
    messages = sorted({str(x.message) for x in caught if issubclass(x.category, sd.SeqdiffWarning)})
    digest = hashlib.sha256(b"".join(tables)).hexdigest()
    return {"seconds": seconds, "digest": digest, "warnings": messages}


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(measured(line.strip())), flush=True)
