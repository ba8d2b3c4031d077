from functools import partial, reduce
from itertools import compress

import numpy as np
import pandas as pd
import pytest

import seqdiff as sd
from seqdiff.kernels.nodes import Nodes
from seqdiff.rows.grid import extended, lay_out
from tests.support.zoo import BUILT_IN, DAY, EVERY, TABLES, Nervous, changed, series

each_filter = pytest.mark.parametrize("kind", [sd.SIRFilter, sd.AuxiliaryFilter])


class Fragile(Nervous):
    def drift(self, x, v):
        return np.sqrt(4.68 - x), 0.0


@each_filter
@pytest.mark.parametrize("substeps", [1, 3])
def test_a_model_that_returns_nan(kind, substeps):
    live, twin = (kind(Fragile(kappa=4, sigma=0.8, lam=2), 64, substeps, 1, dt=DAY) for _ in "ab")
    prices = pd.Series([100, 101, 102, 110, 111], pd.bdate_range("2024-01-01", periods=5))
    live.run(prices[:3])
    with pytest.raises(
        sd.ModelError, match=r"at 2024-01-0[45], Fragile\(kappa=4.*x.*4\.[67].*v.*0\."
    ):
        live.run(prices[3:])
    twin.run(prices[:3])
    assert live.update(prices.index[3], 101) == twin.update(prices.index[3], 101)


@pytest.mark.parametrize(
    "kind", [pytest.param(sd.SIRFilter, marks=pytest.mark.long), sd.AuxiliaryFilter]
)
@pytest.mark.parametrize("name", ["heston", "svj", "svcj", "cir"])
@pytest.mark.parametrize("dt", [1 / 12, 1])
@pytest.mark.filterwarnings("ignore::seqdiff.errors.SeqdiffWarning")
def test_feller_broken_with_a_long_step(kind, name, dt):
    model = BUILT_IN[name].replace(kappa=4, theta=0.02, sigma=1.5)
    frame = kind(model, 256, seed=1, dt=dt).run(series(model, 700, dt=dt))
    assert np.isfinite(frame.iloc[1:].to_numpy()).all()
    assert frame["vol"].median() < 1


def test_an_overshooting_step_is_reported():
    with pytest.warns(sd.SeqdiffWarning, match="more substeps"):
        sd.SIRFilter(BUILT_IN["logsv"], dt=0.25).run([100, 101])


@each_filter
def test_a_crash_reports_its_collapse(kind):
    with pytest.warns(sd.CollapseWarning, match="at 2 "):
        frame = kind(BUILT_IN["heston"], seed=1, dt=DAY).run([100, 100.5, 78])
    assert frame["ess"].iloc[-1] < 10


def test_a_tie_is_not_scored_and_its_move_is_not_lost():
    tied = pd.Series([100, 101, 102, 103], np.array([0, 1, 1, 2]) * DAY)
    with pytest.warns(sd.SeqdiffWarning, match="share a time stamp"):
        frame = sd.SIRFilter(BUILT_IN["gbm"]).run(tied)
    without = sd.SIRFilter(BUILT_IN["gbm"]).run(tied.iloc[[0, 1, 3]])
    assert frame["loglik"].tolist() == np.insert(without["loglik"].to_numpy(), 2, 0).tolist()


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("name", ["trend", "noisy", "tvbeta"])
@pytest.mark.filterwarnings("ignore::seqdiff.errors.SeqdiffWarning")
def test_particles_kalman_and_the_samplers_score_the_same_rows(name, seed):
    model, random = EVERY[name], np.random.default_rng(seed)
    data = changed(series(model, 15), random.random(16) < 0.35, np.nan)
    data = data.set_axis(DAY * random.choice([0, 0, 1, 3], 16).cumsum())
    live = sd.SIRFilter(model, 64, seed=1)
    scored = live.run(data)["loglik"].to_numpy() != 0
    assert ((sd.KalmanFilter(model).run(data)["loglik"] != 0) == scored).all()
    rows, dynamics = live._timeline.all_rows(data), live._engine.cloud.space.general
    whole = lay_out(rows, dynamics).nodes
    seen = whole.values[~np.isnan(whole.values)]
    # An exact first value only fixes the level.
    assert seen[not dynamics.measured :].tolist() == [x.value for x in compress(rows, scored)]
    np.testing.assert_equal(reduce(partial(extended, dynamics=dynamics), rows, Nodes()), whole)


@pytest.mark.parametrize("name", ["options", "vix"])
def test_quotes_with_no_price_are_said_to_go_unused(name):
    table, live = series(TABLES[name], 3), partial(sd.SIRFilter, TABLES[name], 256, seed=1)
    expected = live().run(changed(table, 1, np.nan))
    table = table.assign(price=table["price"].mask(table.index == table.index[1]))
    with pytest.warns(sd.SeqdiffWarning, match="no price"):
        pd.testing.assert_frame_equal(live().run(table), expected, check_exact=True)


def test_a_horizon_that_looks_like_days_is_queried():
    live = sd.SIRFilter(BUILT_IN["gbm"], 8, dt=DAY)
    live.run([100, 101])
    with pytest.warns(sd.SeqdiffWarning, match="give 10 / 252") as caught:
        assert live.forecast(10, paths=64) == live.forecast(10.0, paths=64)
    assert caught[0].filename == __file__


def test_mix_ups_name_their_option():
    with pytest.raises(sd.InputError, match="--returns"):
        sd.SIRFilter(BUILT_IN["gbm"], dt=DAY).run([0.01, -0.02])
    with pytest.warns(sd.SeqdiffWarning, match="--percent"):
        sd.SIRFilter(BUILT_IN["vasicek"], dt=DAY).run([5.1])


@pytest.mark.parametrize(
    "options",
    [
        {"particles": 0},
        {"particles": 10.5},
        {"substeps": 0},
        {"dt": -1},
        {"seed": -1},
        {"resampling": "best"},
        {"ess_threshold": 50},
        {"columns": ["volatility"]},
        {"dt": DAY, "clock": sd.clocks.Weeks()},
    ],
)
def test_bad_settings(options):
    with pytest.raises(sd.InputError, match=next(iter(options)).removesuffix("s")):
        sd.SIRFilter(BUILT_IN["gbm"], **options)


def test_a_warning_points_at_the_users_line():
    with pytest.warns(sd.CollapseWarning) as caught:
        sd.SIRFilter(sd.models.GBM(mu=0, sigma=0.01), 8, dt=1 / 252).run([100, 100.01, 500])
    assert {x.filename for x in caught} == {__file__}


@pytest.mark.parametrize("kind", [sd.SIRFilter, sd.AuxiliaryFilter])
def test_a_misprint_after_a_gap_does_not_wreck_the_volatility(kind):
    """It seems within reach of a few particles, until leverage takes their volatility away."""
    model, prices = sd.models.LogSV(mu=0, kappa=6, theta=-3, sigma=3.5, rho=-0.7), [100, 101]
    blind = kind(model, 256, seed=1, dt=1 / 252).run([*prices, *[np.nan] * 5])
    with pytest.warns(sd.CollapseWarning, match="beyond anything"):
        frame = kind(model, 256, seed=1, dt=1 / 252).run([*prices, *[np.nan] * 4, 500])
    assert frame["vol"].iloc[-1] == pytest.approx(blind["vol"].iloc[-1], rel=0.1)
