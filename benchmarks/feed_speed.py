"""The cost of a tick from a file, a pipe or a socket, and memory over a long feed.

    python benchmarks/feed_speed.py [ticks for the memory run]

Times are this process's CPU, both threads. The server and the pipe's writer are other processes.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))

from streams import open_feed  # noqa: E402
from tests.support.socket_server import binance_trade  # noqa: E402

TICKS = 100_000


def write_files(folder):
    generator = np.random.default_rng(1)
    epochs = 1_705_300_000_000 + generator.integers(0, 400, TICKS).cumsum()
    prices = (100 * np.exp(generator.normal(0, 1e-4, TICKS).cumsum())).round(4)
    stamps = pd.to_datetime(epochs, unit="ms")
    tables = {
        "ISO stamps": {"time": stamps, "price": prices},
        "ISO stamps in UTC": {"time": stamps.strftime("%Y-%m-%dT%H:%M:%S.%fZ"), "price": prices},
        "epochs": {"time": epochs, "price": prices},
        "day-first quotes": {
            "date": stamps.strftime("%d/%m/%Y"),
            "time": stamps.strftime("%H:%M:%S.%f"),
            "bid": prices,
            "ask": (prices + 0.01).round(4),
        },
    }
    paths = {}
    for number, (name, columns) in enumerate(tables.items()):
        paths[f"CSV, {name}"] = path = folder / f"{number}.csv"
        pd.DataFrame(columns).to_csv(path, index=False)
    paths["JSON Lines"] = path = folder / "records.jsonl"
    pd.DataFrame(tables["epochs"]).to_json(path, orient="records", lines=True)
    paths["Binance capture"] = path = folder / "capture.jsonl"
    messages = map(binance_trade, range(TICKS), prices.tolist(), epochs.tolist())
    path.write_text("\n".join(messages) + "\n")
    return paths


@contextmanager
def piped(path):
    with subprocess.Popen(["cat", path], stdout=subprocess.PIPE, text=True) as writer:
        sys.stdin = writer.stdout
        yield "-"


@contextmanager
def served(path, count):
    command = [sys.executable, "-m", "tests.support.socket_server", path, "--count", str(count)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=ROOT) as server:
        yield server.stdout.readline().strip()


def microseconds(source):
    start = time.process_time()
    with open_feed(source, retries=0, when_full="block") as feed:
        assert sum(1 for _ in feed) == TICKS
    return (time.process_time() - start) / TICKS * 1e6


def resident_megabytes():
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return pages * resource.getpagesize() / 2**20


def main(long_run):
    with tempfile.TemporaryDirectory() as folder:
        paths = write_files(Path(folder))
        capture = paths["Binance capture"]
        start = time.process_time()
        with capture.open() as lines:
            for line in lines:
                json.loads(line)
        bare = (time.process_time() - start) / TICKS * 1e6
        print(f"microseconds a tick, and in brackets as multiples of json.loads ({bare:.1f})")
        for name, path in paths.items():
            costs = {"file": microseconds(path)}
            with piped(path) as source:
                costs["pipe"] = microseconds(source)
            if path == capture:
                with served(path, TICKS) as address:
                    costs["socket"] = microseconds(address)
            print(f"{name:24}", *(f"{k} {x:5.1f} ({x / bare:.1f})  " for k, x in costs.items()))
        if long_run:
            options = {"retries": 0, "when_full": "block"}
            with served(capture, long_run) as address, open_feed(address, **options) as feed:
                while sum(1 for _ in islice(feed, long_run // 5)):
                    print(f"{feed.counts.ticks:>10,} ticks: {resident_megabytes():.1f} MB")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000)
