"""Files and streams of yield curves."""

import json

import numpy as np
import pytest

from streams import ReadError, read_curves
from streams.files.options import ReadOptions
from streams.files.reader import curve_reading, holds_curves
from tests.support.feeds import take, values


def table(header, separator=","):
    """Three dates, with the yield 1.5 in the first column of yields, 2.5 in the next, and so on."""
    cells = [f"{n}.5" for n in range(1, header.splitlines()[-1].count(separator) + 1)]
    return header + "\n" + "".join(separator.join([f"2024-01-1{d}", *cells]) + "\n" for d in "567")


@pytest.fixture
def curves(write):
    return lambda content, **options: curve_reading(write(content), ReadOptions(**options))


@pytest.mark.parametrize(
    ("header", "months", "kind"),
    [
        ('Date,"1 Mo","1.5 Month","10 Yr"', [1, 1.5, 120], "par"),
        ("Date,SVENY01,SVENY10", [12, 120], "zero"),
        ("Date,SVENPY02,SVENPY30", [24, 360], "par"),
        ("Time Period,RIFLGFCM03_N.B,H15/H15/RIFLGFCY10_N.M", [3, 120], "par"),
        ("observation_date,DGS3MO,DGS1,DGS10", [3, 12, 120], "par"),
        ("NEW_DATE,BC_6MONTH,BC_2YEAR", [6, 24], "par"),
        ("Date,TCMNOM_M3,TCMNOM_Y10", [3, 120], "par"),
        ("Date,ZC025YR,ZC1000YR", [3, 120], "zero"),
        ("date,3 (months),10 [years]", [3, 120], None),
        ("date,3m,1Y6M,10-year", [3, 18, 120], None),
        ("date,spot 0.5y,spot_2y", [6, 24], "zero"),
        ("date,X3.Mo,X10.Yr", [3, 120], None),
        ("date,yields.0.5Y,yields.1.5Y", [6, 18], None),
        ("date,3,6,12,60,120", [3, 6, 12, 60, 120], None),
        (",0.25,1,10", [3, 12, 120], None),
        ("date,1,2,5,10,30", [12, 24, 60, 120, 360], None),
        ("Yields. Maturities are in months.\ndate,1,3,6", [1, 3, 6], None),
        ("Maturity (years)\ndate,1,3,6", [12, 36, 72], None),
        ("months:,1,3,6", [1, 3, 6], None),
    ],
)
def test_headers(curves, write, piped, header, months, kind):
    reading = curves(table(header))
    right = {m / 12: n + 1.5 for n, m in enumerate(months)}
    assert reading.curves.to_dict("records") == values(piped(table(header), curves=True))
    assert reading.curves.to_dict("records") == [right] * 3
    assert reading.layout.yields == kind
    assert holds_curves(write(table(header)), ReadOptions())


@pytest.mark.parametrize(
    ("header", "right"),
    [
        ("Date,BETA0,SVEN1F01,SVENF01,SVENPY01,SVENY01,SVENY02,TAU1,TAU2", {1: 5.5, 2: 6.5}),
        ("date,3-month paper,DGS3MO,DGS10", {0.25: 2.5, 10: 3.5}),
        ("date,10Y,2Y,10Y-2Y,1-3Y,0_5Y,5Y spread", {2: 2.5, 10: 1.5}),
    ],
)
def test_other_columns_are_left_out_and_named(curves, header, right):
    reading = curves(table(header))
    assert reading.curves.iloc[0].to_dict() == right
    assert "left out of the curve" in reading.layout.describe()


def test_bare_numbers_in_doubt_need_their_unit(curves):
    content = table("A study of 30 years\ndate,1,3,6")
    with pytest.raises(ReadError, match="--maturity-unit"):
        curves(content)
    assert curves(content, maturity_unit="months").curves.columns.tolist() == [1 / 12, 0.25, 0.5]


def test_a_choice_of_maturities(curves):
    content = table("date,1M,3M,1Y,2Y,5Y,10Y")
    assert curves(content, maturities="3M,1Y..5Y").curves.columns.tolist() == [0.25, 1, 2, 5]
    with pytest.raises(ReadError, match="no column has the maturity '7Y'"):
        curves(content, maturities="7Y")


@pytest.mark.parametrize(
    ("header", "cause"), [("date,12M,1Y", "same maturity"), ("date,a,b", "names a maturity")]
)
def test_refusals(curves, header, cause):
    with pytest.raises(ReadError, match=cause):
        curves(table(header))


