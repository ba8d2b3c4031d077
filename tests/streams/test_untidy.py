"""Tables under tables, times without dates, and rows that are out of place."""

import gzip

import pandas as pd
import pytest

from streams import ReadError, read_series

DAYS = [str(day.date()) for day in pd.bdate_range("2023-05-01", periods=12)]
ROWS = [f"{day},{20 + i}" for i, day in enumerate(DAYS)]
MONTHS = [f"2019{month:02},{month}.5" for month in range(1, 13)]
VALUES = list(range(20, 32))


def text(*lines):
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize(
    "below",
    [
        [",", "Annual,", ",Gain", "2018,70", "2019,80"],
        [",Gain", "2018,70", "2019,80"],
        ["", "2018,70", "2019,80"],
        ["", "Equally weighted", ",Gain", "201901,70", "201902,80"],
        ["", "Date,Gain,Count", *(f"{day},80,1" for day in DAYS * 3)],
    ],
)
def test_a_second_table_is_left_out_with_a_remark(write, notices, below):
    path = write(text("By month", ",Gain", *MONTHS, *below))
    series = read_series(path, notify=notices.append)
    assert list(series) == [month + 0.5 for month in range(1, 13)]
    assert "--table" in notices[0]
    assert read_series(path, table="2", column="2", time_column="none").iloc[-1] == 80
    with pytest.raises(ReadError, match="the last is --table 2"):
        read_series(path, table="3")


@pytest.mark.usefixtures("small_batches")
@pytest.mark.parametrize("count", [99, 100, 300])
def test_a_second_table_is_found_far_down(read, count):
    rows = [f"{day.date()},1.5" for day in pd.date_range("2020", periods=count)]
    reading = read(text("Date,Close", *rows, "", "Date,Dividend", "2024-01-01,0.1"))
    assert list(reading.series) == [1.5] * count


def test_joined_files_are_one_table_and_a_damaged_row_ends_none(read, refusal):
    head = ["Prices", "Date,Close"]
    assert list(read(text(*head, *ROWS[:6], "", *head, *ROWS[6:])).series) == VALUES
    assert "line 10" in refusal(text(*head, *ROWS[:6], "", "timed,out", *ROWS[6:]))


BOOK = text(
    "34200.017459617,1,71,18,875300,1",
    "34200.189607670,4,71,18,875300,1",
    "34201.5,7,0,0,-1,-1",
    "34260.000000001,5,0,5,9100,-1",
    "34261.25,3,72,9,875400,-1",
)
TRADES = [
    (pd.Timestamp("2016-07-05 09:30:00.189607670"), 87.53),
    (pd.Timestamp("2016-07-05 09:31:00.000000001"), 0.91),
]


def test_lobster_gives_its_executions_in_dollars(tmp_path, read, refusal, piped):
    path = tmp_path / "XY_2016-07-05_34200000_57600000_message_5.csv.gz"
    path.write_bytes(gzip.compress(BOOK.encode()))
    assert list(read_series(path).items()) == TRADES
    assert "--date" in refusal(BOOK)
    assert list(read(BOOK, date="2016-07-05").series.items()) == TRADES
    assert [tick[:2] for tick in piped(BOOK, date="2016-07-05")] == TRADES


SECONDS = [34_200 + 433 * i for i in range(12)]
STAMPS = list(pd.Timestamp("2016-07-05") + pd.to_timedelta(SECONDS, "s"))


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("time", SECONDS),
        ("time", [1000 * x for x in SECONDS]),
        ("seconds", [f"{x}.000" for x in SECONDS]),
        ("ns_since_midnight", [10**9 * x for x in SECONDS]),
        ("time", [f"{x:%H%M%S}" for x in STAMPS]),
        ("time", [f"{x:%T}" for x in STAMPS]),
    ],
)
def test_times_of_day_fall_on_the_date_of_a_column_or_an_option(read, name, cells):
    alone = text(f"{name},price", *(f"{x},5.5" for x in cells))
    dated = text(f"date,{name},price", *(f"2016-07-05,{x},5.5" for x in cells))
    assert list(read(alone, date="2016-07-05").series.index) == STAMPS
    assert list(read(dated).series.index) == STAMPS
    assert list(read(dated.replace("2016-07-05", "42556")).series.index) == STAMPS
    with pytest.raises(ReadError, match="leave out --date"):
        read(dated, date="2016-07-06")


