"""The practical filter (Johannes and Polson, 2003, section 6.2)."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from seqdiff.clocks import Clock
from seqdiff.compiler.loop import Array
from seqdiff.errors import whole_number
from seqdiff.filters.lag_chains import LagChains, Stretch
from seqdiff.filters.learner import DEFAULT_WINDOW, Learner
from seqdiff.filters.learning_cloud import Draws
from seqdiff.models.contract import Model
from seqdiff.rows.timeline import Row
from seqdiff.smoothing.posterior import Posterior

_DOUBT_ABOVE, _TRUST_BELOW = 1.5, 1.2
# The rows over which each chain's own spread is measured.
_HEALTH_MEMORY = 100
_LONGEST_GAP = 5


class _Progress(NamedTuple):
    stretch: Stretch | None = None
    # Each chain's running mean and variance of its parameters.
    moments: Array | None = None
    rows: int = 0
    next_refresh: float = 2

    def advanced_to(self, stretch: Stretch) -> "_Progress":
        params = stretch.params
        mean, variance = np.zeros((2, *params.shape)) if self.moments is None else self.moments
        share, gap = 1 / min(self.rows + 1, _HEALTH_MEMORY), params - mean
        moments = np.array([mean + share * gap, (1 - share) * (variance + share * gap * gap)])
        return self._replace(stretch=stretch, moments=moments, rows=self.rows + 1)


class PracticalFilter(Learner):
    """Learns by MCMC over the last `lag` intervals, with the past frozen into statistics.

    The chains never resample, so they do not degenerate, but each is stuck with the past that it
    froze. The column `rhat` compares the spread between chains with the spread within them.

    A parameter with no sufficient statistic cannot move once part of the past is frozen. The chains
    are then drawn afresh by the batch sampler whenever the rows have grown by a tenth. So they
    are, for any model, after five or more steps with no value.

    Args:
        model: a model, or a `Posterior` to go on from.
        lag: the intervals that are swept again at each row.
        chains: independent chains.
        sweeps: for each row. The later half are the draws.
        particles: copies of the draws, which score the next row and make forecasts.

    The other arguments are those of `StorvikFilter`.

    >>> import seqdiff as sd
    >>> frame = sd.PracticalFilter(sd.models.GBM(), lag=10, seed=1).run(sd.sample()["2017"])
    >>> round(float(frame["sigma"].iloc[-1]), 2)
    0.07
    """

    method = "practical"
    _health_column = "rhat"
    _resamples_first = True

    def __init__(
        self,
        model: Model | Posterior,
        lag: int = 50,
        substeps: int | None = None,
        seed: int | None = None,
        *,
        chains: int = 64,
        sweeps: int = 3,
        particles: int = 2048,
        dt: float | None = None,
        clock: Clock | None = None,
        window: int = DEFAULT_WINDOW,
        memory: int | None = None,
        columns: Iterable[str] | None = None,
        skip_stale: bool = True,
    ) -> None:
        self.lag, self.chains = whole_number("lag", lag), whole_number("chains", chains, 2)
        self.sweeps = whole_number("sweeps", sweeps)
        self._set_up(
            model, particles, substeps, seed, dt, clock, "systematic", 0.5, columns, 0, skip_stale
        )
        self._set_window(window, memory)
        self._settings |= {"lag": lag, "chains": chains, "sweeps": sweeps}
        del self._settings["resampling"], self._settings["ess_threshold"]
        self._entangled = self._conjugate.statistics.entangled
        self._engine = LagChains(
            self._conjugate, self.chains, self.lag, self.substeps, self._discount
        )
        self._progress = _Progress()
        if isinstance(model, Posterior):
            self._catch_up(model)

    def _renew(self, row: Row, added: int) -> bool:
        progress, window = self._progress, self._window
        if progress.stretch is None or len(window.dt) == 0:
            draws = self._cloud.sample(self.chains)
            self._progress = _Progress(Stretch.after(draws, window, rooted=True))
            return False
        if self._can_refresh(row) and self._is_stuck(row):
            self._refresh()
            return True
        stretch = progress.stretch
        drawn: list[Draws] = []
        if stretch.rooted and stretch.age == 0:  # the particles have seen this row
            stretch = stretch._replace(params=self._cloud.sample(self.chains).params)
        for i in range(-min(added, len(window.dt)), 0):
            node = window.dt[i:][:1], window.between(i, i + 1 or None)
            stretch, drawn = self._engine.advance(stretch, *node, self.sweeps, self._next_seed())
        self._progress = progress.advanced_to(stretch)
        if not drawn or row.value != row.value:
            return False
        self._cloud.replace(Draws(*map(np.hstack, zip(*drawn, strict=True))), self.chains)
        return True

    def _is_stuck(self, row: Row) -> bool:
        # Chains walk blind through a gap, and a few sweeps cannot bend a long one to its end.
        before = self._window.values[-1 - _LONGEST_GAP : -1]
        if np.isnan(before).sum() == _LONGEST_GAP:
            return True
        # A chain that froze its regimes early would never sort them out.
        freezes_badly = bool(self._entangled) or self._dynamics.has_regimes
        return freezes_badly and row.number >= self._progress.next_refresh

    def _shift_levels(self, change: Array) -> None:
        super()._shift_levels(change)
        if (stretch := self._progress.stretch) is not None:
            states = stretch.states.copy()
            states[: len(change)] += change[:, None, None]
            shifted = stretch._replace(nodes=stretch.nodes.shifted(change), states=states)
            self._progress = self._progress._replace(stretch=shifted)

    def _refresh(self, guesses: Array | None = None, keep_old: bool = False) -> Draws:
        draws = super()._refresh(guesses, keep_old)
        chosen = draws.take(np.arange(self.chains) * draws.params.shape[1] // self.chains)
        stretch = Stretch.after(chosen, self._window, rooted=False)
        due = self._row.number + max(len(self._window.dt) / 10, 5)
        self._progress = _Progress(stretch, next_refresh=due)
        return draws

    def _health(self, row: Row) -> dict[str, float]:
        rhat, moments = 1.0, self._progress.moments
        if moments is not None and self._progress.rows > 10:
            means, variances = np.delete(moments, self._entangled, axis=1)
            ratios = means.var(axis=1) / (variances.mean(axis=1) + 1e-300)
            rhat = float(np.sqrt(1 + ratios.max(initial=0.0)))
        cause = f"the chains' frozen pasts disagree (rhat {rhat:.2f}); use StorvikFilter"
        self._doubt(row, rhat > (_TRUST_BELOW if self._doubted else _DOUBT_ABOVE), cause)
        return {"rhat": rhat}
