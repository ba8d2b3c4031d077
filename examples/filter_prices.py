"""Volatility, jumps and value at risk for a model whose parameters are known."""

import json
from pathlib import Path

import seqdiff as sd

model = sd.models.SVJ(**json.loads(Path(__file__).with_name("svj.json").read_text()))
live = sd.AuxiliaryFilter(model, seed=1)
frame = live.run(sd.sample("sp500")["2015":])

print(frame.nlargest(3, "jump_prob")[["vol", "jump_prob", "jump_size"]])
print(f"Ten-day 99% value at risk: {live.forecast(10 / 252).value_at_risk(0.99):.1%}")
