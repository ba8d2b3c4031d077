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
    method: Literal["auto", "sir", "auxiliary", "storvik", "practical"] = "auto",
    particles: int = 4096,
    lag: int | None = None,
    memory: int | None = None,
    window: int | None = None,
    plain: bool = False,
    posterior: Path | None = None,
    resampling: Literal["systematic", "stratified", "residual", "multinomial"] | None = None,
    columns: str | None = None,
    smooth_lag: int | None = None,
    out: Path | None = None,
    plot: Path | None = None,
    summary: bool = False,
    model: ModelOptions = ModelOptions(),
    series: SeriesOptions = SeriesOptions(),
    file: FileOptions = FileOptions(),
) -> None:
    """Estimate volatility, jumps and parameters at each row, from the rows up to it.

    Args:
        method: `auto` takes auxiliary when every parameter is given, and otherwise storvik.
        particles: More are slower and more accurate.
        lag: For practical: the intervals swept again at each row (50).
        memory: For learners: forget the past over about this many rows.
        window: For learners: the most rows that a refresh looks back on (8192).
        plain: For storvik: never refresh the particles.
        posterior: Go on from what `seqdiff smooth --save` wrote, with the rows after it.
        resampling: The resampling scheme.
        columns: The columns wanted, with commas between.
        smooth_lag: Also estimate the row this many back.
        out: Write the rows here: .csv, .csv.gz, .tsv, .jsonl, .parquet or .xlsx.
        plot: Draw the series, its volatility and its jumps: .png, .svg, .pdf or .jpg.
        summary: Show the summary in place of rows, as at a terminal.
    """
    from seqdiff.cli import choose_data, choose_filter, output
    from seqdiff.errors import InputError
    from seqdiff.report.text import filter_summary

    output.check_destination(out, source)
    output.check_destination(plot, source, output.PICTURES)
    origin = choose_filter.model_or_posterior(model, posterior)
    chosen = choose_filter.model_of(origin)
    particular = {
        "resampling": resampling,
        "smooth_lag": smooth_lag,
        "lag": lag,
        "memory": memory,
        "window": window,
    }
    build = choose_filter.builder(
        method, origin, particular | {"refresh": False if plain else None}
    )
    data = choose_filter.rows_after(
        origin, choose_data.load(source, file, series, chosen, getattr(origin, "clock", None))
    )
    summary = summary or sys.stdout.isatty()
    wanted = None if columns is None else [name.strip() for name in columns.split(",")]
    # A summary and a plot draw on all the columns.
    live = build(
        origin,
        particles=particles,
        substeps=model.substeps,
        seed=model.seed,
        clock=data.clock,
        columns=None if summary or plot else wanted,
        skip_stale=not series.keep_stale,
    )
    if unknown := [
        name for name in wanted or () if name not in ("time", "observed", *live.columns)
    ]:
        raise InputError(
            f"there is no column {unknown[0]} here; there are {', '.join(live.columns)}"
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

        plot_filtered(frame, live.model, title=Path(source).name).savefig(plot)
        remark(f"wrote {plot}")
    if summary:
        print(filter_summary(rows, live.model))
