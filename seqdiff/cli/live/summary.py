"""What is shown at the end of a run, in place of its rows."""

import math

import pandas as pd

from seqdiff.cli.live.diagnostics import Diagnostics, Jump
from seqdiff.cli.terminal import printable, rows_in_words
from seqdiff.models.contract import Model
from seqdiff.report.curve_text import basis_points, curve_lines
from seqdiff.report.findings import error_line, finding_lines
from seqdiff.rows.timeline import show

_PARTS = {"mean": "", "sd": "_sd", "lo": "_lo", "hi": "_hi"}


def summary(symbol: str | None, figures: Diagnostics, model: Model) -> str:
    last, name = figures.last, f"{printable(symbol)}: " if symbol else ""
    span = f"{show(figures.first_time)} to {show(last['time'])}"
    lines = [f"{name}{type(model).__name__} on {rows_in_words(figures.rows)}, {span}"]
    if "loglik" in last:
        score = "Log evidence" if model.priors else "Log likelihood"
        lines.append(f"{score:19}{figures.loglik.get():,.2f}")
    if "vol" in last:
        band = interval(figures)
        lines.append(
            f"Latest volatility  {last['vol']:.2%}" + (band and f"  (90% interval {band})")
        )
        lines.append(f"Average volatility {figures.vol.get():.2%}")
    lines += curve_lines(last, model) + finding_lines(last, model)
    if figures.squared_error.n:
        error, is_curve = figures.squared_error.get() ** 0.5, model.observes == "curve"
        lines.append(f"Overall error      {basis_points(error)}" if is_curve else error_line(error))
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
        lines += ["", f"Rows where a jump is more likely than not: {figures.jumps}"]
        lines += [f"  {describe(jump)}" for jump in figures.largest]
    return "\n".join(lines)


def interval(figures: Diagnostics) -> str:
    last = figures.last
    has_band = "vol_lo" in last and "vol_hi" in last
    return f"{last['vol_lo']:.2%} to {last['vol_hi']:.2%}" if has_band else ""


def describe(jump: Jump) -> str:
    size = f"{jump.size:+7.2%}" if jump.magnitude >= 0.001 else f"{jump.size:+7.3%}"
    return f"{show(jump.time)}  size {size}  probability {jump.probability:.2f}"
