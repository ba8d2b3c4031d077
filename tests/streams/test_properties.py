"""Seeded random tables, against the numbers that they were written from."""

import json
import random
from contextlib import suppress

import pandas as pd
import pytest

from streams import ReadError, read_series
from streams.feeds.splitter import Splitter
from tests.support.feeds import values
from tests.support.socket_server import binance_trade

SPELLINGS = [
    "%Y-%m-%d %H:%M:%S.%f",
    "%Y-%m-%dT%H:%M:%S.%fZ",
    "%Y-%m-%d %H:%M:%S.%f+00:00",
    "%d/%m/%Y %H:%M:%S.%f",
    "%m/%d/%Y %I:%M:%S.%f %p",
    "%d.%m.%Y|%H:%M:%S.%f",
    "%d %b %Y %H:%M:%S.%f",
    "%Y%m%d %H%M%S%f",
    "epoch",
]


def random_table(seed):
    """The bytes of a file, and the times and prices that it holds."""
    draw = random.Random(seed)
    spelling = SPELLINGS[seed % len(SPELLINGS)]
    separator = draw.choice(",;\t")
    decimal = draw.choice(".," if separator != "," else ".")
    grouping, currency = draw.choice(["", ","]), draw.choice(["", "", "$"])
    time, rows, right = pd.Timestamp("2023-12-28 22:00"), [], []
    for _ in range(draw.randint(20, 60)):
        time += pd.Timedelta(milliseconds=draw.choice([0, 1, 999, 61_000, 4_000_000, 90_000_000]))
        price = draw.randint(90_000, 120_000) / 100
        cell = f"{currency}{price:{grouping}.2f}"
        cell = cell.translate(str.maketrans(".,", ",.")) if decimal == "," else cell
        if draw.random() < 0.1:
            cell = draw.choice(["", "NA", "null", "-999"])
        else:
            right.append((time.value, price))
        stamp = str(time.value // 10**6) if spelling == "epoch" else time.strftime(spelling)
        rows.append([*stamp.split("|"), f'"{cell}"' if separator in cell else cell])
    header = [*(["Date", "Time"] if "|" in spelling else ["Time"]), "Close"]
    above = draw.choice([[], [header], [["Prices"], [], header]])
    lines = map(separator.join, above + rows[:: draw.choice([1, -1])])
    text = draw.choice(["\n", "\r\n"]).join([*lines, ""])
    return text.encode(draw.choice(["utf-8", "utf-8-sig", "utf-16"])), right


@pytest.mark.parametrize("seed", range(12))
def test_every_reader_gives_what_was_written(read, feed_of, piped, write, seed):
    content, right = random_table(seed)
    assert [(time.value, price) for time, price in read(content).series.items()] == right
    ticks = list(feed_of(write(content)))
    assert [(tick.time.value, tick.value) for tick in ticks] == right
    assert list(piped(content)) == ticks


@pytest.mark.parametrize("seed", range(20))
def test_lines_do_not_depend_on_how_the_bytes_arrive(seed):
    draw = random.Random(seed)
    lines = ["time"] + ["".join(draw.choices("1,é€", k=draw.randint(1, 5))) for _ in range(30)]
    content = draw.choice(["\n", "\r\n", "\r"]).join(lines).encode(["utf-8", "utf-16"][seed % 2])
    cuts = sorted(draw.sample(range(len(content)), 40))
    splitter = Splitter(None, pytest.fail)
    pieces = [splitter.split(content[a:b]) for a, b in zip([0, *cuts], [*cuts, None], strict=True)]
    assert [
        line for piece in [*pieces, splitter.split(b"", is_last=True)] for line in piece
    ] == lines


@pytest.mark.parametrize("seed", range(10))
def test_any_pattern_of_replays_gives_each_trade_once(piped, seed):
    draw = random.Random(seed)
    sent, reached = [], 1
    while reached < 60:
        first, reached = draw.randint(1, reached), reached + draw.randint(1, 9)
        sent += range(first, reached)
    feed = piped("".join(binance_trade(n, n, 1_704_067_200_000 + n // 4) + "\n" for n in sent))
    assert values(feed) == list(range(1, reached))
    assert feed.counts.replayed == len(sent) - feed.counts.ticks


@pytest.mark.parametrize("seed", range(15))
def test_damage_gives_rows_or_a_read_error_and_nothing_else(write, piped, seed):
    draw = random.Random(seed)
    records = "".join(json.dumps({"time": 1_704_067_200 + n, "price": n}) + "\n" for n in range(20))
    trades = "".join(binance_trade(n) + "\n" for n in range(10))
    content = bytearray([random_table(seed)[0], records.encode(), trades.encode()][seed % 3])
    for _ in range(draw.randint(1, 12)):
        at = draw.randrange(len(content))
        content[at : at + draw.randint(0, 9)] = draw.choices(b'019,;."{}[]\n -:e\xff', k=2)
    with suppress(ReadError):
        assert read_series(write(bytes(content))).index.is_monotonic_increasing
    with suppress(ReadError):
        ticks = list(piped(bytes(content)))
        for symbol in {tick.symbol for tick in ticks}:
            times = [tick.time for tick in ticks if tick.symbol == symbol]
            assert times == sorted(times)
