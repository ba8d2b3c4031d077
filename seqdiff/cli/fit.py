"""`seqdiff fit`."""

import sys
from pathlib import Path
from typing import Any, Literal

from seqdiff.cli.options import FileOptions, ModelOptions, Noise, SeriesOptions, Source
from seqdiff.cli.terminal import progress_bar, remark

_MANY_ROWS = 2000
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
    noise: Noise = "auto",
    particles: int = 4096,
    plot: Path | None = None,
    json: bool = False,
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
    from seqdiff.cli import choose_data, choose_model, output, params_file
    from seqdiff.kernels.parameters import ParameterSpace
    from seqdiff.likelihood.fit import fit

    output.check_destination(plot, source, output.PICTURES)
    chosen, data = choose_data.model_and_data(source, file, series, model, noise)
    is_long = chosen.observes != "curve" and len(data.series) > _MANY_ROWS
    if is_long and len(ParameterSpace(chosen).general.latent) > 1:
        remark("with more than one latent state, so many rows will take minutes")
    shared: dict[str, Any] = {"seed": model.seed, "clock": data.clock}
    shared["skip_stale"] = not series.keep_stale
    search: dict[str, Any] = {"method": method, "iterations": iterations}
    with progress_bar("fitting"):
        fitted = fit(chosen, data.series, substeps=model.substeps, **search | shared)
    if json:
        facts = {name: getattr(fitted, name) for name in _FACTS}
        output.print_json(params_file.as_json(fitted.model, fitted.summary()) | facts)
    print(fitted, file=sys.stderr if json else sys.stdout)
    if plot:
        from seqdiff.cli.choose_filter import known_filter
        from seqdiff.report.plots import plot_filtered

        live = known_filter(
            fitted.model, particles, substeps=choose_model.substeps(model), **shared
        )
        rows = data.for_output(live.run(data.series))
        output.save_picture(plot_filtered(rows, fitted.model, Path(source).name), plot)
