"""CIR by `pymle-diffusion`, with its default optimiser, started from the true values."""

import contextlib
import io
import warnings

import numpy as np
from pymle.core import TransitionDensity
from pymle.fit.AnalyticalMLE import AnalyticalMLE
from pymle.models.CIR import CIR
from serve import serve

BOUNDS = [(0.01, 5), (0.001, 0.5), (0.01, 1)]


def prepare(request):
    warnings.simplefilter("ignore")
    density = getattr(TransitionDensity, f"{request['density']}Density")

    def run(seed):
        rates = np.array(request["samples"][seed])
        with contextlib.redirect_stdout(io.StringIO()):
            estimator = AnalyticalMLE(rates, BOUNDS, request["dt"], density(CIR()))
            return {"params": list(estimator.estimate_params(np.array(request["start"])).params)}

    return run


serve(prepare)
