"""Short summaries for a terminal."""

import pandas as pd

from seqdiff.models.contract import Model
from seqdiff.timeline import show

_LARGEST = 5


def filter_summary(frame: pd.DataFrame, model: Model) -> str:
    last = frame.iloc[-1]
    span = f"{show(frame.index[0])} to {show(frame.index[-1])}"
    interval = f"90% interval {last['vol_lo']:.2%} to {last['vol_hi']:.2%}"
    lines = [
        f"{type(model).__name__} on {len(frame):,} rows, {span}",
        f"Log likelihood     {frame['loglik'].sum():,.2f}",
        f"Latest volatility  {last['vol']:.2%}  ({interval})",
        f"Average volatility {frame['vol'].mean():.2%}",
    ]
    return "\n".join(lines + largest_jumps(frame))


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
