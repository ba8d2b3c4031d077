"""`kill -9` at random moments, and a restart after each, against an unbroken run of each filter."""

import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
from common import finish, verdict

import seqdiff as sd

KILLS = 4
FIXED = f"--params {Path(__file__).parents[1] / 'examples' / 'svj.json'}"
RUNS = {
    "sir": f"sample:sp500 {FIXED}",
    "auxiliary": f"sample:sp500 {FIXED} --substeps 2 --particles 1024",
    "storvik": "sample:sp500 --end 2000 --model logsv --particles 1024",
    "practical": "sample:sp500 --end 1999 --model logsv --lag 10 --particles 512",
    "tick": "trades.csv --particles 512",
}


def write_trades(folder):
    """Two symbols on four days."""
    days = [pd.date_range(f"2024-03-0{day} 09:30", periods=780, freq="30s") for day in range(4, 8)]
    model, times = (
        sd.models.with_noise(sd.models.GBM(mu=0, sigma=0.2), 3e-4),
        days[0].append(days[1:]),
    )
    prices = {
        symbol: sd.simulate(model, len(times) - 1, 5e-6, seed=seed)["observed"].set_axis(times)
        for seed, symbol in enumerate(["AAA", "BBB"])
    }
    trades = pd.concat(prices, names=["symbol", "time"]).sort_index(level="time")
    trades.rename("price").to_csv(folder / "trades.csv")


def start(folder, options):
    command = [sys.executable, "-m", "seqdiff", "filter", *options.split(), "--seed", "1"]
    return subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)


def study(folder, method, options):
    options += f" --method {method}"
    assert start(folder, f"{options} --out whole.csv").wait() == 0
    expected, out = (folder / "whole.csv").read_bytes(), folder / f"{method}.csv"
    options += f" --out {out.name} --checkpoint {method}.ckpt"
    kills = 0
    for size in sorted(random.sample(range(len(expected)), KILLS)):
        process = start(folder, options)
        while process.poll() is None and not (out.exists() and out.stat().st_size > size):
            time.sleep(0.002)
        time.sleep(random.uniform(0, 0.02))
        process.kill()
        kills += process.wait() != 0
    assert start(folder, options).wait() == 0
    rows = len(expected.splitlines()) - 1
    claim = f"{method}: the same {rows:,} rows, byte for byte, after {kills} kills"
    return verdict(claim, kills and out.read_bytes() == expected)


with tempfile.TemporaryDirectory() as name:
    write_trades(Path(name))
    finish([study(Path(name), *run) for run in RUNS.items()])
