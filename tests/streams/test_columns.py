"""Which column holds the values, and which rows belong to the series."""

import pytest


def table(header):
    """A table whose cell in value column n is n + 0.5."""
    cells = ",".join(f"{n}.5" for n in range(1, header.count(",") + 2))
    return f"date,{header}\n2024-01-15,{cells}\n2024-01-16,{cells}\n"


@pytest.mark.parametrize(
    ("header", "name", "value"),
    [
        ("close,observed,vol", "observed", 2.5),
        ("Close,Adj Close", "Adj Close", 2.5),
        ("Price,Close", "Close", 2.5),
        ("bid,ask,price", "price", 3.5),
        ("Prev Close,Close (USD)", "Close (USD)", 2.5),
        ("IBM.Open,IBM.Close,IBM.Volume", "IBM.Close", 2.5),
        ("1. open,4. close", "4. close", 2.5),
        ("Eröffnung,Schlusskurs", "Schlusskurs", 2.5),
        ("o,h,l,c,v", "c", 4.5),
        ("Ask,Bid,AskVolume", "mid", 2.0),
        ("DGS10,Volume", "DGS10", 1.5),
    ],
)
def test_default_column(read, header, name, value):
    series = read(table(header)).series
    assert (series.name, series.tolist()) == (name, [value, value])


@pytest.mark.parametrize(
    "header", ["USD,JPY", "a,b,c", "C,V,T", "A Close,B Close", "Open,High", "close,close"]
)
def test_ambiguous_columns_are_listed(refusal, header):
    message = refusal(table(header))
    assert header.split(",")[1] in message
    assert "--column" in message


@pytest.mark.parametrize(
    ("column", "value"), [("10 Yr", 2.5), ("10yr", 2.5), ("2", 1.5), ("3", 3.5), ("mid", 5.0)]
)
def test_column_by_name_before_number(read, column, value):
    assert read(table("1 Yr,10 Yr,3,bid,ask"), column=column).series.iloc[0] == value


def test_wrong_columns_are_refused(refusal):
    assert "one of 'x', 'y'" in refusal(table("x,y"), column="z")
    assert "holds the times" in refusal(table("x,y"), column="1")


def test_a_damaged_close_does_not_give_way_to_another_column(refusal):
    assert "'n/q' is not a number" in refusal("date,open,close\n2024-01-15,1.5,n/q\n")


def test_a_mid_needs_both_sides(read):
    reading = read("time,bid,ask\n1,1.0,2.0\n2,,2.0\n3,2.0,3.0\n")
    assert reading.series.to_dict() == {1.0: 1.5, 3.0: 2.5}


def test_bars_and_quotes_without_a_header(read, refusal):
    bars = read("1609459200000,10,12,9,11,500\n1609462800000,11,14,11,13,700\n")
    assert bars.series.tolist() == [11, 13]
    assert "open, high, low, close" in bars.layout.assumptions[0]
    quotes = read("20200101 170000065,1000.0,1000.5,0\n20200101 170000066,1001.0,1001.5,0\n")
    assert quotes.series.tolist() == [1000.25, 1001.25]
    assert "--column" in refusal("2024-01-15,10.5,300\n2024-01-16,11.5,200\n")


def panel(name):
    rows = (f"2024-01-1{day},LOW,9,1{day}\n2024-01-1{day},IBM,9,2{day}\n" for day in range(3))
    return f"date,{name},low,close\n" + "".join(rows)


@pytest.mark.parametrize("name", ["Ticker", "Firma"])
def test_symbols_in_rows(read, refusal, name):
    assert "'IBM', 'LOW'; choose one with --symbol" in refusal(panel(name))
    reading = read(panel(name), symbol="low")
    assert reading.series.tolist() == [10, 11, 12]
    assert reading.layout.rows_dropped == {"other symbol": 3}
    assert "'MSFT'" in refusal(panel(name), symbol="MSFT")


def test_mixed_ticks_are_noticed_without_a_header(refusal):
    ticks = (
        f"2024-01-15 10:00:0{n},{'XY'[n % 2]},{100 + 50 * (n % 2) + n / 8}\n" for n in range(8)
    )
    assert "--symbol" in refusal("".join(ticks))


def test_venues_are_not_symbols(read):
    ticks = (f"2024-01-15 10:00:0{n},{'NQ'[n % 2]},{100 + n % 2 / 8}\n" for n in range(8))
    assert len(read("time,venue,price\n" + "".join(ticks)).series) == 8


def test_a_late_second_symbol(read, refusal, small_batches):
    content = "symbol,price\n" + "A,1.5\n" * 300 + "B,2.5\n"
    assert "--symbol" in refusal(content)
    assert read(content, symbol="B").series.tolist() == [2.5]


def test_symbols_side_by_side(read, refusal):
    content = "Price,Close,Close,Open,Open\nTicker,A,B,A,B\nDate,,,,\n2024-01-15,1,2,3,4\n"
    assert "'Close A', 'Close B'" in refusal(content)
    assert read(content, symbol="B").series.tolist() == [2]
    assert read(content, symbol="B", column="Open").series.tolist() == [4]
    assert read(content, column="Open A").series.tolist() == [3]


def test_a_ticker_under_the_header_does_not_rename_columns(read):
    content = "Price,Close,Volume\nTicker,T,T\nDate,,\n2024-01-15,1.5,200000000\n"
    content += "2024-01-16,2.5,300000000\n"
    assert read(content).layout.time_columns == ("Date",)


@pytest.mark.parametrize("last", ["", "0.000"])
def test_an_unused_last_price_gives_way_to_the_quotes(read, last):
    assert read(f"date,bid,ask,last\n2024-01-15,1.0,2.0,{last}\n").series.tolist() == [1.5]


def test_trades_without_a_header_are_not_taken_for_bars(refusal):
    trades = "100,29000.5,0.1,2900.05,1609459200001\n101,29001.5,0.2,5800.3,1609459200005\n"
    assert "--column" in refusal(trades)
