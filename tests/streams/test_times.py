"""Date spellings, epochs, zones and order."""

import pandas as pd
import pytest

from streams import ReadError
from streams.files.options import ReadOptions
from streams.files.whole_table import read_table


def table(*stamps, name="date"):
    return f"{name};price\n" + "".join(f"{stamp};{n}.5\n" for n, stamp in enumerate(stamps))


def times(reading):
    return [str(time) for time in reading.series.index]


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        *(
            (cell, "2024-03-15")
            for cell in (
                *("2024-03-15", "2024/3/15", "2024.03.15", "20240315", "2024年3月15日", "45366"),
                *("15/03/2024", "3/15/2024", "15.03.2024", "15-Mar-24", "15MAR2024"),
                *("Mar 15, 2024", "Friday, March 15th, 2024", "15. März 2024", "15 mars 2024"),
                *("15 de marzo de 2024", "2024-Mar-15", "2024-03-15T00:00:00+09:00"),
            )
        ),
        *(
            (cell, "2024-10-01")
            for cell in ("2024-10", "202410", "2024M10", "Oct 2024", "2024Q4", "10/2024", "2024.1")
        ),
        ("15-Mar-62", "1962-03-15"),
        ("3/15/2024 1:05 PM", "2024-03-15 13:05"),
        ("3/15/2024 12:05:09 am", "2024-03-15 00:05:09"),
        ("2024-03-15 24:00", "2024-03-16"),
        ("2024-03-15T09:30:00.123456789", "2024-03-15 09:30:00.123456789"),
        ("15.03.2024 09:30:00,25", "2024-03-15 09:30:00.25"),
        ("20240315 093000065", "2024-03-15 09:30:00.065"),
        ("20240315093001", "2024-03-15 09:30:01"),
        ("2024-03-15T09:30:00Z", "2024-03-15 09:30Z"),
        ("2024-03-15 09:30:00+05:30", "2024-03-15 04:00Z"),
        ("15.03.2024 09:30:00.000 GMT-0400", "2024-03-15 13:30Z"),
        ("Fri, 15 Mar 2024 09:30:00 EDT", "2024-03-15 13:30Z"),
        ("1710495001", "2024-03-15 09:30:01Z"),
        ("1710495001.123456", "2024-03-15 09:30:01.123456Z"),
        ("1710495001123", "2024-03-15 09:30:01.123Z"),
        ("1710495001123456", "2024-03-15 09:30:01.123456Z"),
        ("1710495001123456789", "2024-03-15 09:30:01.123456789Z"),
        ("-252322200", "1962-01-02 14:30Z"),
    ],
)
def test_spellings(read, cell, expected):
    assert times(read(table(cell))) == [str(pd.Timestamp(expected))]


@pytest.mark.parametrize(
    "content",
    [
        "Date,Time,Close\n2024-03-15,09:05:00,1.5\n",
        "Time,Close,Date\n9:05 AM,1.5,15/03/2024\n",
        "<DATE>,<TIME>,<CLOSE>\n20240315,90500,1.5\n",
        "date,time,close\n20240315,0905,1.5\n",
        "date hour minute second price\n20240315 9 5 0 1.5\n",
        "year,month,day,hour,minute,x\n2024,3,15,9,5,1.5\n",
        "2024.03.15,09:05,1.5\n",
        "time price\n2024-03-15 09:05:00 1.5\n",
        "date,timestamp,price\n2024-03-15,2024-03-15 09:05,1.5\n",
        "expiry,quoted,price\n2025-01-01,2024-03-15 09:05,1.5\n",
    ],
)
def test_times_in_several_columns(read, content):
    reading = read(content)
    assert (times(reading), reading.series.tolist()) == (["2024-03-15 09:05:00"], [1.5])


def test_time_columns_by_option(read, refusal):
    assert times(read("20240315,905,1.5\n", time_column="1,2")) == ["2024-03-15 09:05:00"]
    content = "price,sent,got\n1.5,2024-03-15,2024-03-16\n"
    assert "--time-column" in refusal(content)
    assert times(read(content, time_column="got")) == ["2024-03-16 00:00:00"]
    clock_only = "time,price\n09:30:00,1.5\n"
    assert "--time-column none" in refusal(clock_only)
    assert times(read(clock_only, time_column="none")) == ["0"]


def test_day_or_month_first_is_not_guessed(read, refusal):
    content = table("01/02/2024", "01/03/2024")
    assert "line 2: '01/02/2024' could be" in refusal(content)
    assert "--date-order dmy or --date-order mdy" in refusal(content)
    assert times(read(content, date_order="dmy"))[1] == "2024-03-01 00:00:00"
    assert times(read(content, date_order="mdy"))[1] == "2024-01-03 00:00:00"


def test_a_late_row_settles_the_order(read, small_batches):
    reading = read(table(*["04/07/2023"] * 300, "04/13/2023"))
    assert times(reading)[0] == "2023-04-07 00:00:00"
    assert reading.layout.assumptions == ()


