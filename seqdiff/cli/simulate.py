"""`seqdiff simulate`."""

import sys
from pathlib import Path

from seqdiff.cli.options import ModelOptions


def run(
    *,
    steps: int,
    dt: str = "1/252",
    level: float | None = None,
    out: Path | None = None,
    plot: Path | None = None,
    model: ModelOptions = ModelOptions(),
) -> None:
    """Draw a series and its true states from a model.

    Args:
        steps: The number of rows after the first.
        dt: The years between rows.
        level: The first price or rate.
        out: Write the rows here: .csv, .csv.gz, .tsv, .jsonl, .parquet or .xlsx.
        plot: Draw the series, its volatility and its jumps: .png, .svg, .pdf or .jpg.
    """
    from seqdiff.cli import choose_model, output
    from seqdiff.simulation import simulate

    output.check_destination(out)
    output.check_destination(plot, endings=output.PICTURES)
    chosen = choose_model.build_model(model)
    choose_model.require_values(chosen)
    step = choose_model.number(dt, "--dt")
    frame = simulate(
        chosen, steps, step, substeps=choose_model.substeps(model), seed=model.seed, start=level
    )
    if out or not sys.stdout.isatty():
        output.write_rows(frame, out)
    else:
        print(frame.to_string(max_rows=12), "Use --out or a pipe for all the rows.", sep="\n")
    if plot:
        from seqdiff.report.plots import plot_filtered

        truth = frame.assign(jump_prob=frame["jumps"].clip(upper=1))
        plot_filtered(truth, chosen, title="simulated").savefig(plot)
