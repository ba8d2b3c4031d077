"""Separators, headers, title rows and footers."""

import pytest

DAYS = ["2024-01-15", "2024-01-16", "2024-01-17"]
VALUES = [101.5, 99.25, 100.0]


def rows(template):
    return "".join(template.format(d, v) + "\n" for d, v in zip(DAYS, VALUES, strict=True))


PLAIN = "Date,Close\n" + rows("{},{}")


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace(",", ";"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", "|"),
        PLAIN.replace(",", " "),
        PLAIN.replace(",", " , "),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", ",\n"),
        PLAIN.replace("\n", "\n\n"),
        PLAIN + "\x1a",
        "sep=:\n" + PLAIN.replace(",", ":"),
        rows("{},{}"),
        ",Close\n" + rows("{},{}"),
        ",0\n" + rows("{},{}"),
        "Close,Date\n" + rows("{1},{0}"),
        "Date,Close\n" + rows("{},{},"),
        "Date        Adj Close   Open\n" + rows("{}  {}   7.5"),
        '"Open" "Close"\n' + rows('"{}" 7.5 {}'),
        "# Date Close Open\n" + rows("{} {} 7.5"),
        "# made by a script, version 2\n#Date,Close,Open\n" + rows("{},{},7.5"),
        "Prices, daily\n2024-02-01\nRows,3\n\n" + PLAIN,
        "Exported,2024-02-01\nSource,Somebody\n" + PLAIN,
        "Daily prices\n" + rows("{},{}"),
        "Date,Open,Close\n,USD,USD\n" + rows("{},7.5,{}"),
        "Date,Note,Close\n" + rows('{},"two\nlines, quoted",{}'),
        "Date;Note;Close\n" + rows("{};a, b, 1, 2;{}"),
        PLAIN + "\nSource: somebody\nTotal,300.75\n",
    ],
)
def test_layouts_give_the_same_series(read, content):
    series = read(content).series
    assert series.tolist() == VALUES
    assert series.index.strftime("%F").tolist() == DAYS


def test_dropped_rows_are_counted_by_reason(read):
    reading = read(
        "Title\nDate,Close\n2024-01-12,null\n2024-01-15,1.5\n\n# pause\nDate,Close\n"
        ",7\n2024-01-16,2.5\nEnd of report\n"
    )
    assert reading.series.tolist() == [1.5, 2.5]
    reasons = ["missing value", "blank", "comment", "repeated header", "missing time", "footer"]
    assert reading.layout.rows_dropped == dict.fromkeys(reasons, 1)
    assert (reading.layout.rows_read, reading.layout.title_rows) == (8, 1)


def test_a_series_may_start_after_many_missing_rows(read):
    missing = "".join(f"{year}-01-01,.\n" for year in range(1700, 2000))
    reading = read(",SERIES\n" + missing + "2000-01-01,4.5\n")
    assert reading.series.tolist() == [4.5]
    assert reading.series.name == "SERIES"
    assert reading.layout.rows_dropped == {"missing value": 300}


def test_notes_under_the_names_do_not_name_the_column(read):
    reading = read('"";FX.D;FX.D_FLAGS\nDecimals;4;\nUnit;USD;\n2024-01-15;1,0945;\n')
    assert (reading.series.name, reading.series.tolist()) == ("FX.D", [1.0945])


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("1.5\n2.5\n", [1.5, 2.5]),
        ("price\n1,5\n2,25\n", [1.5, 2.25]),
        ("price\n1,234.5\n1,240.25\n", [1234.5, 1240.25]),
        ("n,x\n1,100.5\n2,101.5\n", [100.5, 101.5]),
        ("1,100.5\n2,101.5\n", [100.5, 101.5]),
        ("price\n100\n101\n102\n103,5\n", [100, 101, 102, 103.5]),
        ("SPX\nNA\n1.5\n2.5\n", [1.5, 2.5]),
        (",x\n0,100.5\n1,101.5\n2,99.5\n", [100.5, 101.5, 99.5]),
    ],
)
def test_values_without_times(read, content, values):
    series = read(content).series
    assert series.tolist() == values
    assert type(series.index).__name__ == "RangeIndex"


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (PLAIN + "2024-01-18,1,234.5\n", "line 5: the row has 3 cells"),
        ("Date,Close\n2024-01-15,1,234.5\n2024-01-16,1,235.5\n", "line 1: the header has 2 cells"),
        ("Date,Open,Close,Size\n" + rows("{},1,{},9") + "2024-01-18,5.5,9\n", "line 5: the row"),
        ("Date Open Close\n" + rows("{} 1 {}") + "2024-01-18 5.5\n", "line 5: the row"),
        ('Date,Close,Note\n2024-01-12,1,"a\n' + rows("{},{},b"), "line 2: a quote is left open"),
        ("Date,Close\noops,5\n" + rows("{},{}"), "line 2: 'oops' is not a valid time"),
        ("Date,Close\n2024-01-12,oops\n" + rows("{},{}"), "line 2: 'oops' is not a number"),
        (PLAIN + "oops,5\n2024-01-19,6\n", "line 5: 'oops' is not a valid time"),
        ("price\n1.5\noops\n2.5\n", "line 3: 'oops' is not a number"),
        ("100,5\n101,25\n", "--decimal ,"),
        ("", "empty"),
        ("Date,Close\n", "no rows of data"),
        ("<!DOCTYPE html><html>404</html>", "web page"),
        (bytes(range(256)), "not text"),
        ("1" * 1_000_001, "line 1: longer than the limit of 1,000,000 characters"),
        ("1.5," * 5_001, "the limit is 5,000"),
    ],
    ids=lambda value: repr(value[-30:]),
)
def test_faults_are_named(refusal, content, expected):
    assert expected in refusal(content)
