"""The schedule of a batch run on yield curves."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from seqdiff.clocks import Clock
from seqdiff.errors import InputError, ModelError
from seqdiff.kernels.curves.chains import Chains
from seqdiff.kernels.curves.panel import Panel
from seqdiff.kernels.curves.single_move import SingleMoves
from seqdiff.kernels.population import Ellipse
from seqdiff.kernels.shaking import covariance
from seqdiff.likelihood.curves import SEARCHED_ROWS, Explorer
from seqdiff.models.curves.contract import CurveModel
from seqdiff.rows.curves import CurveTimeline, as_curves, quotes_of, reported
from seqdiff.rows.timeline import rows_in_real_terms
from seqdiff.smoothing.curves.recorder import CurveRecorder
from seqdiff.smoothing.diagnostics import MOST_THINNING, mixed
from seqdiff.smoothing.posterior import Posterior

_SAMPLERS: dict[str, type[Chains]] = {"joint": Chains, "single-move": SingleMoves}


def smooth_curves(
    model: CurveModel,
    table: Any,
    clock: Clock | None,
    sampler: str,
    lengths: tuple[int, int, int, int | None],
    keep_paths: bool,
    random: np.random.Generator,
    progress: Callable[[int, int], object] | None,
) -> Posterior:
    """`lengths` are the chains, draws, warm-up and thinning."""
    count, draws, warmup, thin = lengths
    sampler = "joint" if sampler == "auto" else sampler
    if sampler not in _SAMPLERS:
        raise InputError(f"for a curve, sampler is auto, {' or '.join(_SAMPLERS)}, not {sampler!r}")
    if sampler == "single-move" and not model.positive:
        raise InputError("the single-move sampler is for CIRCurve")
    rows = CurveTimeline(model, clock).all_rows(as_curves(table))
    if sum(row.observed == row.observed for row in rows) < 2:
        raise InputError("smoothing needs at least two curves")
    maturities, spacing, done = reported(table.columns), thin or 1, 0

    def sweep(planned: int, tuning: float = 0.0) -> None:
        nonlocal done
        chains.sweep(tuning)
        done += 1
        if progress is not None:
            progress(done, planned)

    def draw(count: int, spacing: int) -> None:
        for _ in range(count):
            for _ in range(spacing):
                sweep(warmup + draws * spacing)
            recorder.record()

    with np.errstate(all="ignore"):
        panel = Panel.of(quotes_of(rows), model.yields == "par")
        chains = _started(_SAMPLERS[sampler], model, panel, count, random)
        recorder, seen = CurveRecorder(chains, maturities, draws, keep_paths), []
        for step in range(1, warmup + 1):
            sweep(warmup + draws * spacing, 2 / step**0.5)
            seen.append(chains.points.copy())
            if step in (warmup // 8, warmup // 4, warmup // 2, warmup):
                _reshape(chains, np.hstack(seen[step // 2 :]))
        draw(draws, spacing)
        while (
            thin is None and spacing < MOST_THINNING and not mixed(recorder.draws(), count * draws)
        ):
            _reshape(chains, recorder.points().reshape(-1, count * draws))
            recorder.halve()
            spacing *= 2
            draw(draws - draws // 2, spacing)
        columns, paths = recorder.columns(rows), recorder.paths()
    for estimates in (columns, paths):
        rows_in_real_terms(estimates, model, rows)
    states = pd.DataFrame(columns, table.index.rename("time"))
    settings = {"sampler": sampler, "substeps": 1, "warmup": warmup, "thin": spacing}
    complete = len(maturities) == table.shape[1]
    settings |= {"maturities": list(maturities), "complete": complete}
    return Posterior(model, recorder.draws(), states, paths, settings, rows[-1].clock)


def _started(
    kind: type[Chains], model: CurveModel, panel: Panel, count: int, random: np.random.Generator
) -> Chains:
    points, ellipse = np.zeros((0, count)), None
    if model.priors:
        explorer, quotes = Explorer(model), panel.quotes
        points = explorer.from_prior(quotes.thinned(SEARCHED_ROWS), random)
        if quotes.rows > SEARCHED_ROWS:
            top = explorer.summit(panel, Ellipse.around(points), explorer.best_of(points))
            explorer.likelihood.use(panel)
            points = explorer.near(top, explorer.likelihood.log_posterior, random)
        ellipse, points = Ellipse.around(points), random.choice(points, count, axis=1)
    chains = kind(model, panel, points, ellipse, random)
    if not np.isfinite(chains.log_posterior).all():
        raise ModelError(f"{model!r} gives these yields no finite density")
    return chains


def _reshape(chains: Chains, points: Any) -> None:
    """The old shape still counts, since few of the draws so far are independent."""
    if chains.ellipse is not None and points.shape[1] > 10 * len(points):
        old = chains.ellipse.root @ chains.ellipse.root.T
        root = np.linalg.cholesky(0.8 * covariance(points) + 0.2 * old)
        chains.ellipse = Ellipse(points.mean(axis=1), np.asarray(root, np.float64))
