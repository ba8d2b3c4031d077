"""`seqdiff filter`."""

import sys
from pathlib import Path
from typing import Literal

from seqdiff.cli.options import FileOptions, ModelOptions, SeriesOptions, Source
from seqdiff.cli.terminal import progress_bar, remark


def run(
    source: Source,
    /,
    *,
    method: Literal["auto", "sir", "auxiliary"] = "auto",
    particles: int = 4096,
    resampling: Literal["systematic", "stratified", "residual", "multinomial"] = "systematic",
    columns: str | None = None,
    smooth_lag: int = 0,
    out: Path | None = None,
    plot: Path | None = None,
    summary: bool = False,
    model: ModelOptions = ModelOptions(),
    series: SeriesOptions = SeriesOptions(),
    file: FileOptions = FileOptions(),
) -> None:
    """Estimate volatility and jumps at each row, from the rows up to it.

    Args:
        method: `auto` takes the auxiliary particle filter.
        particles: More are slower and more accurate.
        resampling: The resampling scheme.
        columns: The columns wanted, with commas between.
        smooth_lag: Also estimate the row this many back.
        out: Write the rows here: .csv, .csv.gz, .tsv, .jsonl, .parquet or .xlsx.
        plot: Draw the series, its volatility and its jumps: .png, .svg, .pdf or .jpg.
        summary: Show the summary in place of rows, as at a terminal.
    """
    from seqdiff.cli import choose_data, choose_model, output
    from seqdiff.filters.particle import AuxiliaryFilter, SIRFilter
    from seqdiff.report.text import filter_summary

    output.check_destination(out, source)
    output.check_destination(plot, source, output.PICTURES)
    chosen = choose_model.build_model(model)
    choose_model.require_values(chosen)
    data = choose_data.load(source, file, series, chosen)
    summary = summary or sys.stdout.isatty()
    wanted = None if columns is None else [name.strip() for name in columns.split(",")]
    shown = (
        ["vol", "vol_lo", "vol_hi", "jump_prob", "jump_size", "loglik"] if summary or plot else []
    )
    live = (SIRFilter if method == "sir" else AuxiliaryFilter)(
        chosen,
        particles,
        model.substeps,
        model.seed,
        clock=data.clock,
        resampling=resampling,
        columns=None if wanted is None else wanted + shown,
        smooth_lag=smooth_lag,
        skip_stale=not series.keep_stale,
    )
    with progress_bar("filtering") as progress:
        frame = live.run(data.series, progress)
    rows = data.for_output(frame)
    if out or not summary:
        output.write_rows(
            rows[[x for x in rows if x == "observed" or not wanted or x in wanted]], out
        )
    if plot:
        from seqdiff.report.plots import plot_filtered

        plot_filtered(frame, chosen, title=Path(source).name).savefig(plot)
        remark(f"wrote {plot}")
    if summary:
        print(filter_summary(rows, chosen))
