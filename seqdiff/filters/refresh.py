"""Fresh draws for a learner, from the batch sampler over the rows that it still holds."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from seqdiff.compiler.loop import Array
from seqdiff.errors import ModelError
from seqdiff.filters.learning_cloud import Draws
from seqdiff.kernels.conjugate import ConjugateBlocks
from seqdiff.kernels.mcmc import warmup
from seqdiff.kernels.mcmc.path import Path
from seqdiff.kernels.mcmc.sweep import Sweep, choose_sampler
from seqdiff.kernels.nodes import Nodes
from seqdiff.smoothing.runner import Runner, threads_for

# Two threads, each with two chains side by side.
_THREADS, _GROUPS = 2, 2
_PATH_SWEEPS, _WARMUP, _REFITS = 8, 50, (0.0, 0.6)
_BATCH, _MOST_BATCHES = 40, 12
_WANTED = 100


class Refresher:
    """It remembers nothing between calls but compiled code, so a learner's state stays small."""

    def __init__(self, conjugate: ConjugateBlocks, substeps: int) -> None:
        self._conjugate, self._substeps = conjugate, substeps
        self._built: dict[bool, list[Sweep]] = {}
        self._keys = [np.zeros(1, np.uint64) for _ in range(_THREADS)]

    def __call__(self, window: Nodes, guesses: Array, seed: int) -> tuple[Draws, int]:
        """Draws given the window, and how many independent ones they are worth.

        `guesses` has columns of parameters near the posterior. The work is bounded: sampling stops
        at 100 effective draws or after the work of 480 plain sweeps of each chain.
        """
        sweeps = self._sweeps_for(window)
        for sweep, key, child in zip(
            sweeps, self._keys, np.random.SeedSequence(seed).spawn(_THREADS), strict=True
        ):
            key[:] = child.generate_state(1, np.uint64)
            sweep.random.bit_generator.state = np.random.PCG64(child).state
            sweep.path.set_data(window)
            sweep.forget_tuning()
            if warmup.start(sweep, guesses) is not None:
                raise ModelError(f"{sweep.path.space.model!r} has no finite density on its window")
        kept: list[list[Draws]] = [[] for _ in sweeps]

        def settle(chain: int, step: int) -> None:
            with np.errstate(all="ignore"):
                sweeps[chain].move_path()

        def draw(chain: int, step: int) -> None:
            sweeps[chain]()
            kept[chain].append(current_draws(sweeps[chain]))

        with ThreadPoolExecutor(threads_for(sweeps[0].path, _THREADS)) as pool:
            run = Runner(pool, len(sweeps))
            run(settle, _PATH_SWEEPS)
            warmup.warm_up(sweeps, _WARMUP, run, _REFITS, guesses)
            for _ in range(_MOST_BATCHES // sweeps[0].effort(sweeps[0].parameter_moves[0])):
                run(draw, _BATCH)
                worth = _effective_draws(np.hstack([_by_chain(draws).params for draws in kept]))
                if worth >= _WANTED:
                    break
        count = _THREADS * _GROUPS * len(kept[0])
        tables = zip(*(_by_chain(draws) for draws in kept), strict=True)
        draws = Draws(*(np.hstack(each).reshape(len(each[0]), count) for each in tables))
        return draws, max(round(worth), 1)

    def _sweeps_for(self, window: Nodes) -> list[Sweep]:
        gaps, nodes = bool(np.isnan(window.values).any()), len(window.values)
        if gaps not in self._built or self._built[gaps][0].path.capacity < nodes:
            space = self._conjugate.statistics.space
            sampler = choose_sampler(space, "auto" if self._substeps == 1 else "hamiltonian", 1)
            capacity = 4 ** math.ceil(math.log(max(nodes, 512) / 512, 4)) * 512 + 1
            paths = [
                Path(space, _GROUPS, capacity, self._substeps, gaps, key) for key in self._keys
            ]
            self._built[gaps] = [
                Sweep(x, self._conjugate, sampler, np.random.default_rng()) for x in paths
            ]
        return self._built[gaps]


def current_draws(sweep: Sweep) -> Draws:
    """Each chain's parameters, with the last state and the statistics of its path."""
    path = sweep.path
    sweep.gibbs.collect()
    states = np.array(path.natural(list(path.states[..., path.nodes])))
    regimes, totals = path.regimes[-1:, :, path.nodes], sweep.gibbs.totals + sweep.past.totals
    return Draws(path.params.copy(), states, regimes.copy(), totals, sweep.past.origin.copy())


def _by_chain(draws: list[Draws]) -> Draws:
    """Tables shaped (rows, chains, draws)."""
    return Draws(*(np.stack(tables, axis=-1) for tables in zip(*draws, strict=True)))


def _effective_draws(params: Array) -> float:
    """The lowest ESS over the parameters, by Geyer's (1992) initial positive sequence.

    Deviations are from the mean of all chains, so chains that disagree count for little.
    """
    _, chains, length = params.shape
    deviations = params - params.mean(axis=(1, 2), keepdims=True)
    power = np.abs(np.fft.rfft(deviations, 2 * length)) ** 2
    covariances = np.fft.irfft(power.mean(axis=1))[:, :length]
    pairs = covariances.reshape(len(params), -1, 2).sum(axis=-1) / (covariances[:, :1] + 1e-300)
    times = 2 * (pairs * np.cumprod(pairs > 0, axis=1)).sum(axis=1) - 1
    return float(chains * length / np.where(times > 0, np.maximum(times, 1), length).max())
