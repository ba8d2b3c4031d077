"""Files as feeds: symbols, bars, replay, positions and memory."""

import json
import time
import tracemalloc
from itertools import islice
from pathlib import Path

import pandas as pd
import pytest

from streams import ReadError
from tests.support.feeds import prices, rows, saved, take, values
from tests.support.socket_server import binance_trade

PANEL = "time,symbol,price\n" + "".join(
    rows(n, symbol=symbol) for n, symbol in zip([0, 0, 0, 1, 5, 3, 5, 11], "AABABABA", strict=True)
)
NUMBERS = [1, 2, 3, 2, 3, 7, 5, 8, 9]
CAPTURE = "".join(
    binance_trade(n, n, 1_704_067_200_000 + 1000 * (n // 2)) + "\n{cut\n" for n in NUMBERS
)
CURVES = "date,3M,10Y\n2024-01-15,1.5,\n2024-01-16,1.6,2.6\n2024-01-17,,2.7\n"


@pytest.mark.parametrize("is_piped", [False, True])
@pytest.mark.parametrize(
    ("content", "options", "count"),
    [
        (PANEL, {}, 8),
        (PANEL, {"bars": "2s"}, 6),
        (PANEL, {"symbols": ["b"]}, 3),
        ("time,price\n" + rows(3, 2, 2, 2, 0), {"timezone": "Asia/Tokyo"}, 5),
        ("price\n1.5\n1.5\n1.5\n2.5\n", {}, 4),
        ("time,price\n0.1,1.5\n0.1,1.5\n0.2,1.5\n", {}, 3),
        (CAPTURE, {}, 6),
        (CURVES, {"curves": True, "bars": "1d"}, 3),
    ],
    ids=["symbols", "bars", "one", "newest first", "no times", "numbers", "capture", "curves"],
)
def test_resuming_at_every_point(feed_of, piped, write, content, options, count, is_piped):
    path = write(content)

    def opened(position=None):
        return (
            piped(content, position, **options) if is_piped else feed_of(path, position, **options)
        )

    feed = opened()
    ticks, positions = [], [saved(feed)]
    for tick in feed:
        ticks.append(tick)
        positions.append(saved(feed))
    assert len(ticks) == count
    for done, position in enumerate(positions):
        rest = opened(position)
        assert [(tick, saved(rest)) for tick in rest] == list(
            zip(ticks[done:], positions[done + 1 :], strict=True)
        )


def test_a_position_of_the_first_format_is_still_understood(feed_of, write):
    position = json.loads(Path(__file__).with_name("position_1.json").read_text())
    rest = feed_of(write(PANEL), position, bars="2s")
    assert list(rest) == list(feed_of(write(PANEL), bars="2s"))[2:]


def test_resuming_a_file_that_has_grown(feed_of, write):
    list(first := feed_of(write(rows(0, 1, 1))))
    assert values(feed_of(write(rows(0, 1, 1, 1, 2)), saved(first))) == prices(1, 2)


@pytest.mark.parametrize(
    ("numbers", "change", "cause"),
    [
        ([0, 2, 2, 3], {}, "not the data"),
        ([0, 1], {}, "not the data"),
        ([0, 1, 2], {"version": 2}, "format 2"),
        ([0, 1, 2], {"order": 5}, "damaged"),
        ([0, 1, 2], {"bar_length": 10**9}, "--bars"),
        ([0, 1, 2], {"times": "UTC"}, "--timezone"),
    ],
)
def test_a_position_that_does_not_fit(feed_of, write, numbers, change, cause):
    list(first := feed_of(write(rows(0, 1, 2))))
    with pytest.raises(ReadError, match=cause):
        feed_of(write(rows(*numbers)), saved(first) | change)


def test_a_capture_with_replays_gaps_and_cut_lines(feed_of, write):
    feed = feed_of(write(CAPTURE))
    assert values(feed) == [1, 2, 3, 7, 8, 9]
    counts = feed.counts
    assert (counts.replayed, counts.gaps, counts.late, counts.malformed) == (2, 1, 1, 9)


def test_bars_hold_the_last_price_up_to_their_stamp(feed_of, write):
    ticks = feed_of(write(rows(0, 1, 5, 6, 7, 21)), bars="5s")
    assert [(t.time.second, t.value) for t in ticks] == list(
        zip([0, 5, 10, 25], prices(0, 5, 7, 21), strict=True)
    )


def test_symbols_are_chosen_or_listed(feed_of, write):
    assert [tick.symbol for tick in feed_of(write(PANEL), symbols="b,z")] == ["B"] * 3
    with pytest.raises(ReadError, match="one of 'A', 'B'"):
        list(feed_of(write(PANEL), symbols="y,z"))


def test_symbols_are_never_ignored(feed_of, write):
    path = write("date,Close AA,Close BB\n2024-01-15,1.5,2.5\n")
    assert values(feed_of(path, symbols=["BB"])) == [2.5]
    with pytest.raises(ReadError, match="no column tells the symbols apart"):
        list(feed_of(write(rows(0, 1)), symbols="AA,BB"))


def test_a_replay_keeps_the_pace_of_the_stamps(feed_of, write, monkeypatch):
    now = [time.monotonic()]
    monkeypatch.setattr("streams.feeds.feed.monotonic", lambda: now[0])
    monkeypatch.setattr("streams.feeds.feed.sleep", lambda s: now.append(now.pop() + s + 1e-6))
    began = now[0]
    due = [now[0] - began for _ in feed_of(write(rows(0, 10, 10, 45)), speed=10)]
    assert due == pytest.approx([0, 1, 1, 4.5], abs=1e-3)
    feed = feed_of(write(rows(0, 600, 610, 630)))
    take(feed, 2)
    feed.speed, began = 10, now[0]
    assert [now[0] - began for _ in feed] == pytest.approx([0, 2], abs=1e-3)


@pytest.mark.parametrize("option", [{"speed": 2}, {"bars": "1s"}])
def test_speed_and_bars_need_times(feed_of, write, option):
    with pytest.raises(ReadError, match="need dates or times"):
        list(feed_of(write("price\n1.5\n"), **option))


def test_a_preview_takes_nothing(feed_of, write):
    feed = feed_of(write(PANEL), bars="2s")
    take(feed, 1)
    before = saved(feed)
    preview = feed.preview(0)
    assert saved(feed) == before
    assert preview == list(feed)
    assert preview[-1] == (pd.Timestamp("2024-03-15 09:30:12"), 111.5, "A")


def test_notices_do_not_flood(piped, notices):
    feed = piped(CAPTURE + "{cut\n" * 500)
    list(feed)
    assert feed.counts.malformed == 509
    assert len(notices) < 20


def test_memory_is_flat(feed_of, write, monkeypatch):
    monkeypatch.setattr("streams.feeds.follow._CHUNK_BYTES", 1 << 14)
    monkeypatch.setattr("streams.feeds.arriving.MAX_HEAD_LINES", 50)
    feed = feed_of(write("".join(binance_trade(n) + "\n" for n in range(4000))), follow=True)
    ticks = iter(feed)
    peaks = []
    tracemalloc.start()
    try:
        for _ in range(2):
            tracemalloc.reset_peak()
            assert sum(1 for _ in islice(ticks, 2000)) == 2000
            peaks.append(tracemalloc.get_traced_memory()[1])
    finally:
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 50_000
