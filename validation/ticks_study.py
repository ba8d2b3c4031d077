"""The tick filter at its defaults, on simulated trades and on IBM's."""

import sys
from pathlib import Path

import numpy as np
from common import finish, real_series, verdict

import seqdiff as sd

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.support.ticks import integrated_variance, realised_variance, trades

SIMULATED = {
    "noise of 3 bp": {},
    "noise and a grid of 1/8": {"grid": 0.125},
    "noise, moving volatility and a daily pattern": {"wander": 0.4, "smile": 0.5},
}

verdicts = []
for title, settings in SIMULATED.items():
    truth = trades(15, seconds=15, **settings)
    frame = sd.TickFilter(sd.models.SVJ(), seed=1, columns=["vol"]).run(truth["price"])
    daily = truth["integrated"].groupby(truth.index.date).first()
    ours, theirs = (
        np.sqrt(np.mean((x / daily - 1) ** 2))
        for x in (integrated_variance(frame["vol"]), realised_variance(truth["price"]))
    )
    claim = (
        f"{title}: error of daily variance {ours:.1%}, against {theirs:.1%} for 5-minute returns"
    )
    verdicts.append(verdict(claim, ours < theirs))

prices = real_series("ticks/torq_ibm_trades_1990_1991.csv", "price")
frame = sd.TickFilter(sd.models.SVJ(), seed=1, columns=["vol", "jump_prob"]).run(prices)
days = frame.groupby(frame.index.date)
vol, jumps = days["vol"].mean().median(), (frame["jump_prob"] > 0.5).mean()
openings = (days["jump_prob"].nth([0, 1, 2]) > 0.5).sum()
verdicts += [
    verdict(f"IBM: the median day's volatility is {vol:.1%}", 0.11 < vol < 0.18),
    verdict(f"IBM: {jumps:.3%} of trades are called jumps", jumps < 0.005),
    verdict(f"IBM: {openings} jumps in the first three trades of {len(days)} days", openings < 4),
]
finish(verdicts)
