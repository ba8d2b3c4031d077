"""Taking from feeds in tests, with patience for a loaded machine and no endless wait."""

import json
import time

PATIENCE = 30


def take(feed, count):
    ticks = [feed.poll(PATIENCE) for _ in range(count)]
    assert None not in ticks, ticks
    return ticks


def values(ticks):
    return [tick.value for tick in ticks]


def saved(feed):
    """The position, as a checkpoint would give it back."""
    return json.loads(json.dumps(feed.position))


def wait_until(condition, feed=None):
    """A feed that is given is polled meanwhile, and must have no tick."""
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        assert feed.poll(0.01) is None if feed else not time.sleep(0.005)


def rows(*numbers, symbol=None):
    """Lines with a time that many seconds after 09:30, and the price 100.5 more."""
    middle = f"{symbol}," if symbol else ""
    return "".join(
        f"2024-03-15 09:{30 + n // 60}:{n % 60:02},{middle}{100.5 + n}\n" for n in numbers
    )


def prices(*numbers):
    return [100.5 + n for n in numbers]
