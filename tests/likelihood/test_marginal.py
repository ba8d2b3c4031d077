"""Every marginal filter keeps one contract, and its moments are those of an exact filter."""

import numpy as np
import pytest

import seqdiff as sd
from seqdiff.kernels.curves.panel import Panel
from seqdiff.kernels.parameters import ParameterSpace
from seqdiff.marginal.curves import CurveMarginal
from seqdiff.marginal.ladder import euler_ladder, online_ladder
from seqdiff.rows.curves import CurveTimeline, quotes_of
from seqdiff.rows.intervals import intervals_of
from seqdiff.rows.table import timeline_for
from seqdiff.seeds import keys_from
from tests.support.curves import CURVES, panel
from tests.support.zoo import DAY, MODELS, changed, series

# For each filter: a model, the parameter that differs between vectors, and whether it simulates.
CASES = {
    "direct": (MODELS["gbm"], "sigma", False),
    "direct or simulated": (MODELS["vasicek-jump"], "sigma", False),
    "kalman": (MODELS["trend"], "wander", False),
    "regimes": (MODELS["regimes"], "q12", False),
    "quadrature": (MODELS["logsv"], "sigma", False),
    "grid": (MODELS["svj"], "sigma", False),
    "simulation": (MODELS["trend"], "wander", True),
    "curve": (CURVES["vasicek-curve"], "sigma1", False),
}
CLOCK, SPLIT = sd.clocks.Fixed(DAY), 12


def prepared(name):
    """A filter, 19 vectors, the data as a user has them, and those whole and in two parts."""
    model, free, simulate = CASES[name]
    unknown = model.replace(**{free: model.parameters[free].default})
    params = model.params[free] * np.linspace(0.7, 1.3, 19)[None]
    if name == "curve":
        data = panel(model, 24, dt=DAY)
        rows = CurveTimeline(unknown, CLOCK).all_rows(data)
        parts = [Panel.of(quotes_of(x), False) for x in (rows, rows[:SPLIT], rows[SPLIT:])]
        return CurveMarginal(unknown, 8, "tilt"), params, data, parts
    space, data = ParameterSpace(unknown), changed(series(model, 24), [5, 17], np.nan)
    whole = intervals_of(timeline_for(unknown, CLOCK, False).all_rows(data), space.general)
    is_early = np.arange(len(whole.steps)) < SPLIT
    ladder, _ = euler_ladder(space, whole, 1, keys_from(1, 1)[0], simulate)
    ladder = online_ladder(space, 1) if name in ("direct or simulated", "grid") else ladder
    return ladder[:3][-1], params, data, (whole, whole.only(is_early), whole.only(~is_early))


@pytest.mark.parametrize("name", CASES)
def test_filters_go_on_in_parts_and_follow_their_vectors(name):
    marginal, params, _, (whole, early, late) = prepared(name)
    expected, moments = marginal.replay(params, whole), marginal.moments()
    np.testing.assert_array_equal(marginal.replay(params, early), expected[:, :SPLIT])
    marginal.take(chosen := [18, 3, 3, 0])
    np.testing.assert_allclose(marginal.advance(late), expected[chosen, SPLIT:], rtol=1e-10)
    for state, found in marginal.moments().items():
        np.testing.assert_allclose(found, np.array(moments[state])[:, chosen], rtol=1e-8)


@pytest.mark.parametrize("name", CASES)
def test_each_vector_has_the_likelihood_and_the_moments_of_its_own_model(name):
    (model, free, _), (marginal, params, data, (whole, *_)) = CASES[name], prepared(name)
    logliks, moments = marginal.replay(params, whole).sum(axis=1), marginal.moments()
    assert bool(moments) != name.startswith("direct")
    is_exact = name in ("direct", "kalman", "regimes", "curve")
    for i in (0, 18):
        known = model.replace(**{free: params[0, i]})
        if name in ("kalman", "regimes", "curve", "simulation"):
            frame = sd.KalmanFilter(known, dt=DAY).run(data)
        else:
            columns = ["loglik", *(x + end for x in moments for end in ("", "_sd"))]
            frame = sd.AuxiliaryFilter(known, 50_000, seed=1, dt=DAY, columns=columns).run(data)
        assert logliks[i] == pytest.approx(frame["loglik"].sum(), abs=1e-8 if is_exact else 0.05)
        last, error = frame.iloc[-1], 1e-8 if is_exact else 0.05
        for state, (mean, variance) in moments.items():
            sd_ = last.get(f"{state}_sd") or np.sqrt(last[state] * (1 - last[state]))
            assert mean[i] == pytest.approx(last[state], abs=error * sd_)
            assert np.sqrt(variance[i]) == pytest.approx(sd_, rel=error)
