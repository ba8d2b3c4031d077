"""`smooth`: the posterior of parameters and states given a whole history."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

from seqdiff.clocks import Clock
from seqdiff.compiler.loop import Array
from seqdiff.errors import InputError, ModelError, whole_number
from seqdiff.kernels.conjugate import ConjugateBlocks
from seqdiff.kernels.mcmc import warmup as tuning
from seqdiff.kernels.mcmc.path import Path
from seqdiff.kernels.mcmc.sweep import Sweep, choose_sampler
from seqdiff.kernels.parameters import ParameterSpace
from seqdiff.kernels.statistics import Statistics
from seqdiff.models.contract import Model, require_model
from seqdiff.models.curves.contract import CurveModel
from seqdiff.rows.grid import Grid, lay_out
from seqdiff.rows.table import timeline_for
from seqdiff.rows.timeline import Row, as_series, choose_clock, rows_in_real_terms, show
from seqdiff.seeds import keys_from
from seqdiff.smoothing.curves.smooth import smooth_curves
from seqdiff.smoothing.diagnostics import MOST_THINNING, mixed
from seqdiff.smoothing.posterior import Posterior
from seqdiff.smoothing.recorder import Recorder, summarise
from seqdiff.smoothing.runner import Runner, threads_for

# Paths kept over all chains, for the states' intervals.
_KEPT_PATHS = 500


def smooth(
    model: Model,
    series: Any,
    *,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 500,
    thin: int | None = None,
    substeps: int = 1,
    sampler: str = "auto",
    seed: int | None = None,
    dt: float | None = None,
    clock: Clock | None = None,
    keep_paths: bool = False,
    skip_stale: bool = True,
    threads: int | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Posterior:
    """Draw the parameters, the volatility and the jumps given the whole series, by MCMC.

    Args:
        model: parameters that are not fixed are learned.
        series: prices or rates, with NaN where one is missing; or a DataFrame, for yields and
            for a model that reads several columns.
        chains: independent chains, whose agreement R-hat measures.
        draws: kept from each chain.
        warmup: sweeps spent on tuning first.
        thin: sweeps for each draw. By default it starts at 1, and the run is doubled, up to 8,
            while the chains have not mixed.
        substeps: Euler steps for each regular interval.
        sampler: the path move: "hamiltonian", "single-site", "blocks", "blocks-t", "ffbs" or
            "mixture". "auto" takes ffbs where it is exact, and otherwise hamiltonian. Curves
            have "joint", the default, and "single-move".
        seed: the same seed gives the same draws, for any number of threads.
        dt: makes every row one step of this many years.
        clock: turns stamps into years. With neither this nor `dt`, one is inferred.
        keep_paths: keep every drawn path in `Posterior.paths`.
        skip_stale: treat a value that repeats too often as missing.
        threads: chains run at once; by default, one for each processor.
        progress: is told how many sweeps are done, and how many are planned.

    >>> import seqdiff as sd
    >>> posterior = sd.smooth(sd.models.GBM(), sd.sample()["2017"], seed=1)
    >>> round(float(posterior.summary().loc["sigma", "mean"]), 2)
    0.07
    """
    require_model(model, "smooth")
    chains, draws = whole_number("chains", chains), whole_number("draws", draws)
    warmup, substeps = whole_number("warmup", warmup, 0), whole_number("substeps", substeps)
    threads = whole_number("threads", (os.cpu_count() or 1) if threads is None else threads)
    thin = None if thin is None else whole_number("thin", thin)
    if isinstance(model, CurveModel):
        random, lengths = (
            np.random.default_rng(keys_from(seed, 1)[0]),
            (chains, draws, warmup, thin),
        )
        clock = choose_clock(dt, clock)
        posterior = smooth_curves(
            model, series, clock, sampler, lengths, keep_paths, random, progress
        )
        posterior.check()
        return posterior
    space = ParameterSpace(model)
    dynamics = space.general
    sampler = choose_sampler(space, sampler, substeps)
    timeline = timeline_for(model, choose_clock(dt, clock), skip_stale)
    rows, table = timeline.all_rows(series), timeline.table(series)
    times = (as_series(series) if table is None else table).index
    bridged = substeps if sampler == "hamiltonian" else 1
    grid = lay_out(rows, dynamics, substeps // bridged)
    values = grid.nodes.values
    if np.isfinite(values).sum() < 2:
        raise InputError("smoothing needs at least two observations at different times")

    conjugate = ConjugateBlocks(Statistics(space))
    sweeps = []
    for key in keys_from(seed, chains):
        path = Path(space, 1, len(values), bridged, bool(np.isnan(values).any()), key)
        path.set_data(grid.nodes)
        sweeps.append(Sweep(path, conjugate, sampler, np.random.default_rng(key.item())))
        _start(sweeps[-1], rows, grid)
    spacing = thin or 1
    sparser = 1 if keep_paths else max(chains * draws // _KEPT_PATHS, 1)
    recorders = [Recorder(sweep, grid.places, draws, spacing, sparser) for sweep in sweeps]

    def draw(chain: int, step: int) -> None:
        sweeps[chain]()
        recorders[chain].record()

    def params() -> dict[str, Array]:
        drawn = np.array([x.params.items for x in recorders])
        return {name: drawn[..., i].copy() for i, name in enumerate(space.names)}

    with ThreadPoolExecutor(threads_for(sweeps[0].path, threads)) as pool:
        run = Runner(pool, chains, warmup + draws * spacing, progress)
        tuning.warm_up(sweeps, warmup, run)
        run(draw, draws * spacing)
        while thin is None and spacing < MOST_THINNING and not mixed(params(), chains * draws):
            tuning.reshape_proposals(sweeps, np.array([x.ravel() for x in params().values()]))
            run(draw, draws * spacing)
            spacing *= 2

    observed = {"observed": np.array([row.observed for row in rows])}
    columns, paths = observed | summarise(recorders), {}
    if keep_paths:
        drawn = np.array([x.paths.items for x in recorders])
        paths = {name: drawn[:, :, i] for i, name in enumerate(recorders[0].names)}
    for estimates in (columns, paths):
        rows_in_real_terms(estimates, model, rows)
    posterior = Posterior(
        model=model,
        draws=params(),
        states=pd.DataFrame(columns, times.rename("time")),
        paths=paths,
        settings={"sampler": sampler, "substeps": substeps, "warmup": warmup, "thin": spacing},
        clock=rows[-1].clock,
        table=table,
    )
    posterior.check()
    return posterior


def _start(sweep: Sweep, rows: list[Row], grid: Grid) -> None:
    path, bad = sweep.path, tuning.start(sweep)
    if bad is None:
        return
    row = rows[int(np.searchsorted(grid.places, bad))]
    model = path.space.model
    values = [*zip(path.space.names, path.params[:, 0], strict=True)]
    values += zip(model.states, path.natural(list(path.states[:, 0, max(bad, 1)])), strict=True)
    raise ModelError(
        f"at {show(row.time)}, {model!r} has no finite density from ten starts; the last had "
        + ", ".join(f"{name}={value:.6g}" for name, value in values)
    )
