"""Decimal marks, thousands marks, units and missing marks."""

import numpy as np
import pytest


def table(*cells, separator="\t"):
    rows = (f"2024-01-{day:02}{separator}{cell}\n" for day, cell in enumerate(cells, 1))
    return f"date{separator}price\n" + "".join(rows)


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1 234,5", 1234.5),
        ("1\u202f234,5", 1234.5),
        ("1'234.5", 1234.5),
        ("1,23,456.5", 123456.5),
        ("1.234.567", 1234567),
        ("0,125", 0.125),
        ("1.234", 1.234),
        ("$1,234.50", 1234.5),
        ("-$1.5", -1.5),
        ("12,5 €", 12.5),
        ("R$ 12,5", 12.5),
        ("USD 12.5", 12.5),
        ("5.25%", 5.25),
        ("(1.5)", -1.5),
        ("−1.5", -1.5),
        ("1,5E-3", 0.0015),
    ],
)
def test_spellings(read, cell, value):
    assert read(table(cell, cell)).series.tolist() == [value, value]


@pytest.mark.parametrize(
    "mark", ["", ".", "-", "NA", "N/A", "#N/A", "NaN", "null", "ND", "#DIV/0!"]
)
def test_missing_marks(read, mark):
    reading = read(table("1.5", mark, "2.5"))
    assert reading.series.tolist() == [1.5, 2.5]
    assert reading.layout.rows_dropped == {"missing value": 1}


@pytest.mark.parametrize(("separator", "decimal"), [(",", "."), (";", ",")])
def test_floats_round_trip(read, separator, decimal):
    rng = np.random.default_rng(1)
    values = (rng.standard_normal(500) * 10.0 ** rng.integers(-20, 20, 500)).tolist()
    times = (np.arange(500) / 252).tolist()
    text = "".join(f"{t!r}{separator}{v!r}\n" for t, v in zip(times, values, strict=True))
    series = read(f"time{separator}observed\n" + text.replace(".", decimal)).series
    assert series.tolist() == values
    assert series.index.tolist() == times


@pytest.mark.parametrize(
    "content", [table("1,234", "1,240"), table("1.234", separator=";"), table("1.002", "998")]
)
def test_an_ambiguous_mark_is_refused(refusal, content):
    message = refusal(content)
    assert "line 2" in message
    assert "--decimal" in message


def test_the_option_settles_the_mark(read):
    assert read(table("1,234"), decimal=",").series.tolist() == [1.234]
    assert read(table("1,234"), decimal=".").series.tolist() == [1234]
    assert read("1,5\n2,5\n", decimal=",").series.tolist() == [1.5, 2.5]


def test_another_column_settles_the_mark(read):
    assert read("date;open;close\n2024-01-02;1.230,5;1.234\n").series.tolist() == [1234]


def test_a_late_row_settles_the_mark(read, small_batches):
    series = read("price\n" + "1,234\n" * 300 + "1,5\n").series
    assert series.tolist() == [1.234] * 300 + [1.5]


@pytest.mark.parametrize("cell", ["inf", "1e999", "2,5", "1.2.3", "12abc", "1.5K", "1_000"])
def test_other_cells_are_refused(refusal, cell):
    assert f"line 3: {cell!r} is not a number" in refusal(table("1.5", cell, "2.5"))


@pytest.mark.parametrize("code", ["-999", "-99.99", "-9999.0000", "-99", "9999", "999999.99"])
def test_nines_far_from_every_value_are_missing(read, code):
    reading = read(table(code, "101.5", code, "-2.5"))
    assert reading.series.tolist() == [101.5, -2.5]
    assert f"{float(code):.16g} taken as missing in 2 cells" in reading.layout.describe()
    assert read(table(code, "101.5"), missing="none").series.tolist() == [float(code), 101.5]


@pytest.mark.parametrize("cells", [("9998.5", "9999"), ("-99", "-80.5"), ("99.99",), ("0", "0.5")])
def test_nines_among_their_like_are_values(read, cells):
    assert read(table(*cells)).series.tolist() == list(map(float, cells))


def test_nines_that_a_price_has_grown_to_are_values(read, small_batches):
    assert len(read("price\n" + "".join(f"{n}\n" for n in range(1, 1100))).series) == 1099


def test_codes_can_be_given(read):
    assert read(table("-66", "0", "1.5"), missing="-66,0").series.tolist() == [1.5]


def test_a_side_of_zero_is_no_quote_unless_the_other_is_near(read):
    quotes = ["10.0,10.5", "0,10.5", "10.0,0", "0,0", "0,0.5"]
    reading = read("time,bid,ask\n" + "".join(f"{n},{q}\n" for n, q in enumerate(quotes)))
    assert reading.series.tolist() == [10.25, 0.25]
