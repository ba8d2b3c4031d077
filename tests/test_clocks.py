from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import seqdiff as sd
from seqdiff import clocks
from tests.support.zoo import BUILT_IN


@pytest.mark.parametrize(
    ("frequency", "step"),
    [("B", 1 / 252), ("D", 1 / 365), ("W-FRI", 1 / 52), ("ME", 1 / 12), ("BMS", 1 / 12)],
)
@pytest.mark.parametrize("zone", [None, "America/New_York"])
def test_regular_data_have_regular_steps(frequency, step, zone):
    times = pd.date_range("2020-01-01", periods=400, freq=frequency, tz=zone)
    clock = clocks.infer(times)
    assert {clock.years(a, b) for a, b in pairwise(times)} == {step}


@pytest.mark.parametrize(
    ("clock", "earlier", "later", "steps"),
    [
        (clocks.TradingDays(), "2024-03-28", "2024-04-02", 1),
        (clocks.TradingDays(), "2001-09-10", "2001-09-17", 1),
        (clocks.TradingDays(), "2024-01-05", "2024-02-05", 21),
        (clocks.CalendarDays(), "2024-01-05", "2024-01-08", 3),
        (clocks.Weeks(), "2024-03-28", "2024-04-05", 1),
        (clocks.Weeks(), "2024-01-05", "2024-01-26", 3),
        (clocks.Months(), "2024-01-31", "2024-04-30", 3),
    ],
)
def test_holidays_add_nothing_and_holes_count(clock, earlier, later, steps):
    years = clock.years(pd.Timestamp(earlier), pd.Timestamp(later))
    assert years == pytest.approx(steps * clock.step)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (pd.RangeIndex(3), "give the step in years as dt"),
        (pd.Index(["01/02/2024", "01/03/2024", "01/04/2024"]), "ISO 8601"),
        (pd.DatetimeIndex(["2024-01-01", None, "2024-01-03"]), "NaT"),
    ],
)
def test_times_that_could_mean_anything_are_refused(times, message):
    with pytest.raises(sd.InputError, match=message):
        sd.SIRFilter(BUILT_IN["gbm"], 8).run(pd.Series([1.0, 1.01, 1.02], times))


def test_a_live_filter_says_when_its_first_guess_was_wrong():
    live = sd.SIRFilter(BUILT_IN["gbm"], 8)
    for day in pd.date_range("2024-01-01", "2024-01-06"):
        live.update(day, 100 + 0.1 * day.day)
    with pytest.warns(sd.SeqdiffWarning, match="clock changes"):
        live.update("2024-01-07", 100)
    assert live.clock == clocks.CalendarDays()


def test_a_hole_is_crossed_like_missing_rows():
    prices = sd.sample()[:120]
    whole = prices.reindex(pd.bdate_range("1999-02-17", "1999-04-01"))
    whole.iloc[10:25] = np.nan
    model = BUILT_IN["logsv"]
    frames = [sd.SIRFilter(model, 50_000, seed=1).run(x).iloc[-7:] for x in (whole, whole.dropna())]
    np.testing.assert_allclose(frames[0]["vol"], frames[1]["vol"], rtol=0.01)
    np.testing.assert_allclose(frames[0]["loglik"], frames[1]["loglik"], atol=0.02)


def test_a_clock_that_does_not_suit_the_dates_says_so():
    twice_a_week = pd.bdate_range("2020-01-01", periods=200, freq="C", weekmask="Mon Thu")
    with pytest.warns(sd.SeqdiffWarning, match="counts 0.41 years"):
        clocks.infer(twice_a_week)
    with pytest.warns(sd.SeqdiffWarning, match="closer together"):
        sd.SIRFilter(BUILT_IN["gbm"], 8, clock=clocks.Weeks()).run(sd.sample()[:5])


@pytest.mark.filterwarnings("ignore::seqdiff.errors.ConvergenceWarning")
def test_offsets_that_change_with_daylight_saving(tmp_path):
    times = ["2024-03-07 00:00-05:00", "2024-03-08 00:00-05:00", "2024-03-11 00:00-04:00"]
    prices, model = pd.Series([100.0, 101.0, 100.5], times), BUILT_IN["gbm"]
    assert sd.SIRFilter(model, 8).run(prices).equals(sd.SIRFilter(model, 8, dt=1 / 252).run(prices))
    sd.smooth(model, prices, draws=10, warmup=0).save(tmp_path / "fit")
    assert list(sd.Posterior.load(tmp_path / "fit").states.index) == list(map(pd.Timestamp, times))


def sessions(days, opens, hours, freq="1min"):
    return pd.DatetimeIndex(
        [
            time
            for day in days
            for time in pd.date_range(
                day + pd.Timedelta(hours=opens), day + pd.Timedelta(hours=opens + hours), freq=freq
            )
        ]
    )


@pytest.mark.parametrize(
    ("times", "hours", "per_year"),
    [
        (sessions(pd.bdate_range("2024-01-08", periods=7), 9.5, 6.5), 6.5, 252),
        (sessions(pd.bdate_range("2024-01-08", periods=7), 9, 8.5, "5min"), 8.5, 252),
        (sessions(pd.bdate_range("2024-01-08", periods=20), 0, 23, "1h"), 24, 252),
        (pd.date_range("2024-01-08", periods=400, freq="1h"), 24, 365),
    ],
    ids=["new york", "frankfurt", "currencies", "crypto"],
)
def test_trading_hours_are_inferred(times, hours, per_year):
    clock = sd.clocks.infer(times)
    assert (clock.hours, clock.per_year) == (hours, per_year)


@pytest.mark.parametrize(("start", "hours"), [("2024-01-08 09:30", 6.5), ("2024-01-08 03:00", 24)])
def test_hours_that_the_times_do_not_show_are_assumed_aloud(start, hours):
    with pytest.warns(sd.SeqdiffWarning, match="--hours"):
        assert sd.clocks.infer(pd.date_range(start, periods=50, freq="10s")).hours == hours


@pytest.mark.parametrize("time", [1_700_000_000.5, 45_000.25, 20240102.0])
def test_epoch_seconds_and_serial_dates_are_not_taken_for_years(time):
    with pytest.raises(sd.InputError, match="too large"):
        sd.SIRFilter(sd.models.GBM(mu=0, sigma=0.2)).update(time, 100.0)
    assert sd.clocks.infer([2024.0, 2024.5]) == sd.clocks.Years()


def test_a_filter_says_how_far_it_has_got():
    live, prices = sd.SIRFilter(sd.models.GBM(mu=0, sigma=0.2), 8), sd.sample()["2008-01"]
    live.run(prices)
    assert repr(live) == "<SIRFilter of GBM(mu=0.0, sigma=0.2), at 2008-01-31>"
    with pytest.raises(sd.InputError, match="already reached 2008-01-31"):
        live.run(prices)
