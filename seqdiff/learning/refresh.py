"""Fresh draws for a learner, from the batch sampler over the rows that it still holds."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from seqdiff.compiler.loop import Array
from seqdiff.compiler.noise import Key
from seqdiff.errors import ModelError
from seqdiff.kernels.conjugate import ConjugateBlocks
from seqdiff.kernels.nodes import Nodes
from seqdiff.kernels.parameters import ParameterSpace
from seqdiff.learning.cloud import Draws
from seqdiff.mcmc import warmup
from seqdiff.mcmc.path import Path
from seqdiff.mcmc.runner import Runner, threads_for
from seqdiff.mcmc.sweep import Sweep, choose_sampler

_SHORT = 512
_PATH_SWEEPS, _WARMUP, _REFITS = 8, 50, (0.0, 0.6)
_BATCH, _MOST_BATCHES = 40, 12
_WANTED = 100


class _ChainLayout(NamedTuple):
    """It follows from the window alone, so a learner that was saved draws the same."""

    threads: int
    # The chains that lie side by side in each thread.
    groups: int
    capacity: int
    gaps: bool


class Refresher:
    """It remembers nothing between calls but compiled code, so a learner's state stays small."""

    def __init__(self, conjugate: ConjugateBlocks, substeps: int) -> None:
        self._conjugate, self._substeps = conjugate, substeps
        self._space = conjugate.statistics.space
        self._built: dict[bool, tuple[_ChainLayout, list[Sweep]]] = {}
        self._keys = [np.zeros(1, np.uint64) for _ in range(2)]

    def __call__(self, window: Nodes, guesses: Array, seed: int) -> tuple[Draws, int]:
        """Draws given the window, and how many independent ones they are worth.

        `guesses` has columns of parameters near the posterior. The work is bounded: sampling stops
        at 100 effective draws or after the work of 480 plain sweeps of each chain.
        """
        sweeps = self._sweeps_for(window)
        seeds = np.random.SeedSequence(seed).spawn(len(sweeps))
        for sweep, key, child in zip(sweeps, self._keys, seeds, strict=False):
            reseed(sweep, key, child)
            sweep.path.set_data(window)
            sweep.forget_tuning()
            if warmup.start(sweep, guesses) is not None:
                raise ModelError(f"{self._space.model!r} has no finite density on its window")
        kept: list[list[Draws]] = [[] for _ in sweeps]

        def settle(chain: int, step: int) -> None:
            with np.errstate(all="ignore"):
                sweeps[chain].move_path()

        def draw(chain: int, step: int) -> None:
            sweeps[chain]()
            kept[chain].append(current_draws(sweeps[chain]))

        with ThreadPoolExecutor(threads_for(sweeps[0].path, len(sweeps))) as pool:
            run = Runner(pool, len(sweeps))
            run(settle, _PATH_SWEEPS)
            warmup.warm_up(sweeps, _WARMUP, run, _REFITS, guesses)
            for _ in range(_MOST_BATCHES // sweeps[0].effort(sweeps[0].parameter_moves[0])):
                run(draw, _BATCH)
                worth = _effective_draws(_by_chain(kept, "params"))
                if worth >= _WANTED:
                    break
        tables = (_by_chain(kept, name) for name in Draws._fields)
        draws = Draws(*(x.reshape(len(x), x.shape[1] * x.shape[2]) for x in tables))
        return draws, max(round(worth), 1)

    def _layout_for(self, window: Nodes) -> _ChainLayout:
        capacity, gaps = capacity_for(window), bool(np.isnan(window.values).any())
        # A short sweep spends its time in Python, so further chains beside it cost little.
        if len(window.dt) * self._substeps <= _SHORT and self._space.general.pricing is None:
            return _ChainLayout(1, 8, capacity, gaps)
        return _ChainLayout(2, 2, capacity, gaps)

    def _sweeps_for(self, window: Nodes) -> list[Sweep]:
        threads, groups, capacity, gaps = layout = self._layout_for(window)
        if gaps not in self._built or self._built[gaps][0] != layout:
            sampler, sweeps = sampler_for(self._space, self._substeps), []
            for key in self._keys[:threads]:
                path = Path(self._space, groups, capacity, self._substeps, gaps, key)
                sweeps.append(Sweep(path, self._conjugate, sampler, np.random.default_rng()))
            self._built[gaps] = layout, sweeps
        return self._built[gaps][1]


def capacity_for(window: Nodes) -> int:
    """Few sizes are used, since each has loops of its own to trace."""
    return int(_SHORT * 4 ** math.ceil(math.log(max(len(window.dt), _SHORT) / _SHORT, 4)) + 1)


def sampler_for(space: ParameterSpace, substeps: int) -> str:
    return choose_sampler(space, "auto" if substeps == 1 else "hamiltonian", 1)


def reseed(sweep: Sweep, key: Key, seed: np.random.SeedSequence) -> None:
    """`key` is the one that its path was built with."""
    key[:] = seed.generate_state(1, np.uint64)
    sweep.random.bit_generator.state = np.random.PCG64(seed).state


def current_draws(sweep: Sweep) -> Draws:
    """Each chain's parameters, with the last state and the statistics of its path."""
    path = sweep.path
    sweep.gibbs.collect()
    states = np.array(path.natural(list(path.states[..., path.nodes])))
    regimes, totals = path.regimes[-1:, :, path.nodes], sweep.gibbs.totals + sweep.past.totals
    return Draws(path.params.copy(), states, regimes.copy(), totals, sweep.past.origin.copy())


def _by_chain(kept: list[list[Draws]], table: str) -> Array:
    """Shaped (rows, chains, draws)."""
    return np.hstack([np.stack([getattr(x, table) for x in draws], axis=-1) for draws in kept])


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
