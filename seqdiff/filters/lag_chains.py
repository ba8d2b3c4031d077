"""Chains that sweep the last few intervals, and keep only statistics of what came before."""

from typing import NamedTuple

import numpy as np

from seqdiff.compiler.loop import Array
from seqdiff.filters.learning_cloud import Draws
from seqdiff.filters.refresh import current_draws, reseed, sampler_for
from seqdiff.kernels.conjugate import ConjugateBlocks
from seqdiff.kernels.mcmc import warmup
from seqdiff.kernels.mcmc.path import Path
from seqdiff.kernels.mcmc.sweep import Sweep
from seqdiff.kernels.nodes import Nodes

_SURVEY_EVERY = 25


class Tuning(NamedTuple):
    """Of the move of the parameters numbered in `members`."""

    members: list[int]
    curvature: Array | None = None
    boldness: float = 1.0


class Stretch(NamedTuple):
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
    def after(cls, draws: Draws, window: Nodes, rooted: bool) -> "Stretch":
        """Of one node, the last of `window`."""
        states, frozen = draws.states[..., None], draws.totals * (not rooted)
        paths = states, draws.regimes[..., None], states[:0]
        return cls(window.between(-1), rooted, draws.params, *paths, frozen, draws.origin)


class LagChains:
    def __init__(
        self, conjugate: ConjugateBlocks, chains: int, lag: int, substeps: int, discount: float
    ) -> None:
        self._conjugate, self._chains, self._lag = conjugate, chains, lag
        self._substeps, self._discount = substeps, discount
        self._key = np.zeros(1, np.uint64)
        self._built: dict[bool, Sweep] = {}

    def advance(
        self, stretch: Stretch, dt: Array, node: Nodes, sweeps: int, seed: int
    ) -> tuple[Stretch, list[Draws]]:
        """Add a node and sweep. Returns the new stretch, and the draws of the later sweeps."""
        nodes = stretch.nodes.then(dt, node)
        sweep = self._sweep_for(bool(np.isnan(nodes.values).any()))
        reseed(sweep, self._key, np.random.SeedSequence(seed))
        stretch = stretch._replace(nodes=nodes, age=stretch.age + 1)
        with np.errstate(all="ignore"):
            self._load(sweep, stretch)
            curvatures = self._fit(sweep, stretch)
            sweep.move_path()
        draws = []
        for count in range(sweeps):
            sweep()
            if count >= sweeps // 2:
                draws.append(current_draws(sweep))
        tuning = []
        for move, curvature in zip(sweep.parameter_moves, curvatures, strict=True):
            move.tune(0.3)
            tuning.append(Tuning(move.members, curvature, move.proposal.boldness))
        return self._stored(sweep, stretch._replace(tuning=tuple(tuning))), draws

    def _load(self, sweep: Sweep, stretch: Stretch) -> None:
        """The new node starts where the last one is, with no jump on the way."""
        path, nodes = sweep.path, len(stretch.nodes.values)
        path.resize(nodes)
        path.params[:] = stretch.params
        sweep.past.totals[:], sweep.past.origin[:] = stretch.frozen, stretch.origin
        for stored, scale, states in zip(
            path.live(path.states), path.scales, stretch.states, strict=True
        ):
            stored[:, :-1] = scale.stored(states)
            stored[:, -1] = stored[:, -2]
        path.fillings[:] = 0.0
        path.live(path.fillings)[: len(stretch.fillings), :, :-1] = stretch.fillings
        regimes = path.live(path.regimes)
        regimes[..., :-1], regimes[..., -1] = stretch.regimes, stretch.regimes[-1:, :, -1]
        path.set_data(stretch.nodes, stretch.rooted)
        if stretch.rooted and stretch.age == 1:
            # A state drawn from the prior can be too wild for any move to mend.
            warmup.start_path(sweep)
        path.evaluate()

    def _fit(self, sweep: Sweep, stretch: Stretch) -> list[Array | None]:
        sweep.forget_tuning()
        if sweep.laplace is not None and sweep.transport is not None:
            # Iterating to the mode forgets the current path, which the proposals must not know.
            sweep.reference[:] = sweep.path.coordinates
            sweep.laplace.settle(4)
            sweep.transport.calibrate()
        curvatures = []
        for move in sweep.parameter_moves:
            known = (x for x in stretch.tuning if x.members == move.members)
            _, curvature, move.proposal.boldness = next(known, Tuning(move.members))
            if curvature is None or stretch.age < _SURVEY_EVERY or stretch.age % _SURVEY_EVERY == 0:
                curvature = move.survey(climb=False)
            if curvature is not None:
                plenty = self._chains >= 4 * len(move.members)
                move.proposal.fit(curvature, move.unbounded(stretch.params) if plenty else None)
            curvatures.append(curvature)
        return curvatures

    def _stored(self, sweep: Sweep, stretch: Stretch) -> Stretch:
        """Freezes the oldest interval once the stretch is as long as the lag."""
        path, first, frozen = sweep.path, int(len(stretch.nodes.dt) >= self._lag), stretch.frozen
        if first:
            sweep.gibbs.collect(nodes=2)
            frozen = frozen * self._discount + sweep.gibbs.totals
        return stretch._replace(
            nodes=stretch.nodes.between(first),
            rooted=stretch.rooted and not first,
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
                statistics.space, self._chains, self._lag + 1, self._substeps, gaps, self._key
            )
            sampler, random = sampler_for(path.space, self._substeps), np.random.default_rng()
            self._built[gaps] = Sweep(
                path, self._conjugate, sampler, random, statistics.entangled, tries=1
            )
        return self._built[gaps]
