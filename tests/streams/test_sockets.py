"""Connections that drop, fall silent, repeat themselves and outrun their reader."""

import asyncio
import json
import socket
from threading import Event

import pandas as pd
import pytest

from streams import ReadError
from tests.support.feeds import PATIENCE, prices, rows, saved, take, values, wait_until
from tests.support.socket_server import (
    Burst,
    Close,
    Drop,
    Ping,
    Receive,
    SocketServer,
    Wait,
    binance_trade,
)

FIELDS = {"time": "at", "value": "px"}


def trades(*numbers, **fields):
    """Each trade's price is its number."""
    return [binance_trade(n, n, **fields) for n in numbers]


@pytest.fixture
def unserved():
    """A port of this test's own, bound so that nothing else can take it, and refusing."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder


@pytest.mark.parametrize("ending", [Drop(), Close()])
def test_a_replay_after_reconnecting_is_dropped(feed_of, ending):
    with SocketServer([*trades(1, 2, 3), ending], trades(2, 3, 4, 5)) as server:
        feed = feed_of(server.address)
        assert values(take(feed, 5)) == [1, 2, 3, 4, 5]
    assert (feed.counts.replayed, feed.counts.reconnects, feed.counts.gaps) == (2, 1, 0)


def test_many_trades_at_one_time_are_all_kept_once(feed_of):
    same = [binance_trade(n, 100, time=1_704_067_200_000) for n in range(60)]
    with SocketServer([*same[:40], Drop()], [*same[20:], *trades(60)]) as server:
        assert values(take(feed_of(server.address), 61)) == [100] * 60 + [60]


@pytest.mark.parametrize("fields", [FIELDS, FIELDS | {"id": "id"}, FIELDS | {"sequence": "id"}])
def test_a_replay_is_known_without_an_exchange(feed_of, fields):
    seconds = [0, 1, 1, 1, 2]
    sent = [{"at": 1_704_067_200 + s, "px": n, "id": n} for n, s in enumerate(seconds)]
    with SocketServer([*sent[:3], Drop()], sent) as server:
        feed = feed_of(server.address, fields=fields)
        assert values(take(feed, 5)) == [0, 1, 2, 3, 4]
    assert (feed.counts.replayed, feed.counts.late) == (3, 0)


def test_rows_of_text_over_a_socket(feed_of):
    first = ["time,price\n" + rows(0, 1), rows(2), Drop()]
    with SocketServer(first, ["time,price", rows(1, 2, 3)]) as server:
        feed = feed_of(server.address)
        assert values(take(feed, 4)) == prices(0, 1, 2, 3)
    assert feed.counts.malformed == 0


def test_a_gap_is_reported(feed_of, notices):
    with SocketServer([*trades(1, 2), Drop()], trades(7, 8)) as server:
        feed = feed_of(server.address)
        assert values(take(feed, 4)) == [1, 2, 7, 8]
    assert feed.counts.gaps == 1
    assert "4 missing between trades 2 and 7" in notices[-1]


def test_other_messages_are_passed_over_and_malformed_ones_counted(feed_of):
    others = [{"result": None, "id": 1}, {"e": "serverShutdown", "E": 1}, [{"e": "24hrTicker"}]]
    [good] = trades(2)
    faulty = [good[:50], b"\xff\x00", "pong", "[" * 5000, good.replace('"T"', '"x"')]
    faulty += [good.replace("2.00000000", price) for price in ("NaN", "0", "-1", "")]
    indented = json.dumps(json.loads(good), indent=2)
    with SocketServer([*others, *trades(1), *others, *faulty, indented, Close()]) as server:
        feed = feed_of(server.address, retries=0)
        assert values(feed) == [1, 2]
    assert feed.counts.malformed == len(faulty)


def test_one_stamp_in_a_far_year_does_not_make_the_rest_late(feed_of):
    stray = binance_trade(2, 2, time=7_000_000_000_000)
    with SocketServer([*trades(1), stray, *trades(3, 4), Close()]) as server:
        feed = feed_of(server.address, retries=0)
        assert values(feed) == [1, 3, 4]
    assert feed.counts.malformed == 1


def test_a_message_over_the_limit_costs_only_a_reconnection(feed_of, notices):
    with SocketServer([*trades(1), "x" * 1_000_001], trades(2)) as server:
        assert values(take(feed_of(server.address), 2)) == [1, 2]
    assert "refused a message of over 1,000,000 bytes" in notices


def test_a_silent_socket_is_connected_anew(feed_of, notices):
    with SocketServer(trades(1), trades(2)) as server:
        assert values(take(feed_of(server.address, silence=0.5), 2)) == [1, 2]
    assert "nothing came for 0.5 s" in notices[0]


def test_a_ping_is_answered_while_the_consumer_is_busy(feed_of):
    with SocketServer([*trades(*range(1, 601)), Ping()]) as server:
        feed = feed_of(server.address)
        wait_until(lambda: server.pongs == 1 and feed.backlog == 600)
        assert values(take(feed, 600)) == list(range(1, 601))
        assert feed.backlog == 0


@pytest.mark.parametrize(
    ("policy", "kept"), [(None, [8, 9, 10]), ("drop-newest", [1, 2, 3]), ("block", range(1, 11))]
)
def test_a_full_queue(feed_of, notices, policy, kept):
    with SocketServer([*trades(*range(1, 11)), Close()]) as server:
        feed = feed_of(
            server.address, exchange="binance", queue_size=3, when_full=policy, retries=0
        )
        reader = feed._source._lines
        wait_until(lambda: reader._is_done or reader._is_blocked)
        assert feed.backlog == 3
        assert values(feed) == list(kept)
    assert feed.counts.dropped == 10 - len(kept)
    assert any("7 messages were lost" in notice for notice in notices) == (policy != "block")


def test_a_full_queue_can_be_an_error_after_what_it_holds(feed_of):
    with SocketServer(trades(*range(1, 11))) as server:
        feed = feed_of(server.address, exchange="binance", queue_size=3, when_full="fail")
        wait_until(lambda: feed._source._lines._is_done)
        assert values(take(feed, 3)) == [1, 2, 3]
        with pytest.raises(ReadError, match="--queue-size"):
            feed.poll(PATIENCE)


def test_a_reconnection_is_not_lost_with_the_oldest_messages(feed_of):
    sent = [{"at": 1_704_067_200 + n, "px": n} for n in range(5)]
    taken = Event()
    with SocketServer([*sent[:2], Wait(taken), Drop()], [*[sent[0]] * 9, *sent[1:]]) as server:
        feed = feed_of(server.address, fields=FIELDS, queue_size=5)
        take(feed, 2)
        taken.set()
        wait_until(lambda: feed._source._lines._dropped == 8)
        assert values(take(feed, 3)) == [2, 3, 4]


def test_a_first_failure_to_connect_is_an_error_that_shows_no_secret(feed_of, unserved):
    address = f"ws://me:secret@127.0.0.1:{unserved.getsockname()[1]}/feed?key=secret"
    with pytest.raises(ReadError, match=r"/feed: could not connect.*--retries") as caught:
        feed_of(address).poll(PATIENCE)
    assert "secret" not in str(caught.value)


def test_the_wait_doubles_until_the_retries_run_out(feed_of, notices, unserved):
    with pytest.raises(ReadError, match="gave up after 4 retries"):
        feed_of(f"ws://127.0.0.1:{unserved.getsockname()[1]}", retries=4).poll(PATIENCE)
    waits = [float(notice.split()[-2]) for notice in notices]
    assert waits == pytest.approx([0.00875 * 2**n for n in range(4)], rel=0.2)


@pytest.mark.parametrize("address", ["ws://", "ws://127.0.0.1:port"])
def test_a_faulty_address(feed_of, address):
    with pytest.raises(ReadError, match="not valid"):
        feed_of(address)


def test_the_subscription_is_sent_on_each_connection(feed_of):
    with SocketServer([Receive(), *trades(1), Drop()], [Receive(), *trades(2)]) as server:
        take(feed_of(server.address, subscribe="hello"), 2)
        assert server.received == ["hello", "hello"]


def test_resuming_at_every_point_of_a_feed_that_replays(feed_of):
    sent = [binance_trade(n, n + 1, time=1_704_067_200_000 + n // 3) for n in range(7)]
    with SocketServer(*[[*sent, Close()]] * 8) as server:
        feed = feed_of(server.address, retries=0)
        for done, position in enumerate([saved(feed) for _ in feed], 1):
            rest = feed_of(server.address, position, retries=0)
            assert values(rest) == list(range(done + 1, 8))
    assert done == 7


def test_async_iteration_leaves_the_loop_free_and_loses_nothing_when_cancelled(feed_of):
    go_on = Event()

    async def consume(feed, ticks):
        async for tick in feed:
            ticks.append(tick)
            if len(ticks) == 4:
                feed.stop()

    async def main(feed):
        ticks = []
        async with feed, asyncio.timeout(PATIENCE):
            task = asyncio.create_task(consume(feed, ticks))
            while len(ticks) < 2:
                await asyncio.sleep(0.005)
            task.cancel()
            go_on.set()
            await consume(feed, ticks)
        return ticks

    with SocketServer([*trades(1, 2), Wait(go_on), *trades(3, 4)]) as server:
        assert values(asyncio.run(main(feed_of(server.address)))) == [1, 2, 3, 4]


def test_a_preview_need_not_wait(feed_of):
    go_on = Event()
    with SocketServer([Wait(go_on), *trades(1)]) as server:
        feed = feed_of(server.address)
        assert feed.preview(0) == []
        go_on.set()
        assert feed.preview() == take(feed, 1)


@pytest.mark.parametrize(("name", "count"), [("binance", 10_147), ("coinbase", 97)])
def test_a_real_capture_played_across_a_reconnection(feed_of, shared, name, count):
    [path] = (shared / "data" / "feeds").glob(f"{name}*")
    lines = path.read_text().splitlines()
    messages = [json.loads(line) for line in lines]
    if name == "binance":
        right = [(m["data"]["T"] * 10**6, m["data"]["p"], m["data"]["s"]) for m in messages]
    else:
        matches = (m for m in messages if m["type"] == "match")
        right = [(pd.Timestamp(m["time"]).value, m["price"], m["product_id"]) for m in matches]
    half = len(lines) // 2
    with SocketServer([Burst(lines[:half]), Drop()], [Burst(lines[half - 50 :])]) as server:
        feed = feed_of(server.address)
        ticks = take(feed, count)
    assert [(t.time.value, *t[1:]) for t in ticks] == [(t, float(p), s) for t, p, s in right]
    assert feed.counts.replayed > 0
    assert (feed.counts.malformed, feed.counts.gaps, feed.counts.late) == (0, 0, 0)
