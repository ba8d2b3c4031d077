"""Chains that sweep the last few intervals, and keep only statistics of what came before."""

from typing import NamedTuple

import numpy as np

from seqdiff.compiler.loop import Array
from seqdiff.kernels.conjugate import ConjugateBlocks
from seqdiff.kernels.nodes import Nodes
from seqdiff.learning.cloud import Draws
from seqdiff.learning.refresh import current_draws, reseed, sampler_for
from seqdiff.mcmc import warmup
from seqdiff.mcmc.path import Path
from seqdiff.mcmc.sweep import Sweep

_SURVEY_EVERY = 25


class Tuning(NamedTuple):
    """Of the move of the parameters numbered in `members`."""

    members: list[int]
    curvature: Array | None = None
    boldness: float = 1.0


class ChainState(NamedTuple):
    """All that the chains are, between two rows. Its arrays are never changed."""

    nodes: Nodes
    # Whether the first node is the start of the series.
    rooted: bool
    params: Array
    # These three are shaped (rows, chains, nodes), with states in their natural units.
    states: Array
    regimes: Array
    fillings: Array
    frozen: Array
    origin: Array
    tuning: tuple[Tuning, ...] = ()
    age: int = 0

    @classmethod
    def after(cls, draws: Draws, window: Nodes, rooted: bool) -> "ChainState":
        """Of one node, the last of `window`."""
        states, frozen = draws.states[..., None], draws.totals * (not rooted)
        paths = states, draws.regimes[..., None], states[:0]
        return cls(window.between(-1), rooted, draws.params, *paths, frozen, draws.origin)

    def shifted(self, change: Array) -> "ChainState":
        """With each observed series moved by its entry of `change`."""
        states = self.states.copy()
        states[: len(change)] += change[:, None, None]
        return self._replace(nodes=self.nodes.shifted(change), states=states)


class LagChains:
    def __init__(
        self, conjugate: ConjugateBlocks, chains: int, lag: int, substeps: int, discount: float
    ) -> None:
        self._conjugate, self._count, self._lag = conjugate, chains, lag
        self._substeps, self._discount = substeps, discount
        self._key = np.zeros(1, np.uint64)
        self._built: dict[bool, Sweep] = {}

    def advance(
        self, chains: ChainState, dt: Array, node: Nodes, sweeps: int, seed: int
    ) -> tuple[ChainState, list[Draws]]:
        """Add a node and sweep. Returns the new state, and the draws of the later sweeps."""
        nodes = chains.nodes.then(dt, node)
        sweep = self._sweep_for(bool(np.isnan(nodes.values).any()))
        reseed(sweep, self._key, np.random.SeedSequence(seed))
        chains = chains._replace(nodes=nodes, age=chains.age + 1)
        with np.errstate(all="ignore"):
            self._load(sweep, chains)
            curvatures = self._fit(sweep, chains)
            sweep.move_path()
        draws = []
        for count in range(sweeps):
            sweep()  # steps 1 and 2: the states given the parameters, and then the reverse
            if count >= sweeps // 2:
                draws.append(current_draws(sweep))
        tuning = []
        for move, curvature in zip(sweep.parameter_moves, curvatures, strict=True):
            move.tune(0.3)
            tuning.append(Tuning(move.members, curvature, move.proposal.boldness))
        return self._with_oldest_frozen(sweep, chains._replace(tuning=tuple(tuning))), draws

    def _load(self, sweep: Sweep, chains: ChainState) -> None:
        """The new node starts where the last one is, with no jump on the way."""
        path, nodes = sweep.path, len(chains.nodes.values)
        path.resize(nodes)
        path.params[:] = chains.params
        sweep.past.totals[:], sweep.past.origin[:] = chains.frozen, chains.origin
        for stored, scale, states in zip(
            path.live(path.states), path.scales, chains.states, strict=True
        ):
            stored[:, :-1] = scale.stored(states)
            stored[:, -1] = stored[:, -2]
        path.fillings[:] = 0.0
        path.live(path.fillings)[: len(chains.fillings), :, :-1] = chains.fillings
        regimes = path.live(path.regimes)
        regimes[..., :-1], regimes[..., -1] = chains.regimes, chains.regimes[-1:, :, -1]
        path.set_data(chains.nodes, chains.rooted)
        if chains.rooted and chains.age == 1:
            # A state drawn from the prior can be too wild for any move to mend.
            warmup.start_path(sweep)
        path.evaluate()

    def _fit(self, sweep: Sweep, chains: ChainState) -> list[Array | None]:
        sweep.forget_tuning()
        if sweep.laplace is not None and sweep.transport is not None:
            # Iterating to the mode forgets the current path, which the proposals must not know.
            sweep.reference[:] = sweep.path.coordinates
            sweep.laplace.settle(4)
            sweep.transport.calibrate()
        curvatures = []
        for move in sweep.parameter_moves:
            known = (x for x in chains.tuning if x.members == move.members)
            _, curvature, move.proposal.boldness = next(known, Tuning(move.members))
            if curvature is None or chains.age < _SURVEY_EVERY or chains.age % _SURVEY_EVERY == 0:
                curvature = move.survey(climb=False)
            if curvature is not None:
                plenty = self._count >= 4 * len(move.members)
                move.proposal.fit(curvature, move.unbounded(chains.params) if plenty else None)
            curvatures.append(curvature)
        return curvatures

    def _with_oldest_frozen(self, sweep: Sweep, chains: ChainState) -> ChainState:
        """Step 3. The oldest interval is frozen once there are as many as the lag."""
        path, first, frozen = sweep.path, int(len(chains.nodes.dt) >= self._lag), chains.frozen
        if first:
            sweep.gibbs.collect(nodes=2)
            frozen = frozen * self._discount + sweep.gibbs.totals
        return chains._replace(
            nodes=chains.nodes.between(first),
            rooted=chains.rooted and not first,
            params=path.params.copy(),
            states=np.array(path.natural(list(path.live(path.states)[..., first:]))),
            regimes=path.live(path.regimes)[..., first:].copy(),
            fillings=path.live(path.fillings)[..., first:].copy(),
            frozen=frozen,
            origin=sweep.past.origin.copy(),
        )

    def _sweep_for(self, gaps: bool) -> Sweep:
        if gaps not in self._built:
            statistics = self._conjugate.statistics
            path = Path(
                statistics.space, self._count, self._lag + 1, self._substeps, gaps, self._key
            )
            sampler, random = sampler_for(path.space, self._substeps), np.random.default_rng()
            self._built[gaps] = Sweep(
                path, self._conjugate, sampler, random, statistics.inseparable, tries=1
            )
        return self._built[gaps]
