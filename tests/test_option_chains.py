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
