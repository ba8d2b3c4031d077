"""`seqdiff fit`."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from seqdiff.cli.options import (
    FileOptions,
    ModelOptions,
    NoiseFlag,
    SeriesOptions,
    SkipBadFlag,
    Source,
)
from seqdiff.cli.terminal import progress_bar
from seqdiff.cli.wording import for_command

_FACTS = (
    "loglik", "aic", "bic", "observations", "method", "numerical_error", "converged", "on_boundary",
    "remarks",
)  # fmt: skip


def run(
    source: Source,
    /,
    *,
    method: Literal["auto", "simulated"] = "auto",
    iterations: int = 200,
    noise: NoiseFlag = "auto",
    particles: int = 4096,
    plot: Path | None = None,
    json: bool = False,
    skip_bad: SkipBadFlag = False,
    model: ModelOptions = ModelOptions(),
    series: SeriesOptions = SeriesOptions(),
    file: FileOptions = FileOptions(),
) -> None:
    """Estimate the parameters by maximum likelihood, with standard errors.

    Args:
        method: `simulated` takes random paths even where a formula or quadrature would do.
        iterations: The most steps that the optimiser takes.
        particles: For the filter that `--plot` draws.
        plot: Draw the series, filtered at the estimates.
        json: Print the result as one JSON object, which `--params` accepts.
    """
    from seqdiff.cli import choose_data, output, params_file
    from seqdiff.families import part_for
    from seqdiff.filters.choice import filter_for
    from seqdiff.likelihood.fit import fit

    output.check_destination(plot, source, output.PICTURES)
    chosen, data = choose_data.model_and_data(source, file, series, model, noise, skip_bad)
    part_for(chosen, "command").warn_of_slow_fit(chosen, len(data.series))
    shared: dict[str, Any] = {"substeps": model.substeps, "seed": model.seed}
    shared |= {"clock": data.clock, "skip_stale": not series.keep_stale}
    with progress_bar("fitting"):
        fitted = fit(chosen, data.series, method=method, iterations=iterations, **shared)
    fitted = replace(fitted, remarks=tuple(map(for_command, fitted.remarks)))
    if json:
        facts = {name: getattr(fitted, name) for name in _FACTS}
        output.print_json(params_file.as_json(fitted.model, fitted.summary()) | facts)
    print(fitted, file=sys.stderr if json else sys.stdout)
    if plot:
        from seqdiff.report.plots import plot_filtered

        live = filter_for(fitted.model, particles=particles, **shared)
        rows = data.for_output(live.run(data.series))
        output.save_picture(plot_filtered(rows, fitted.model, Path(source).name), plot)
