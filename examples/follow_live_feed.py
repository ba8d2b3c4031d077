"""Follow trades from a WebSocket, and report volatility and jumps as they arrive.

A local server plays simulated trades, so this runs offline. For a real feed, give its address.
"""

import json
from threading import Thread

import pandas as pd
from websockets.sync.server import serve

import seqdiff as sd
from streams import open_feed


def play_trades(connection):
    """A trade every 5 seconds, at 60% volatility, with noise and a fall of 2% at 01:30."""
    market = sd.models.with_noise(sd.models.GBM(mu=0, sigma=0.6), 2e-4)
    prices = sd.simulate(market, 1440, dt=5 / (365 * 86400), seed=1)["observed"]
    prices.index = pd.date_range("2024-01-08", periods=len(prices), freq="5s", tz="UTC")
    prices["2024-01-08 01:30":] *= 0.98
    for time, price in prices.items():
        connection.send(json.dumps({"time": time.isoformat(), "price": price}))


def follow(address):
    clock = sd.clocks.Intraday(hours=24, per_year=365)
    live = sd.TickFilter(sd.models.SVJ(), clock=clock, seed=1)  # learns parameters and noise
    with open_feed(address, retries=0) as feed:  # ends when the server closes
        for count, (time, price, _) in enumerate(feed, 1):
            now = live.update(time, price)
            if now.jump_prob > 0.5:
                print(f"{time:%X}  a jump of {now.jump_size:.1%}")
            if count % 240 == 0:
                print(f"{time:%X}  volatility {now.vol:.1%} ({now.vol_lo:.1%} to {now.vol_hi:.1%})")


with serve(play_trades, "127.0.0.1", 0) as server:
    Thread(target=server.serve_forever, daemon=True).start()
    follow(f"ws://127.0.0.1:{server.socket.getsockname()[1]}")
