"""Short summaries for a terminal."""

import pandas as pd

from seqdiff.models.contract import Model
from seqdiff.timeline import show

_LARGEST = 5


def filter_summary(frame: pd.DataFrame, model: Model) -> str:
    score = "Log evidence" if model.priors else "Log likelihood"
    lines = [_heading(frame, model), f"{score:19}{frame['loglik'].sum():,.2f}", *_volatility(frame)]
    if model.priors:
        last, parts = frame.iloc[-1], {"mean": "", "sd": "_sd", "lo": "_lo", "hi": "_hi"}
        table = {
            part: {x: last[x + suffix] for x in model.priors} for part, suffix in parts.items()
        }
        lines += ["", pd.DataFrame(table).to_string(float_format="{:.4g}".format)]
    return "\n".join(lines + largest_jumps(frame))


def smoothing_summary(params: pd.DataFrame, states: pd.DataFrame, model: Model) -> str:
    formats = {"ess": "{:.0f}".format, "rhat": "{:.3f}".format}
    table = params.rename_axis(None).to_string(formatters=formats, float_format="{:.4g}".format)
    lines = [_heading(states, model), *(["", table, ""] if len(params) else [])]
    return "\n".join(lines + _volatility(states) + largest_jumps(states))


def _heading(frame: pd.DataFrame, model: Model) -> str:
    span = f"{show(frame.index[0])} to {show(frame.index[-1])}"
    return f"{type(model).__name__} on {len(frame):,} rows, {span}"


def _volatility(frame: pd.DataFrame) -> list[str]:
    last = frame.iloc[-1]
    interval = f"90% interval {last['vol_lo']:.2%} to {last['vol_hi']:.2%}"
    return [
        f"Latest volatility  {last['vol']:.2%}  ({interval})",
        f"Average volatility {frame['vol'].mean():.2%}",
    ]


def largest_jumps(frame: pd.DataFrame) -> list[str]:
    if not frame["jump_prob"].any():
        return []
    likely = frame[frame["jump_prob"] > 0.5]
    largest = likely.sort_values("jump_size", key=lambda size: -size.abs()).head(_LARGEST)
    lines = ["", f"Rows where a jump is more likely than not: {len(likely)}"]
    return lines + [
        f"  {show(time)}  size {row['jump_size']:+7.2%}  probability {row['jump_prob']:.2f}"
        for time, row in largest.iterrows()
    ]
