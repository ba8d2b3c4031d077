"""The practical filter (Johannes and Polson, 2003, section 6.2).

Data more than k rows ahead say little about a state, so the path up to x_t-k can be frozen:

    p(theta, x_t-k+1:t | y_1:t)  ≈  E p(theta, x_t-k+1:t | x_0:t-k, y_1:t),

over the frozen pasts of independent chains. At each row, every chain

    1. draws x_t-k+1:t ~ p(x_t-k+1:t | x_t-k, theta, y_t-k+1:t)
    2. draws theta ~ p(theta | s_t-k, x_t-k:t, y_t-k+1:t), and repeats both a few times
    3. freezes x_t-k+1 into its sufficient statistics s_t-k+1.

`LagChains.advance` takes those steps, with the batch sampler's moves. The particles are only copies
of the chains' draws, which score the next row and make forecasts.

A frozen path fixes its own volatility of volatility, so each chain would keep its early guesses for
ever. So the chains are drawn afresh whenever the rows have grown by 4%: a *refresh*.
"""

from typing import Any, NamedTuple

import numpy as np

from seqdiff.compiler.loop import Array
from seqdiff.learning.cloud import Draws
from seqdiff.learning.lag_chains import ChainState, LagChains
from seqdiff.learning.rule import LearningRule, Outlier, draws_of
from seqdiff.learning.window import Window
from seqdiff.rows.timeline import Row
from seqdiff.smoothing.posterior import Posterior

# In R-hat.
_DOUBT_ABOVE, _TRUST_BELOW = 1.5, 1.2
# The rows over which each chain's own spread is measured.
_HEALTH_MEMORY = 100
_LONGEST_GAP = 5
# One part more of data moves a posterior by about a fifth of its standard deviation.
_PARTS_OF_A_WINDOW = 25


class ChainHistory(NamedTuple):
    """The chains, and how they have moved over the rows since they were last drawn afresh."""

    stretch: ChainState | None = None
    # Each chain's running mean and variance of its parameters.
    moments: Array | None = None
    rows: int = 0
    next_refresh: float = 2

    def advanced_to(self, chains: ChainState) -> "ChainHistory":
        params = chains.params
        mean, variance = np.zeros((2, *params.shape)) if self.moments is None else self.moments
        share, gap = 1 / min(self.rows + 1, _HEALTH_MEMORY), params - mean
        moments = np.array([mean + share * gap, (1 - share) * (variance + share * gap * gap)])
        return self._replace(stretch=chains, moments=moments, rows=self.rows + 1)


class Practical(LearningRule):
    health_column = "rhat"

    def __init__(self, window: Window, lag: int, chains: int, sweeps: int, refreshes: bool) -> None:
        self._refreshes = refreshes
        self.window, self._count, self._sweeps = window, chains, sweeps
        conjugate, self._history = window.cloud.conjugate, ChainHistory()
        self._inseparable = conjugate.statistics.inseparable
        self._sampler = LagChains(conjugate, chains, lag, window.substeps, window.discount)

    def learn(self, row: Row, outlier: Outlier | None, loglik: float) -> dict[str, float] | None:
        window, cloud, chains = self.window, self.window.cloud, self._history.stretch
        added = window.add(row, outlier)
        if chains is None or not len(window):
            chains = ChainState.after(cloud.sample(self._count), window.nodes, rooted=True)
            self._history = ChainHistory(chains)
            return None
        if window.can_refresh(row) and self._needs_refresh(row):
            self._refresh(row.number - 1)
            return {}
        if outlier and outlier.shift is not None:
            chains = chains.shifted(outlier.shift)
        if chains.rooted and chains.age == 0:  # the particles have seen this row
            chains = chains._replace(params=cloud.sample(self._count).params)
        drawn: list[Draws] = []
        for i in range(-min(added, len(window)), 0):  # steps 1 to 3, for each new node
            node = window.nodes.dt[i:][:1], window.nodes.between(i, i + 1 or None)
            chains, drawn = self._sampler.advance(chains, *node, self._sweeps, cloud.next_seed())
        self._history = self._history.advanced_to(chains)
        if not drawn or row.value != row.value:
            return None
        cloud.replace(Draws(*map(np.hstack, zip(*drawn, strict=True))), self._count)
        return {}

    def health(self, row: Row) -> float:
        rhat, moments = 1.0, self._history.moments
        if moments is not None and self._history.rows > 10:
            means, variances = np.delete(moments, self._inseparable, axis=1)
            ratios = means.var(axis=1) / (variances.mean(axis=1) + 1e-300)
            rhat = float(np.sqrt(1 + ratios.max(initial=0.0)))
        limit = _TRUST_BELOW if self.window.doubt.is_raised else _DOUBT_ABOVE
        cause = f"the chains' frozen pasts disagree (rhat {rhat:.2f}); use PopulationFilter"
        self.window.doubt.update(row, rhat > limit, cause)
        return rhat

    def started(self, row: Row) -> None:
        self.window.note_origin()

    def start_from(self, posterior: Posterior, rows: list[Row]) -> Row:
        reached = self.window.fill(rows)
        self._refresh(reached.number, draws_of(posterior))
        return reached

    def memory(self) -> dict[str, Any]:
        return self.window.memory() | {"progress": self._history}

    def recall(self, memory: dict[str, Any]) -> None:
        self.window.recall(memory)
        self._history = memory["progress"]

    def _needs_refresh(self, row: Row) -> bool:
        # Chains walk blind through a gap, and a few sweeps cannot bend a long one to its end.
        if np.isnan(self.window.nodes.values[-1 - _LONGEST_GAP : -1]).sum() == _LONGEST_GAP:
            return True
        # A parameter with no statistic cannot move once part of the past is frozen, and a chain
        # that froze its regimes early would never sort them out.
        freezes_badly = bool(self._inseparable) or self.window.cloud.dynamics.has_regimes
        return (freezes_badly or self._refreshes) and row.number >= self._history.next_refresh

    def _refresh(self, rows: int, guesses: Array | None = None) -> None:
        """The wait for the next is counted from the last row that the old chains took, `rows`."""
        draws = self.window.refresh(guesses)
        chosen = draws.take(np.arange(self._count) * draws.params.shape[1] // self._count)
        chains = ChainState.after(chosen, self.window.nodes, rooted=False)
        wait = max(len(self.window) / (_PARTS_OF_A_WINDOW if self._refreshes else 10), 5)
        self._history = ChainHistory(chains, next_refresh=rows + wait)
