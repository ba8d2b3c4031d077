"""Seeded random files and feeds, against the numbers that they were written from."""

import json
import random
from contextlib import suppress
from itertools import pairwise

import pytest

from streams import ReadError, open_feed, read_curves, read_series
from streams.feeds.inbox import Lines
from streams.feeds.splitter import Splitter
from tests.support.feeds import saved, values
from tests.support.random_files import curve_file, series_file
from tests.support.socket_server import binance_trade


def seeds(count):
    """Ten times as many under `make validate`."""
    return [
        *range(count),
        *(pytest.param(x, marks=pytest.mark.long) for x in range(count, 10 * count)),
    ]


def assert_read_back(written, read):
    """Exactly; or else a refusal or a notice names an option, and with that option, exactly."""
    told = []
    try:
        if read(notify=told.append) == written.rows:
            return
    except ReadError as error:
        told = [str(error)]
    flags = {name: "--" + name.replace("_", "-") for name in written.truth}
    assert any(written.truth[x] and flag in " ".join(told) for x, flag in flags.items()), told
    assert read(notify=told.append, **written.truth) == written.rows


def of_feed(source, **options):
    with open_feed(source, **options) as feed:
        return [(time.value, value) for time, value, _ in feed]


def cut_up(content, seed):
    draw = random.Random(seed)
    count = min(draw.choice([1, 10, 100]), len(content))
    cuts = [0, *sorted(draw.sample(range(len(content)), count)), len(content)]
    return [content[start:end] for start, end in pairwise(cuts)]


@pytest.fixture
def trickle(monkeypatch):
    """Make standard input come in these pieces, each judged before the next one comes."""

    class Trickle(Lines):
        is_idle = True

        def __init__(self, pieces):
            self.pieces, self.splitter = iter(pieces), Splitter(None, pytest.fail)

        def take(self, timeout):
            piece = next(self.pieces, None)
            self.ended = piece is None
            return self.splitter.split(piece or b"", is_last=self.ended)

        def close(self):
            pass

    monkeypatch.setattr("streams.feeds.arriving._QUIET_SECONDS", 0)
    return lambda pieces: monkeypatch.setattr(
        "streams.feeds.opening.Pipe", lambda *_: Trickle(pieces)
    )


@pytest.mark.parametrize("seed", seeds(48))
def test_a_series_is_read_back(write, seed):
    written = series_file(seed)
    path = write(written.content)

    def read(**options):
        return [(time.value, value) for time, value in read_series(path, **options).items()]

    assert_read_back(written, read)
    assert_read_back(written, lambda **options: of_feed(path, **options))


@pytest.mark.parametrize("seed", seeds(24))
def test_curves_are_read_back(write, seed):
    written = curve_file(seed)
    path = write(written.content)

    def read(**options):
        curves = read_curves(path, **options)
        return [(time.value, curve.dropna().to_dict()) for time, curve in curves.iterrows()]

    assert_read_back(written, read)
    assert_read_back(written, lambda **options: of_feed(path, curves=True, **options))


@pytest.mark.parametrize("make", [series_file, curve_file])
@pytest.mark.parametrize("seed", seeds(16))
def test_ticks_do_not_depend_on_how_the_bytes_arrive(trickle, make, seed):
    written = make(seed, for_a_stream=True)

    def read(**options):
        trickle(cut_up(written.content, seed))
        return of_feed("-", curves=make is curve_file, **options)

    assert_read_back(written, read)


@pytest.mark.parametrize("seed", range(20))
def test_lines_do_not_depend_on_how_the_bytes_arrive(seed):
    draw = random.Random(seed)
    lines = ["time"] + ["".join(draw.choices("1,é€", k=draw.randint(1, 5))) for _ in range(30)]
    content = draw.choice(["\n", "\r\n", "\r"]).join(lines).encode(["utf-8", "utf-16"][seed % 2])
    splitter = Splitter(None, pytest.fail)
    pieces = list(map(splitter.split, cut_up(content, seed)))
    assert [
        line for piece in [*pieces, splitter.split(b"", is_last=True)] for line in piece
    ] == lines


@pytest.mark.parametrize("seed", range(10))
def test_any_pattern_of_replays_gives_each_trade_once(feed_of, trickle, seed):
    draw = random.Random(seed)
    sent, reached = [], 1
    while reached < 60:
        first, reached = draw.randint(1, reached), reached + draw.randint(1, 9)
        sent += range(first, reached)
    text = "".join(binance_trade(n, n, 1_704_067_200_000 + n // 4) + "\n" for n in sent)
    trickle(cut_up(text.encode(), seed))
    feed = feed_of("-")
    positions = {tick.value: saved(feed) for tick in feed}
    assert list(positions) == list(range(1, reached))
    assert (feed.counts.ticks, feed.counts.replayed) == (reached - 1, len(sent) - reached + 1)
    trickle(cut_up(text.encode(), seed + 1))
    last = draw.randrange(1, reached)
    assert values(feed_of("-", positions[last])) == list(range(last + 1, reached))


@pytest.mark.parametrize("seed", seeds(15))
def test_damage_gives_rows_or_a_read_error_and_nothing_else(write, piped, seed):
    draw = random.Random(seed)
    records = "".join(json.dumps({"time": 1_704_067_200 + n, "price": n}) + "\n" for n in range(20))
    trades = "".join(binance_trade(n) + "\n" for n in range(10))
    content = bytearray(
        [series_file(seed, for_a_stream=True).content, records.encode(), trades.encode()][seed % 3]
    )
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
