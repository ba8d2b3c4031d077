"""What is shown at the end of a run, in place of its rows."""

import math

import pandas as pd

from seqdiff.cli.live.diagnostics import Diagnostics
from seqdiff.cli.terminal import printable, printable_lines
from seqdiff.models.contract import Model
from seqdiff.report import text

_PARTS = {"mean": "", "sd": "_sd", "lo": "_lo", "hi": "_hi"}


def summary(symbol: str | None, figures: Diagnostics, model: Model) -> str:
    last, name = figures.last, f"{printable(symbol)}: " if symbol else ""
    lines = [name + text.heading(model, figures.rows, figures.first_time, last["time"])]
    if "loglik" in last:
        score = "Log evidence" if model.priors else "Log likelihood"
        lines.append(f"{score:19}{figures.loglik.get():,.2f}")
    mean_vol = figures.vol.get() if figures.vol.n else last.get("vol", math.nan)
    rmse = figures.squared_error.get() ** 0.5 if figures.squared_error.n else math.nan
    lines += text.estimate_lines(last, model, mean_vol, rmse)
    if figures.surprises.n:
        share = figures.surprises.get()
        lines.append(f"Outside the 90% predictive interval: {share:.1%} of values")
    if learned := [name for name in model.priors if name in last]:
        table = {
            part: {name: last.get(name + suffix, math.nan) for name in learned}
            for part, suffix in _PARTS.items()
        }
        lines += ["", pd.DataFrame(table).to_string(float_format="{:.4g}".format)]
    if figures.could_jump:
        lines += text.jump_lines(figures.jumps, figures.largest, model)
    return printable_lines("\n".join(lines))