def test_seconds_with_no_day_ask_for_one(read, refusal):
    rows = [f"{x},5.5" for x in SECONDS]
    assert "--date" in refusal(text("time,price", *rows))
    assert "--date" in read(text("seconds,price", *rows)).layout.cautions[0]


def test_the_name_of_a_file_gives_the_day_as_an_assumption(tmp_path, notices):
    path = tmp_path / "trades_20160705.csv"
    path.write_text(text("time,price", *(f"{x:%T},5.5" for x in STAMPS)))
    assert list(read_series(path, notify=notices.append).index) == STAMPS
    assert "2016-07-05 taken from the file's name" in notices[0]


@pytest.mark.parametrize(
    "rows",
    [ROWS[:8] + ROWS[5:], ROWS[6:] + ROWS[:6], ROWS[::-2] + ROWS[::2], ROWS[::-1] + ROWS[3:4] * 2],
)
def test_sorting_mends_rows_out_of_order(write, refusal, piped, rows):
    content = text("date,close", *rows)
    assert "--sort" in refusal(content)
    assert list(read_series(write(content), sort=True)) == VALUES
    assert [tick.value for tick in piped(content, sort=True)] == VALUES


def test_sorting_does_not_mix_two_values_of_a_date(refusal):
    assert "date of line 4" in refusal(text("date,close", *ROWS, f"{DAYS[2]},99"), sort=True)


def test_sorting_keeps_a_price_that_returns_within_a_second(read):
    rows = [f"2023-05-01 10:00:0{at},{x}" for at, x in [(1, 5), (1, 6), (1, 5), (2, 7), (0, 4)]]
    assert list(read(text("time,price", *rows), sort=True).series) == [4, 5, 6, 5, 7]


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("clock", [" 11:05:00-04:00", "T21:30:00-07:00", "T15:00:00Z"])
def test_a_live_last_row_counts_for_its_date(read, clock, direction):
    reading = read(text("date,close", *[*ROWS[:-1], f"{DAYS[-1]}{clock},31"][::direction]))
    assert reading.series.to_dict() == dict(zip(map(pd.Timestamp, DAYS), VALUES, strict=True))
    assert "time of day among dates" in reading.layout.cautions[0]
    beside_close = read(text("date,close", *[*ROWS, f"{DAYS[-1]}{clock},99"][::direction]))
    assert list(beside_close.series) == VALUES


@pytest.mark.parametrize(
    ("usual", "strays"),
    [
        (" 00:00:00 UTC", [" 23:10:00 UTC"]),
        ("", [" 08:00", " 16:00"]),
        (" 16:00", [" 10:15"]),
    ],
)
def test_snapshots_between_daily_rows_are_left_out(read, usual, strays):
    rows = [row.replace(",", f"{usual},") for row in ROWS] + [f"{DAYS[2]}{x},99" for x in strays]
    reading = read(text("time,close", *sorted(rows, key=lambda row: row.split(",")[0])))
    assert list(reading.series) == VALUES
    assert "a snapshot" in reading.layout.cautions[0]


def test_sparse_trades_and_an_early_close_are_no_snapshots(read):
    trades = [f"{day} {9 + i * 5 % 8:02}:10,5" for i, day in enumerate(DAYS)]
    assert len(read(text("time,price", *trades, f"{DAYS[-1]} 19:00,6")).series) == 13
    closes = [f"{day} {13 if i == 3 else 16}:00,5" for i, day in enumerate(DAYS)]
    assert len(read(text("time,price", *closes)).series) == 12
