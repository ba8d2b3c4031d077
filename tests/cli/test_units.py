"""Percentages must not pass for decimals, nor a rate for a price, at any entry point."""

import json

import numpy as np
import pandas as pd
import pytest

import seqdiff as sd
import streams
from tests.support.kinds import GAUSSIAN

DAYS = pd.bdate_range("2021-01-04", periods=120, name="Date")
SHOCKS = np.random.default_rng(3).standard_normal(len(DAYS))
VASICEK = sd.models.Vasicek(kappa=0.5, theta=0.01, sigma=0.005)
FIT = "fit a.csv --model vasicek --set kappa=0.001 --set theta=0 --json"


def walk(level, step, places, name="value"):
    return pd.Series(level + step * SHOCKS.cumsum(), DAYS, name=name).round(places)


PERCENTAGES = {
    "negative": walk(-0.5, 0.02, 4),
    "high for a decimal": walk(0.55, 0.001, 4),
    "large moves": walk(0.05, 0.02, 6),
    "few digits": walk(0.1, 0.004, 2),
    "a publisher's code": walk(0.08, 0.001, 3, "DGS1MO"),
}
DECIMALS = {
    "ordinary": walk(0.05, 0.0005, 4),
    "turbulent": walk(0.14, 0.003, 4, "DTB3"),
    "a dip below zero": walk(0.03, 0.0005, 6).mask(DAYS.month == 3, lambda x: x - 0.1),
    "negative": walk(-0.005, 0.0002, 6, "Yield"),
}
pytestmark = pytest.mark.filterwarnings(
    "ignore:the values are rounded", "ignore:the observation at"
)


@pytest.mark.parametrize("case", PERCENTAGES)
def test_small_percentages_are_noticed(seqdiff, case):
    rates = PERCENTAGES[case]
    rates.to_csv("a.csv")
    for line in (FIT, "filter a.csv --model vasicek --particles 64 --end 2021-02"):
        doubts = [x for x in seqdiff(line).err.splitlines() if "error:" in x or "warning:" in x]
        assert sum("--percent" in x for x in doubts) == 1
    with pytest.warns(sd.SeqdiffWarning, match="look like percentages"):
        sd.fit(VASICEK, rates)
    result = seqdiff(f"{FIT} --percent")
    assert "taken as percentages" in result.err
    assert "look like" not in result.err
    sigma = json.loads(result.out)["params"]["sigma"]["estimate"]
    assert sigma == pytest.approx(rates.diff().std() / 100 * 252**0.5, rel=0.03)


@pytest.mark.filterwarnings("ignore::seqdiff.errors.CollapseWarning")
@pytest.mark.parametrize("case", ["negative", "large moves", "few digits"])
def test_rates_that_come_one_at_a_time_are_judged_too(case):
    live = sd.SIRFilter(VASICEK, 8)
    with pytest.warns(sd.SeqdiffWarning, match="look like percentages"):
        list(map(live.update, DAYS, PERCENTAGES[case]))


@pytest.mark.parametrize("case", DECIMALS)
def test_decimals_raise_no_alarm(seqdiff, case):
    DECIMALS[case].to_csv("a.csv")
    said = seqdiff(FIT).err
    assert "taken as decimals" in said
    assert "warning" not in said
    sd.fit(VASICEK, DECIMALS[case])


def test_the_user_has_the_last_word(seqdiff):
    PERCENTAGES["negative"].to_csv("a.csv")
    assert (seqdiff(FIT).status, seqdiff(f"{FIT} --no-percent").status) == (2, 0)
    DECIMALS["ordinary"].to_csv("a.csv")
    assert "look like decimals already" in seqdiff(f"{FIT} --percent").err
    DECIMALS["ordinary"].rename("Rate (%)").to_csv("a.csv")
    assert "look like percentages" in seqdiff(FIT).err


@pytest.mark.parametrize(
    ("size", "places", "times"),
    [(0.1, 2, DAYS), (0.2, 6, DAYS), (0.03, 6, pd.date_range("2021", periods=120, freq="min"))],
)
def test_small_returns_in_percent(seqdiff, size, places, times):
    returns = pd.Series(size * SHOCKS, times, name="r").round(places).rename_axis("time")
    line = "fit a.csv --model gbm --returns"
    returns.to_csv("a.csv")
    assert "percentages" in seqdiff(line).err
    assert "look like" not in seqdiff(f"{line} --percent").err
    (returns / 100).to_csv("a.csv")
    assert "percentages" not in seqdiff(line).err
    assert "look like decimals already" in seqdiff(f"{line} --percent").err


@pytest.mark.parametrize(
    ("name", "places", "is_rate"),
    [
        ("DGS10", 2, True),
        ("10-year yield", 3, True),
        ("rate", 2, True),
        ("rate", 4, False),
        ("Exchange rate", 2, False),
        ("High Yield Fund", 2, False),
    ],
)
def test_a_rate_taken_as_a_price(seqdiff, recwarn, name, places, is_rate):
    (values := walk(3.3, 0.04, places, name)).to_csv("a.csv")
    for command in ("fit", "filter --particles 64 --end 2021-01"):
        assert seqdiff(f"{command} a.csv --model gbm").err.count("--model vasicek") == is_rate
    assert ("percent rates" in seqdiff("inspect a.csv").out) == is_rate
    sd.fit(sd.models.GBM(), values)
    assert any("vasicek" in str(x.message) for x in recwarn) == is_rate


def test_a_curve_of_small_par_yields_in_percent(seqdiff):
    names = ["1 Mo", "3 Mo", "6 Mo"]
    pd.concat([walk(x, 0.003, 2) for x in (0.03, 0.04, 0.05)], axis=1, keys=names).to_csv("a.csv")
    assert "decimal yields" not in seqdiff("inspect a.csv").out
    curves, model = streams.read_curves("a.csv"), GAUSSIAN.replace(yields="par")
    with pytest.warns(sd.SeqdiffWarning, match="look like percentages"):
        sd.KalmanFilter(model).run(curves)
    with pytest.warns(sd.SeqdiffWarning, match='yields="par"'):
        sd.KalmanFilter(GAUSSIAN).run(curves / 100)
    with pytest.warns(sd.SeqdiffWarning, match='yields="par"'):
        sd.KalmanFilter(GAUSSIAN).update(*next((curves / 100).iterrows()))
    sd.KalmanFilter(model).run(curves / 100)


@pytest.mark.parametrize(
    ("name", "first", "last"),
    [
        ("ecb_portal_aaa_5y_spot_2004_2025", "2020", "2021"),
        ("fred_new_dtb3_2000_2026", "2010", "2011"),
    ],
)
def test_real_years_of_low_rates(seqdiff, shared, name, first, last):
    path = shared / "data" / "formats" / f"{name}.csv"
    line = f"fit {path} --model vasicek --start {first} --end {last}"
    assert "add --percent" in seqdiff(line).err
    assert "look like" not in seqdiff(f"{line} --percent").err
    with pytest.warns(sd.SeqdiffWarning, match="--percent"):
        sd.fit(VASICEK, streams.read_series(path)[first:last])
