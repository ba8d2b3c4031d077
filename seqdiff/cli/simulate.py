"""`seqdiff simulate`."""

import sys
from pathlib import Path

from seqdiff.cli.options import ModelOptions


def run(
    *,
    steps: int,
    dt: str = "1/252",
    level: float | None = None,
    maturities: str | None = None,
    out: Path | None = None,
    plot: Path | None = None,
    model: ModelOptions = ModelOptions(),
) -> None:
    """Draw a series and its true states from a model.

    Args:
        steps: The number of rows after the first.
        dt: The years between rows.
        level: The first price or rate.
        maturities: For curves: the yields to write, such as `3M,1Y,10Y`.
        out: Write the rows here: .csv, .csv.gz, .tsv, .jsonl, .parquet or .xlsx.
        plot: Draw the series, its volatility and its jumps: .png, .svg, .pdf or .jpg.
    """
    from seqdiff.cli import choose_curve, choose_model, output
    from seqdiff.models.curves.contract import label
    from seqdiff.simulation import simulate

    output.check_destination(out)
    output.check_destination(plot, endings=output.PICTURES)
    chosen = choose_model.build_model(model)
    choose_model.require_values(chosen)
    step = choose_model.number(dt, "--dt")
    years = maturities and [choose_curve.years_of(x) for x in maturities.split(",")]
    frame = simulate(
        chosen, steps, step, substeps=choose_model.substeps(model), seed=model.seed, start=level,
        maturities=years or None,
    )  # fmt: skip
    shortest = {}
    if chosen.observes == "curve":
        shortest["observed"] = frame["observed"][min(frame["observed"].keys())]
        yields = frame[["observed"]].droplevel(0, axis=1).rename(columns=label)
        frame = yields.join(frame.drop(columns="observed", level=0).droplevel(1, axis=1))
    if out or not sys.stdout.isatty():
        output.write_rows(frame, out)
    else:
        print(frame.to_string(max_rows=12), "Use --out or a pipe for all the rows.", sep="\n")
    if plot:
        from seqdiff.report.plots import plot_filtered

        truth = frame.assign(jump_prob=frame["jumps"].clip(upper=1), **shortest)
        plot_filtered(truth, chosen, title="simulated").savefig(plot)
