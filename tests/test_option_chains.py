import numpy as np
import pandas as pd
import pytest

import seqdiff as sd
from tests.support.chains import CARRY, DAYS, PRICES, VOL, black, chain

CHAIN = chain()


@pytest.fixture(scope="module")
def table():
    return sd.option_table(CHAIN)


def fields(table):
    names = ("option", "strike", "expiry", "is_call", "forward")
    return [table.filter(regex=f"^{name}[0-9]").to_numpy() for name in names]


def test_options_are_out_of_the_money_and_spread_round_the_forward(table):
    option, strike, expiry, is_call, forward = fields(table)
    assert table["price"].tolist() == PRICES.tolist()
    assert forward == pytest.approx(np.outer(CARRY * PRICES, np.ones(10)))
    assert option == pytest.approx(black(forward, strike, expiry, is_call))
    assert (is_call == (strike >= forward)).all()
    assert (365 * expiry[0]).round().tolist() == [32] * 5 + [95] * 5
    distances = np.log(strike / forward) / (VOL * np.sqrt(expiry))
    assert np.abs(distances - [-1.2, -0.6, 0, 0.6, 1.2] * 2).max() < 0.12
    assert sum(table.attrs["dropped"].values()) == len(CHAIN) - 60


def test_the_true_model_prices_the_table(table):
    model = sd.models.with_options(sd.models.GBM(mu=0, sigma=VOL), noise=0.001)
    assert sd.AuxiliaryFilter(model, 64, seed=1).run(table)["rmse"].max() < 1e-6


def test_a_row_does_not_depend_on_later_ones(table):
    early = sd.option_table(CHAIN[CHAIN["date"] <= DAYS[2]].sample(frac=1, random_state=1))
    pd.testing.assert_frame_equal(early, table.iloc[:3])


def test_bad_quotes_are_dropped_and_counted():
    rows = CHAIN[(CHAIN["date"] == DAYS[0]) & (CHAIN["expiration"] == "2024-04-12")]
    rows = rows[rows["strike"].between(1900, 2100)]
    rows = rows.set_index(["type", "strike"])
    rows.loc[("put", 2000.0), "bid"] = 0
    rows.loc[("call", 2020.0), "bid"] += 1
    rows.loc[("put", 1980.0), "ask"] *= 3
    rows = pd.concat([rows, rows.loc[[("put", 1960.0)]].assign(ask=99.0)])
    found = sd.option_table(rows.reset_index(), 1)
    assert found["strike1"].tolist() == [2040]
    reasons = ("with no bid or no ask", "crossed", "too wide", "quoted twice at different prices")
    assert [found.attrs["dropped"][x] for x in reasons] == [1, 1, 1, 2]


def as_cboe(rows):
    names = {"date": "quote_date", "type": "option_type", "bid": "bid_1545", "ask": "ask_1545"}
    price = rows["underlying_price"]
    rows = rows.assign(underlying_bid_1545=price - 1, underlying_ask_1545=price + 1, close=7.0)
    rows = rows.assign(underlying_symbol="^SPX", root="SPXW", bid_eod=1.0, ask_eod=2.0)
    return rows.drop(columns="underlying_price").rename(columns=names)


def as_optionmetrics(rows):
    dates = {"date": rows["date"], "exdate": rows["expiration"]}
    return pd.DataFrame(
        {name: x.dt.strftime("%Y%m%d").astype(int) for name, x in dates.items()}
        | {"secid": 108105, "cp_flag": rows["type"].str[0].str.upper()}
        | {"strike_price": 1000 * rows["strike"], "best_bid": rows["bid"]}
        | {"best_offer": rows["ask"]}
    )


def with_years(rows):
    years = (rows["expiration"] - rows["date"]).dt.days / 365
    rows = rows.assign(expiry=years, is_call=rows["type"] == "call")
    return rows.drop(columns=["expiration", "type"]).set_index("date")


@pytest.mark.parametrize("spelled", [as_cboe, as_optionmetrics, with_years])
def test_other_layouts_give_the_same_table(table, spelled):
    found = sd.option_table(spelled(CHAIN))
    assert list(found.index) == list(DAYS)
    assert ("price" in found) == (spelled is not as_optionmetrics)
    assert found.to_numpy() == pytest.approx(table[found.columns].to_numpy())


def test_columns_can_be_named(table):
    found = sd.option_table(CHAIN.rename(columns={"strike": "K"}), columns={"strike": "K"})
    pd.testing.assert_frame_equal(found, table)