@pytest.mark.parametrize(
    ("stamps", "first"),
    [
        (("07.04.2023", "08.04.2023"), "2023-04-07"),
        (("11/01/2023", "12/01/2023", "01/02/2023"), "2023-01-11"),
        (("15/01/24", "16/01/24"), "2024-01-15"),
        (("24/01/15", "24/01/16"), "2024-01-15"),
    ],
)
def test_an_order_taken_on_weaker_evidence_is_reported(read, stamps, first):
    reading = read(table(*stamps))
    assert reading.series.index[0] == pd.Timestamp(first)
    assert "--date-order" in reading.layout.describe()


def test_packed_dates_need_their_order(read, refusal):
    assert "--date-order" in refusal(table("150324", "180324"))
    assert times(read(table("150324"), date_order="dmy")) == ["2024-03-15 00:00:00"]


@pytest.mark.parametrize(
    "stamps",
    [
        ("2024-02-28", "2024-02-30"),
        ("13/01/2024", "01/14/2024"),
        ("2024-02-28 10:00", "2024-02-28 25:00"),
        ("2024-02-28", "9999-12-31"),
        ("1710495001", "1710495002000", "1710495003"),
        ("2024-02-28 10:00Z", "2024-02-28 11:00"),
    ],
)
def test_a_bad_time_is_named(refusal, stamps):
    assert "line 3" in refusal(table(*stamps))


def test_dates_of_unknown_spelling_are_not_ignored(refusal):
    assert "'Feb-24' is not a valid time" in refusal(table("Feb-24", "Jan-24", name="when"))


def test_newest_first_is_reversed(read):
    reading = read(table("2024-01-03", "2024-01-02", "2024-01-02", "2024-01-01"))
    assert reading.series.tolist() == [3.5, 2.5, 1.5, 0.5]
    assert reading.layout.order == "newest first"


def test_repeated_stamps_keep_their_order(read):
    assert read(table(*["2024-01-02"] * 3)).series.tolist() == [0.5, 1.5, 2.5]


@pytest.mark.parametrize("days", [(2, 3, 4, 1, 5), (5, 4, 2, 3, 1)])
def test_disorder_is_named(refusal, days):
    message = refusal(table(*(f"2024-01-0{day}" for day in days)))
    assert "line 5" in message
    assert "out of order" in message


def test_offsets_across_daylight_saving(read):
    content = table("2023-11-05 01:30:00-04:00", "2023-11-05 01:15:00-05:00")
    assert times(read(content)) == ["2023-11-05 05:30:00+00:00", "2023-11-05 06:15:00+00:00"]
    assert times(read(content, timezone="America/New_York"))[1] == "2023-11-05 01:15:00-05:00"


@pytest.mark.parametrize("step", ["1h", "20s"])
@pytest.mark.parametrize("direction", [1, -1])
def test_the_hour_that_comes_twice(read, small_batches, step, direction):
    zone = "Europe/Berlin"
    truth = pd.date_range("2023-10-28 23:00Z", "2023-10-29 03:00Z", freq=step).tz_convert(zone)
    reading = read(table(*truth.strftime("%F %T")[::direction]), timezone=zone)
    assert reading.series.index.tolist() == truth.tolist()


def test_doubts_about_zones_name_the_option(read, refusal):
    assert "--timezone" in refusal(table(*(f"2023-10-29 02:{m}" for m in (10, 30, 50, 10, 30))))
    assert "skipped" in refusal(table("2023-03-26 02:30"), timezone="Europe/Berlin")
    assert "came twice" in refusal(table("2023-10-29 02:30"), timezone="Europe/Berlin")
    content = table("2024-01-15 09:30 CST")
    assert "--timezone" in refusal(content)
    assert times(read(content, timezone="Asia/Shanghai")) == ["2024-01-15 09:30:00+08:00"]


def test_a_whole_table_cannot_mix_times_with_and_without_an_offset(write):
    path = write(table("2024-02-28 10:00+05:00", "2024-02-28 11:00"))
    with pytest.raises(ReadError, match="line 3: some times state an offset"):
        read_table(path, ReadOptions(), ["date", "price"], ["date"])


def test_a_zone_in_the_header(read):
    content = table("2024-01-15 14:30", name="Time (UTC)")
    assert times(read(content, timezone="America/New_York")) == ["2024-01-15 09:30:00-05:00"]


def test_numbers_that_could_be_spreadsheet_dates_are_not_guessed(read, refusal):
    content = table("45352.25", "45352.5", name="time")
    assert "--time-column 1" in refusal(content)
    assert times(read(content, time_column="1")) == ["45352.25", "45352.5"]


@pytest.mark.parametrize("clock", ["24:30:00", "09:60:00", "09:30:60", "09:30.5", "09:30:00.5:123"])
def test_an_impossible_time_among_many_of_its_hour(refusal, clock):
    content = "time,price\n" + "15 Mar 2024 09:00:00,1.5\n" * 9 + f"15 Mar 2024 {clock},2.5\n"
    assert f"line 11: '15 Mar 2024 {clock}' is not a valid time" in refusal(content)
