"""Standard input, as it arrives."""

import gzip
import threading
from contextlib import suppress

import pandas as pd
import pytest

from streams import ReadError
from tests.support.feeds import PATIENCE, prices, rows, saved, take, values, wait_until


def test_each_row_comes_before_the_next_is_written(feed_of, new_stdin):
    pipe, feed = new_stdin(), feed_of("-")
    pipe.write(b"time,price\n")
    for n in range(3):
        pipe.write(rows(n).encode())
        assert values(take(feed, 1)) == prices(n)
    threading.Timer(0.02, feed.stop).start()
    assert list(feed) == []
    assert feed.ended


def test_a_doubt_waits_for_the_row_that_settles_it(feed_of, new_stdin, notices, monkeypatch):
    monkeypatch.setattr("streams.feeds.arriving._SECONDS_BEFORE_TELLING", 0)
    pipe, feed = new_stdin(), feed_of("-")
    pipe.write(b"date,price\n11/01/2024,1.5\n12/01/2024,2.5\n")
    wait_until(lambda: notices, feed)
    assert "--date-order" in notices[0]
    pipe.write(b"13/01/2024,3.5\n")
    assert take(feed, 1)[0].time == pd.Timestamp("2024-01-11")


def test_faulty_rows_are_counted_and_skipped(piped, notices):
    faulty = "garbage\n2024-03-15 09:30:12,1.2.3\n2024-03-15 25:00:00,5.5\n"
    missing = "2024-03-15 09:30:12,NA\n2024-03-15 09:30:12,-999\n"
    feed = piped("time,price\n" + rows(*range(12)) + faulty + missing + rows(3, 13))
    assert values(feed) == prices(*range(12), 13)
    assert (feed.counts.malformed, feed.counts.missing, feed.counts.late) == (3, 2, 1)
    assert any(notice.startswith("-999 taken as missing") for notice in notices)


@pytest.mark.parametrize(
    "content",
    ["time,price\n" + rows(2, 1, 0), gzip.compress(rows(0, 1, 2).encode()), rows(0, 1, 2).strip()],
    ids=["newest first", "packed", "no last newline"],
)
def test_whole_files_can_be_piped(piped, content):
    assert values(piped(content)) == prices(0, 1, 2)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"1" * 1_100_000, "limit of 1,000,000"),
        (b"1," * 6000 + b"1\n", "limit is 5,000"),
        (b"\0\1\2\3" * 100, "not text"),
        (b"a title\n" * 300, "at most 200 lines"),
    ],
    ids=["line", "columns", "binary", "titles"],
)
def test_limits_refuse_while_the_pipe_is_still_open(feed_of, new_stdin, content, cause):
    pipe, feed = new_stdin(), feed_of("-")

    def send():
        with suppress(OSError, ValueError):
            pipe.write(content)

    threading.Thread(target=send, daemon=True).start()
    with pytest.raises(ReadError, match=f"standard input: .*{cause}"):
        feed.poll(PATIENCE)


@pytest.mark.parametrize("content", ["", "time,price\n"])
def test_no_rows(piped, content):
    with pytest.raises(ReadError, match=r"empty|no rows"):
        list(piped(content))


@pytest.mark.parametrize("separator", ",; ")
def test_joined_files_must_have_the_same_columns(piped, separator):
    def joined(header):
        first = "".join(f"2024-01-{day},9.5,1.5\n" for day in range(10, 22))
        return f"date,open,close\n{first}{header}\n2024-01-22,9.5,2.5\n".replace(",", separator)

    for harmless in ("date,open,close", "Date,High,Close", "timed out,try,again"):
        assert values(piped(joined(harmless))) == [1.5] * 12 + [2.5]
    with pytest.raises(ReadError, match=r"the columns changed to 'date.close.open'"):
        list(piped(joined("date,close,open")))


def test_a_torn_row_is_skipped_among_the_first_too_unless_it_is_the_rule(piped):
    torn = rows(20)[:-3] + rows(21)
    feed = piped("time,price\n" + rows(*range(20)) + torn + rows(22))
    assert (values(feed), feed.counts.malformed) == (prices(*range(20), 22), 1)
    with pytest.raises(ReadError, match="the row has 3 cells"):
        list(piped("time,price\n" + rows(*range(20)) + 5 * torn))


def test_a_first_value_of_nines_waits_for_another(feed_of, new_stdin, notices, monkeypatch):
    monkeypatch.setattr("streams.feeds.arriving._SECONDS_BEFORE_TELLING", 0)
    pipe, feed = new_stdin(), feed_of("-")
    pipe.write(b"time,price\n2024-03-15 09:29:59,9999\n")
    wait_until(lambda: notices, feed)
    pipe.write(rows(0).encode())
    assert values(take(feed, 1)) == prices(0)


def test_a_symbol_that_comes_late(feed_of, new_stdin):
    pipe, feed = new_stdin(), feed_of("-")
    pipe.write(b"time,symbol,price\n" + rows(5, symbol="A").encode())
    assert take(feed, 1)[0].symbol == "A"
    pipe.write(rows(1, symbol="B").encode())
    assert take(feed, 1)[0].symbol == "B"


def test_a_late_symbol_in_an_unnamed_column_is_not_mixed_in(feed_of, new_stdin):
    pipe, feed = new_stdin(), feed_of("-")
    pipe.write(rows(0, 1, 2, symbol="NYSE").encode())
    take(feed, 3)
    pipe.write(rows(3, symbol="ARCA").encode())
    assert values(take(feed, 1)) == prices(3)
    pipe.write(rows(90, symbol="IBM").encode())
    with pytest.raises(ReadError, match=r"seems to hold symbols.*--symbol"):
        feed.poll(PATIENCE)


def test_the_hour_that_comes_twice(piped, read):
    clocks = ["00:50", "01:10", "01:50", "01:10", "01:50", "02:10"]
    text = "time,price\n" + "".join(f"2024-11-03 {clock},1.5\n" for clock in clocks)
    right = pd.to_datetime(
        [f"2024-11-03 0{t}Z" for t in ["4:50", "5:10", "5:50", "6:10", "6:50", "7:10"]]
    )
    assert [tick.time for tick in piped(text, timezone="America/New_York")] == right.tolist()


@pytest.mark.parametrize("then", [[0, 1, 2, 3, 4], [3, 4], [1, 2, 3, 4]])
def test_a_pipe_may_resume_from_the_start_or_further_on(piped, then):
    first = piped("time,price\n" + rows(0, 1, 2, 3))
    take(first, 3)
    assert values(piped("time,price\n" + rows(*then), saved(first))) == prices(3, 4)
