"""The public functions, as a user calls them."""

from zoneinfo import ZoneInfo

import pandas as pd
import pytest

from streams import open_feed, read_chunks, read_curves, read_series
from tests.support.feeds import prices, rows, values

DOTTED = "Datum;Kurs\n07.04.2023;1,5\n08.04.2023;2,5\n"
READERS = {
    "series": read_series,
    "chunks": lambda *source, **options: pd.concat(read_chunks(*source, **options)),
    "feed": lambda *source, **options: values(open_feed(*source, **options)),
}


@pytest.mark.parametrize("reader", READERS.values(), ids=READERS)
def test_an_assumption_is_logged_or_told_unless_an_option_settles_it(reader, write, caplog):
    told = []
    assert list(reader(write(DOTTED), notify=told.append)) == [1.5, 2.5]
    assert told == ["07.04.2023 taken as day-month-year (--date-order changes this)"]
    reader(write(DOTTED), date_order="dmy")
    assert caplog.messages == []
    reader(write(DOTTED))
    assert caplog.messages == told


@pytest.mark.parametrize("reader", READERS.values(), ids=READERS)
def test_a_last_row_that_was_taken_for_a_footer_is_told(reader, write, caplog):
    assert list(reader(write("time,price\n" + rows(0, 1) + "Mar 15,7.5\n"))) == prices(0, 1)
    assert caplog.messages == ["rows left out: 1 footer"]


def test_options_take_python_values(write):
    path = write("d,t,a,b\n20240315,905,1.5,-66\n20240315,906,2.5,-999\n")
    options = {"column": "b", "time_column": ["d", "t"], "timezone": ZoneInfo("Asia/Tokyo")}
    series = read_series(path, missing=-66, symbol=None, **options)
    assert series.to_dict() == {pd.Timestamp("2024-03-15 00:06Z"): -999}
    assert series.attrs["read_as"].startswith("1 of 2 rows (dropped: 1 missing value)")
    assert read_series(path, missing=[], **options).tolist() == [-66, -999]


def test_curves_say_what_their_yields_are(write):
    curves = read_curves(write("Date,3 Mo,2 Yr,10 Yr\n2024-01-15,1,2,3\n"), maturities=["3M", 10])
    assert (curves.iloc[0].to_dict(), curves.attrs["yields"]) == ({0.25: 1, 10: 3}, "par")


@pytest.mark.parametrize("reader", READERS.values(), ids=READERS)
@pytest.mark.parametrize(("option", "cause"), [("colum", "no option colum"), ("column", "from 1")])
def test_a_misspelt_option_and_an_integer_for_a_column(reader, write, option, cause):
    with pytest.raises(TypeError, match=cause):
        reader(write(DOTTED), **{option: 1})


def test_a_feed_goes_on_from_its_position(write):
    path = write(rows(0, 1, 2))
    with open_feed(path) as feed:
        feed.poll(None)
    with open_feed(path, position=feed.position) as rest:
        assert values(rest) == prices(1, 2)
    public = {name for name in dir(feed) if not name.startswith("_")}
    assert public == {"backlog", "close", "counts", "describe", "ended", "poll", "position", "stop"}