@pytest.mark.parametrize("header", ["date,close,50 day,200 day", "date,1,2,3", "date,DGS10"])
def test_what_is_no_curve(write, header):
    assert not holds_curves(write(table(header)), ReadOptions())


def test_missing_and_negative_yields(curves):
    rows = ["17;-0,25;ND", "16;;", "15;-999;1,5"]
    reading = curves("Datum;3 Monate;10 Jahre\n" + "".join(f"2024-01-{row}\n" for row in rows))
    np.testing.assert_array_equal(reading.curves, [[np.nan, 1.5], [-0.25, np.nan]])
    assert reading.layout.rows_dropped == {"missing value": 1}
    assert "-999 taken as missing in 1 cell " in reading.layout.describe()


@pytest.mark.parametrize(
    ("name", "short", "long"), [("tenor", "6M", "5Y"), ("maturity_months", "6", "60")]
)
def test_one_yield_a_row(curves, read, refusal, write, name, short, long):
    rows = [(15, short, 1.5), (16, short, 1.6), (15, long, 2.5), (16, long, 2.6)]
    content = f"date,{name},yield\n" + "".join("2024-01-{},{},{}\n".format(*row) for row in rows)
    assert holds_curves(write(content), ReadOptions())
    assert curves(content).curves.to_dict("list") == {0.5: [1.5, 1.6], 5: [2.5, 2.6]}
    assert "--symbol" in refusal(content)
    assert read(content, symbol=long).series.tolist() == [2.5, 2.6]
    with pytest.raises(ReadError, match="line 6: a second yield"):
        curves(content + f"2024-01-16,{long},9.5\n")


def test_a_maturity_that_first_comes_in_a_later_message(curves, feed_of, new_stdin, monkeypatch):
    monkeypatch.setattr("streams.files.jsonlines._RECORDS_EXAMINED", 1)
    sent = [{"1": 1.5, "0.25": 0.5}, {"0.25": 0.6, "7.5": 2.5}]
    lines = [json.dumps({"date": f"2024-01-1{n}", "yields": y}) + "\n" for n, y in enumerate(sent)]
    assert curves("".join(lines)).curves.columns.tolist() == [0.25, 1, 7.5]
    pipe, feed = new_stdin(), feed_of("-", curves=True)
    for line, curve in zip(lines, sent, strict=True):
        pipe.write(line.encode())
        assert values(take(feed, 1)) == [{float(years): y for years, y in curve.items()}]
    assert feed.layout.maturities == (0.25, 1, 7.5)


def curves_under(write, headers, **options):
    cells = ",".join(str(i + 1.5) for i in range(len(headers)))
    rows = [",".join(["Date", *headers]), f"2023-05-01,{cells}", f"2023-05-02,{cells}"]
    return read_curves(write("\n".join(rows)), **options)


@pytest.mark.parametrize(
    "headers",
    [
        ["5 YR", "10 YR"],
        ["DFII5", "DFII10"],
        ["TC_5YEAR", "TC_10YEAR"],
        ["RIFLGFCY05_XII_N.B", "RIFLGFCY10_XII_N.B"],
        ["DGS5", "DGS10", "DFII5", "DFII7", "DTB4WK"],
    ],
)
def test_real_yields_are_par_and_stay_apart_from_nominal_ones(write, headers):
    curves = curves_under(write, headers)
    assert (curves.attrs["yields"], curves.iloc[0].to_dict()) == ("par", {5: 1.5, 10: 2.5})


def test_of_bills_the_coupon_equivalents_are_read(write):
    kinds = "BANK DISCOUNT", "COUPON EQUIVALENT"
    curves = curves_under(write, [f"{n} WEEKS {kind}" for n in (4, 26) for kind in kinds])
    assert (curves.attrs["yields"], list(curves.iloc[0])) == ("par", [2.5, 4.5])


@pytest.mark.parametrize(
    "headers", [["4 WEEKS BANK DISCOUNT", "1y discount"], ["DTB4WK", "DTB1YR"]]
)
def test_discount_rates_do_not_pass_as_yields(write, notices, headers):
    with pytest.raises(ReadError, match="discount basis"):
        curves_under(write, headers)
    curves_under(write, headers, maturities=headers, notify=notices.append)
    assert "discount basis" in notices[0]