def in_coin(rows):
    return rows.assign(**{x: rows[x] / rows["underlying_price"] for x in ("bid", "ask")})


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (in_coin(CHAIN), "not in the units"),
        (in_coin(CHAIN).query("type == 'put'"), "not in the units"),
        (CHAIN.assign(bid=100 * CHAIN["bid"], ask=100 * CHAIN["ask"]), "not in the units"),
        (CHAIN.replace({"type": {"call": "put", "put": "call"}}), "behave like puts"),
        (CHAIN.assign(type=1), "write call and put"),
        (CHAIN.assign(underlying_price=200.0), "belong together"),
        (CHAIN.assign(ticker=np.where(CHAIN["strike"] > 2000, "A", "B")), "several underlyings"),
        (CHAIN.rename(columns={"date": "lastTradeDate"}), "time of each quote"),
        (CHAIN.assign(expiration=30), "dates or years"),
        (CHAIN.assign(date="03/04/2024"), "just one way"),
        (CHAIN[CHAIN["expiration"] == "2024-03-15"], "under 7 days"),
    ],
)
def test_what_could_be_misread_is_refused(rows, message):
    with pytest.raises(sd.InputError, match=message):
        sd.option_table(rows)


def days_left(times, expiry, **columns):
    quotes = pd.DataFrame(
        {"strike": [98, 102], "type": ["P", "C"], "bid": 1.2, "ask": 1.3, "spot": 100.0}
    )
    rows = pd.concat([quotes.assign(date=time) for time in times], ignore_index=True)
    return (365 * sd.option_table(rows.assign(expiration=expiry, **columns))["expiry1"]).tolist()


@pytest.mark.parametrize(
    ("columns", "hours_early"),
    [
        ({"am_settlement": 1}, 6.5),
        ({"am_settlement": 0, "ticker": "SPX"}, 0),
        ({"root": "SPX"}, 6.5),
        ({"root": "SPXW", "underlying_symbol": "^SPX"}, 0),
        ({"underlying_symbol": "^SPX"}, 6.5),
        ({"optionroot": ["NDX130621P00098000", "NDX130621C00102000"]}, 6.5),
        ({"ticker": "SPY"}, 0),
    ],
)
@pytest.mark.parametrize("expiry", ["2013-06-21", "2013-06-22"])
def test_an_option_ends_on_its_friday_at_the_open_or_the_close(expiry, columns, hours_early):
    assert days_left(["2013-06-03"], expiry, **columns) == pytest.approx([18 - hours_early / 24])


def test_a_saturday_after_good_friday_means_thursday():
    assert days_left(["2014-04-01"], "2014-04-19", ticker="RUT") == pytest.approx([16 - 6.5 / 24])


@pytest.mark.parametrize(
    "time",
    [
        "2023-07-05 15:00",
        "2023-07-05T19:00:00Z",
        "2023-07-05T15:00:00-04:00",
        pd.Timestamp("2023-07-05 14:00", tz="America/Chicago"),
        pd.Timestamp("2023-07-05 15:00", tz="Europe/Berlin"),
    ],
)
@pytest.mark.parametrize("expiry", ["2023-07-25", pd.Timestamp("2023-07-25", tz="UTC")])
def test_the_close_is_that_of_the_market(time, expiry):
    assert days_left([time], expiry) == pytest.approx([20 + 1 / 24])


@pytest.mark.parametrize("time", ["2023-07-05", "2023-07-05 16:00", "2023-07-05T20:00Z"])
def test_an_expiry_with_a_time_is_taken_at_its_word(time):
    assert days_left([time], "2023-07-25T14:00:00Z") == pytest.approx([19.75])


def test_quotes_while_new_york_sleeps_are_doubted():
    with pytest.warns(sd.SeqdiffWarning, match="--timezone"):
        days_left(["2023-07-05T05:00:00Z"], "2023-07-25")


@pytest.mark.parametrize("spelled", [str, pd.Timestamp])
def test_quotes_may_cross_a_change_of_the_clocks(spelled):
    for clock, left in (("10:00", [28.25, 25.25]), ("00:00", [28, 25])):
        times = [f"2023-11-03T{clock}:00-04:00", f"2023-11-06T{clock}:00-05:00"]
        assert days_left(map(spelled, times), "2023-12-01") == pytest.approx(left)
    with pytest.raises(sd.InputError, match="state an offset"):
        days_left([spelled(times[0]), spelled("2023-11-06 10:00")], "2023-12-01")


def test_a_users_chain_across_summer_time(shared):
    table = sd.option_table(pd.read_csv(shared / "cases" / "chain_across_summer_time.csv"))
    assert (365 * table["expiry1"]).tolist() == pytest.approx(np.array([43, 42, 39]) + 0.25 / 24)
