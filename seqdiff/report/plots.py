"""Pictures of results. They are built without pyplot, so they need no screen."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, PercentFormatter, StrMethodFormatter

from seqdiff.models.contract import Model

INK, BLUE, RED, ORANGE, GREEN = "#222222", "#1f5fa8", "#c0392b", "#d98200", "#2a7f62"


def plot_filtered(frame: pd.DataFrame, model: Model, title: str = "") -> Figure:
    """The series, its volatility and its jumps, and below them each learned parameter."""
    learned = [name for name in model.priors if f"{name}_lo" in frame]
    figure, volatility = _panels(frame, model, title, learned)
    draw_band(volatility, frame, "vol", BLUE)
    label_volatility(volatility, "volatility, 90% band" if "vol_lo" in frame else "volatility")
    return figure


def plot_smoothed(
    states: pd.DataFrame, model: Model, filtered: pd.DataFrame | None = None, title: str = ""
) -> Figure:
    figure, volatility = _panels(states, model, title)
    if filtered is not None:
        draw_band(volatility, filtered[["vol"]], "vol", ORANGE, "filtered, from the past alone")
    draw_band(volatility, states, "vol", BLUE, "smoothed, with 90% band")
    label_volatility(volatility, "volatility")
    volatility.legend(frameon=False, loc="upper left")
    return figure


def plot_traces(draws: Mapping[str, Any]) -> Figure:
    figure = Figure(figsize=(10, 1.1 * len(draws) + 0.5), dpi=110, layout="constrained")
    rows = figure.subplots(len(draws), 2, sharey="row", squeeze=False, width_ratios=[5, 1])
    for (name, chains), (trace, shape) in zip(draws.items(), rows, strict=True):
        trace.plot(chains.T, linewidth=0.4, alpha=0.7)
        trace.set_ylabel(name)
        shape.hist(list(chains), 30, histtype="step", orientation="horizontal")
        shape.set_axis_off()
        tidy(trace)
    rows[-1, 0].set_xlabel("draw")
    return figure


def _panels(
    frame: pd.DataFrame, model: Model, title: str, learned: Sequence[str] = ()
) -> tuple[Figure, Axes]:
    """A figure with the series and its jumps drawn, and the panel left for its volatility."""
    heights = [2, 2, 1] if frame["jump_prob"].any() else [2, 2]
    parts = [1.2 * sum(heights) + 0.5, *([1.5 * -(-len(learned) // 4)] if learned else [])]
    figure = Figure(figsize=(10, sum(parts)), dpi=110, layout="constrained")
    upper, *lower = figure.subfigures(len(parts), squeeze=False, height_ratios=parts).flat
    axes = upper.subplots(len(heights), sharex=True, height_ratios=heights)
    for i, name in enumerate(learned):
        draw_parameter(
            lower[0].add_subplot(-(-len(learned) // 4), min(len(learned), 4), i + 1), frame, name
        )
    heading = f"{title}: {type(model).__name__}" if title else type(model).__name__
    axes[0].set_title(heading, loc="left", parse_math=False)
    draw_series(axes[0], frame, model)
    if len(heights) > 2:
        draw_jumps(axes[2], frame)
    for panel in axes:
        tidy(panel)
    return figure, axes[1]


def draw_series(axes: Axes, frame: pd.DataFrame, model: Model) -> None:
    seen = frame["observed"].dropna()
    axes.plot(seen.index, seen, color=INK, linewidth=0.8)
    axes.set_ylabel(model.observes)
    if model.observes == "rate":
        axes.yaxis.set_major_formatter(PercentFormatter(1.0))
    elif model.observes == "price" and seen.max() > 5 * seen.min():
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.4)))
    likely = frame[frame["jump_prob"] > 0.5]
    if len(likely):
        axes.scatter(
            likely.index, likely["observed"], 18, RED, zorder=3, label="jump more likely than not"
        )
        axes.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 0.97))


def draw_band(axes: Axes, frame: pd.DataFrame, name: str, colour: str, label: str = "") -> None:
    if f"{name}_lo" in frame:
        low, high = frame[f"{name}_lo"], frame[f"{name}_hi"]
        axes.fill_between(frame.index, low, high, color=colour, alpha=0.25, linewidth=0)
    axes.plot(frame.index, frame[name], color=colour, linewidth=0.8, label=label)


def draw_parameter(axes: Axes, frame: pd.DataFrame, name: str) -> None:
    draw_band(axes, frame, name, GREEN)
    # The prior's width at the start would flatten all that follows.
    later = frame.iloc[len(frame) // 10 :]
    reach = later[[name, f"{name}_lo", f"{name}_hi"]].replace([-np.inf, np.inf], np.nan)
    if (low := reach.min().min()) < (high := reach.max().max()):
        axes.set_ylim(low, high, auto=False)
    axes.set_title(name, fontsize="medium", loc="left")
    axes.tick_params(labelsize="small")
    if isinstance(frame.index, pd.DatetimeIndex):
        locator = AutoDateLocator(minticks=2, maxticks=5)  # type: ignore[no-untyped-call]
        labels = ConciseDateFormatter(locator, show_offset=False)  # type: ignore[no-untyped-call]
        axes.xaxis.set(major_locator=locator, major_formatter=labels)
    tidy(axes)


def label_volatility(axes: Axes, label: str) -> None:
    axes.set_ylabel(label)
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    axes.yaxis.set_major_formatter(PercentFormatter(1.0))


def draw_jumps(axes: Axes, frame: pd.DataFrame) -> None:
    visible = frame["jump_prob"][frame["jump_prob"] > 0.005]
    axes.vlines(visible.index, 0, visible, color=RED, linewidth=0.9)
    axes.set(ylabel="jump probability", ylim=(0, 1.05))


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.margins(x=0.01)
