"""Learning by a population of parameter vectors, each of which carries a marginal filter.

With the states integrated out, a vector theta_i that was drawn from q is weighted by

    w_i = p(theta_i) p(y_1:t | theta_i) / q(theta_i),    w_i <- w_i p(y_t+1 | y_1:t, theta_i),

as in Chopin (2002), but for rows older than the window, whose terms are taken out again.

Vectors never move. Instead, when the effective number of them falls, a new *generation* is drawn
from a sampler fitted to the present ones, and replaces the oldest. Then q is the mean of the
generations' samplers (Cornuet, Marin, Mira and Robert, 2012).

A generation must first replay the past. It does so by a few rows for each row that arrives, and by
more the fewer effective vectors are left. So no update takes long, and the work depends on the data
alone, never on a clock.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from seqdiff.compiler.loop import Array
from seqdiff.errors import NotFiniteError
from seqdiff.kernels.parameters import ParameterSpace
from seqdiff.kernels.shrinkage import covariance
from seqdiff.kernels.tempering import ancestors_of, as_weights, effective, log_sum
from seqdiff.learning.importance import ImportanceSampler, around, fitted, on_one_thread
from seqdiff.learning.population_state import Cohort, PopulationState
from seqdiff.learning.rule import Doubt
from seqdiff.marginal.interface import MarginalFilter
from seqdiff.rows.timeline import Row
from seqdiff.storage.soundness import require

_GENERATIONS = 8
# A generation sets out when the effective vectors fall under this share of them all.
_RENEW_BELOW = 0.4
# At that share it replays this many rows for each that arrives, and never more than the second.
_USUAL_PACE, _FASTEST_PACE = 64, 6000
# Drawing a generation takes about as long as replaying this many rows.
_COST_OF_DRAWING = 100
# The resolution is checked on this many vectors, at the first renewal after the rows have doubled.
_PROBES = 32
# The standard deviation, across the posterior, of a log likelihood's error that is let pass.
_TOLERANCE = 0.15
# A warning needs an error as large as this, or effective vectors as few as this.
_DOUBTFUL_ERROR, _DOUBT_BELOW, _TRUST_ABOVE = 0.5, 20, 40
_SMALLEST_GENERATION, _RUN_IN = 16, 32
# A start from guesses may renew the whole population ten times over.
_GENERATIONS_AT_A_START = 10 * _GENERATIONS
# A price that repeats has been rounded, yet it has an infinite density where volatility can vanish.
# So it gives no vector more than this much log likelihood over the median one.
_MOST_FOR_A_REPEAT = 4.0
# In standard deviations of the prior. Further out, a quantile has no digits left.
_FURTHEST = 7.5


class PastRows(Protocol):
    """The rows that can be replayed, numbered from the first that the filter scored."""

    @property
    def rows(self) -> int: ...

    def between(self, first: int, stop: int, opens: bool) -> Any:
        """Data for a marginal filter, which starts afresh there if `opens`."""

    def repeats(self, first: int, stop: int) -> Any:
        """Which of these rows have exactly the value of the one before."""


class Population:
    """`ladder` has ever finer marginal filters. The posterior is given at most `window` rows.

    `allows` says which columns of parameters the prior admits, where the model itself does not.
    """

    def __init__(
        self,
        space: ParameterSpace,
        ladder: Sequence[MarginalFilter[Any]],
        size: int,
        window: int,
        allows: Callable[[Array], Any] | None = None,
    ) -> None:
        self._space, self._ladder, self._window = space, ladder, window
        self._generation = max(size // _GENERATIONS, _SMALLEST_GENERATION, 2 * len(space))
        self._block = max(window // 64, 1)
        self.size, self._allows = _GENERATIONS * self._generation, allows or space.allowed
        self._least, self._doubt = _RENEW_BELOW * self.size, Doubt()
        nobody = Cohort.at(np.zeros((0, 0)), np.zeros((0, 0)), 0, np.zeros(0))
        self.state = PopulationState(nobody, (), np.zeros((0, 0)), np.zeros(0))

    def start(self, random: np.random.Generator, sampler: ImportanceSampler | None = None) -> None:
        """Draw the first vectors, by default from about the prior."""
        if not (size := len(self._space)):  # one vector, at the finest resolution
            alone = Cohort.at(np.zeros((0, 1)), np.zeros((0, 1)), self._first_row, np.zeros(1))
            self._adopt(alone, (), np.zeros((0, 1)))
            self.state = self.state._replace(log_mixture=np.zeros(1), rung=len(self._ladder) - 1)
            return
        sampler = sampler or around(np.zeros(size), np.eye(size))
        with on_one_thread():
            sampler, points = sampler.drawn(self.size, random)
            log_samplers = np.tile(sampler.log_density(points), (_GENERATIONS, 1))
        self._adopt(self._cohort(points), (sampler,) * _GENERATIONS, log_samplers)

    def start_near(self, params: Array, past: PastRows, random: np.random.Generator) -> None:
        """Take all the rows so far, with vectors drawn near columns of parameters."""
        # Rows that the window would drop at once are not replayed.
        blocks = max(past.rows - self._window, 0) // self._block
        self.state = self.state._replace(start=blocks * self._block)
        pairs = zip(self._space.learned, params, strict=True)
        scores = np.clip([ndtri(x.shares(row)) for x, row in pairs], -_FURTHEST, _FURTHEST)
        self.start(random, around(scores.mean(axis=1), covariance(scores)) if len(params) else None)
        cost = past.rows - self._first_row + _COST_OF_DRAWING
        self.advance(past, random, _GENERATIONS_AT_A_START * cost)

    @property
    def marginal(self) -> MarginalFilter[Any]:
        """The filters of the vectors in use."""
        marginal, pool = self._ladder[self.state.rung], self.state.pool
        marginal.start(pool.params, pool.laws)
        return marginal

    @property
    def weights(self) -> Array:
        return as_weights(self._log_weights())

    @property
    def oldest_row(self) -> int:
        """No earlier one will be replayed."""
        replaying = self.state.replaying
        return min(self._first_row, replaying.reached) if replaying else self._first_row

    @property
    def _first_row(self) -> int:
        """New filters begin some rows before the window, to forget their initial law."""
        return max(self.state.start - math.ceil(_RUN_IN / self._block) * self._block, 0)

    def advance(
        self, past: PastRows, random: np.random.Generator, budget: int | None = None
    ) -> float:
        """Take the rows that are new, and go on renewing. Returns their log predictive density.

        That is the change in the estimate of the evidence, the mean of the weights. Its errors then
        cancel from row to row, where those of a product of predictions would add up. `budget` is
        the most rows to replay, in place of the usual pace.
        """
        with np.errstate(all="ignore"):
            before, state = log_sum(self._log_weights()), self.state
            pool = self._advanced(state.pool, past, past.rows, state.rung)
            self.state = self.state._replace(pool=self._since(pool, state.start))
            if not np.isfinite(log_weights := self._log_weights()).any():
                raise NotFiniteError
            loglik, spent = log_sum(log_weights) - before, 0.0
            self._forget(past.rows)
            ess = effective(self._log_weights()) if self.state.start else effective(log_weights)
            while len(self._space) and spent < (pace := self._pace(ess, budget)):
                if self.state.replaying is None:
                    if ess >= self._least:
                        break
                    with on_one_thread():
                        self._set_out(past.rows, random)
                    spent += _COST_OF_DRAWING
                    continue
                spent += self._replay(past, math.ceil(pace - spent))
                if self.state.replaying.reached == past.rows:
                    before = log_sum(self._log_weights())
                    with on_one_thread():
                        self._arrive()
                    log_weights = self._log_weights()
                    loglik, ess = loglik + log_sum(log_weights) - before, effective(log_weights)
        return loglik

    def health(self, row: Row) -> float:
        """The effective number of vectors. It warns if they are few, or their grids coarse."""
        ess, error = effective(self._log_weights()), self.state.error
        are_few = ess < (_TRUST_ABOVE if self._doubt.is_raised else _DOUBT_BELOW)
        cause = f"only {ess:.1f} parameter vectors count; use more particles, or sd.smooth"
        if not are_few:
            cause = f"the grid errs by {error:.1f} in the log likelihood; use sd.smooth"
        self._doubt.update(row, are_few or not error < _DOUBTFUL_ERROR, cause)
        return ess

    def memory(self) -> dict[str, Any]:
        return {"population": self.state, "doubted": self._doubt.is_raised}

    def recall(self, memory: dict[str, Any], oldest: int, rows: int) -> None:
        """The rows that can be replayed run from `oldest` up to `rows`."""
        self.state, self._doubt.is_raised = memory["population"], memory["doubted"]
        if rows or self.state.pool.totals.size:
            require(self._is_sound(rows) and oldest <= self.oldest_row, "population")

    def _is_sound(self, rows: int) -> bool:
        """Compiled code trusts these shapes, and they may have come from a file."""
        state, size, block = self.state, len(self._space), self._block
        pool, replaying, is_check = state.pool, state.replaying, state.probed is not None
        law_rows = [x.law_rows for x in self._ladder[state.rung :]]
        if len(law_rows) <= is_check or len(state.samplers) != _GENERATIONS * bool(size):
            return False
        if replaying is not None:
            count = _PROBES if is_check else self._generation
            if not (
                replaying.fits(size, count, law_rows[is_check], block)
                and replaying.first <= state.start
                and replaying.reached < rows
                and is_check == (state.sampler is None)
                and (not is_check or _are_indices(state.probed, _PROBES, self.size))
            ):
                return False
        return pool.fits(size, self.size if size else 1, law_rows[0], block) and (
            pool.first,
            pool.reached,
            pool.laws is None,
        ) == (state.start, rows, not rows)

    def _pace(self, ess: float, budget: int | None) -> float:
        if budget is not None:
            return budget
        return min(_USUAL_PACE * max(self._least / ess, 1.0) ** 2, _FASTEST_PACE)

    def _forget(self, rows: int) -> None:
        """Leave out whole blocks of the oldest rows, until the rest fit the window."""
        if rows - self.state.start > self._window:
            start = math.ceil((rows - self._window) / self._block) * self._block
            self.state = self.state._replace(start=start, pool=self._since(self.state.pool, start))

    def _since(self, cohort: Cohort, start: int) -> Cohort:
        marks = cohort.marks[(start - cohort.first) // self._block :]
        return cohort._replace(first=start, marks=marks)

    def _set_out(self, rows: int, random: np.random.Generator) -> None:
        """Begin a check of the resolution if one is due, and otherwise a generation."""
        state, log_weights = self.state, self._log_weights()
        is_healthy = effective(log_weights) > self._least / 2
        if rows >= state.next_check and is_healthy and state.rung + 1 < len(self._ladder):
            probed = ancestors_of(as_weights(log_weights), _PROBES, random).astype(np.intp)
            cohort, due = self._cohort(state.pool.points[:, probed]), rows + min(rows, self._window)
            self.state = state._replace(replaying=cohort, probed=probed, next_check=due)
            return
        heights = self._logliks(state.pool) - 0.5 * np.square(state.pool.points).sum(axis=0)
        sampler = fitted(state.pool.points, heights, log_weights)
        sampler, points = sampler.drawn(self._generation, random)
        self.state = state._replace(replaying=self._cohort(points), sampler=sampler)

    def _replay(self, past: PastRows, rows: int) -> int:
        """Returns the number of rows that it took."""
        state, cohort = self.state, self.state.replaying
        assert cohort is not None
        stop, rung = min(cohort.reached + rows, past.rows), state.rung + (state.sampler is None)
        advanced = self._advanced(cohort, past, stop, rung)
        self.state = self.state._replace(replaying=advanced)
        return stop - cohort.reached

    def _arrive(self) -> None:
        assert self.state.replaying is not None
        state, new = self.state, self._since(self.state.replaying, self.state.start)
        self.state = state._replace(replaying=None, sampler=None, probed=None)
        if state.sampler is None:
            self._judge(self._logliks(new) - self._logliks(state.pool)[state.probed])
            return
        old, kept = state.pool, slice(self._generation, None)
        joined: dict[str, Any] = {}
        for name in ("points", "params", "totals", "marks", "laws"):
            joined[name] = np.hstack([getattr(old, name)[..., kept], getattr(new, name)])
        pool, others = old._replace(**joined), state.samplers[1:]
        earlier = np.hstack(
            [state.log_samplers[1:, kept], [x.log_density(new.points) for x in others]]
        )
        log_samplers = np.vstack([earlier, state.sampler.log_density(pool.points)])
        self._adopt(pool, (*others, state.sampler), log_samplers)

    def _adopt(
        self, pool: Cohort, samplers: tuple[ImportanceSampler, ...], log_samplers: Array
    ) -> None:
        log_mixture = np.logaddexp.reduce(log_samplers) + 0.5 * np.square(pool.points).sum(axis=0)
        self.state = PopulationState(pool, samplers, log_samplers, log_mixture, *self.state[4:])

    def _judge(self, errors: Array) -> None:
        """Only the spread of the errors matters, since a constant one cancels from the weights.

        The last rung only checks the one before. After a move to a finer one, the old vectors keep
        their coarse totals, less the median error, until they are replaced.
        """
        state, error = self.state, float(np.std(errors))
        if error <= _TOLERANCE or state.rung + 2 == len(self._ladder):
            self.state = state._replace(error=0.0 if error <= _TOLERANCE else error)
            return
        assert state.pool.laws is not None
        laws = self._ladder[state.rung + 1].refined(state.pool.laws)
        totals = state.pool.totals + np.nan_to_num(np.median(errors), posinf=0.0, neginf=0.0)
        pool = state.pool._replace(laws=laws, totals=totals)
        self.state = state._replace(pool=pool, rung=state.rung + 1)

    def _cohort(self, points: Array) -> Cohort:
        """A vector that the prior rules out starts with no likelihood."""
        pairs = zip(self._space.learned, ndtr(np.clip(points, -_FURTHEST, _FURTHEST)), strict=True)
        params = np.array([x.quantiles(row) for x, row in pairs])
        is_allowed = self._allows(params) & (np.abs(points).max(axis=0) < _FURTHEST)
        return Cohort.at(points, params, self._first_row, np.where(is_allowed, 0.0, -np.inf))

    def _advanced(self, cohort: Cohort, past: PastRows, stop: int, rung: int) -> Cohort:
        marginal, data = self._ladder[rung], past.between(cohort.reached, stop, cohort.laws is None)
        terms = marginal.replay(cohort.params, data, cohort.laws)
        terms = np.where(terms < np.inf, terms, -np.inf)
        if (repeats := np.flatnonzero(past.repeats(cohort.reached, stop))).size:
            limits = self._limits(cohort.reached + repeats, terms[:, repeats])
            terms[:, repeats] = np.minimum(terms[:, repeats], limits)
        totals, marks = (
            cohort.totals + (terms.cumsum(axis=1) if terms.shape[1] > 1 else terms).T,
            cohort.marks,
        )
        if len(at_ends := totals[-(cohort.reached + 1) % self._block :: self._block]):
            marks = np.vstack([marks, at_ends])
        return cohort._replace(reached=stop, totals=totals[-1], marks=marks, laws=marginal.laws)

    def _limits(self, rows: Any, terms: Array) -> Array:
        """The first vectors to take a row that repeats a value set its limit for all later ones."""
        known = self.state.limits[:, self.state.limits[0] >= self.oldest_row]
        is_new = ~np.isin(rows, known[0])
        found = rows[is_new], np.median(terms[:, is_new], axis=0) + _MOST_FOR_A_REPEAT
        self.state = self.state._replace(limits=(known := np.hstack([known, found])))
        return np.asarray(known[1, np.searchsorted(known[0], rows)])

    def _logliks(self, cohort: Cohort) -> Array:
        return np.asarray(np.fmax(cohort.totals - cohort.marks[0], -np.inf))

    def _log_weights(self) -> Array:
        return np.asarray(self._logliks(self.state.pool) - self.state.log_mixture)


def _are_indices(found: Any, count: int, size: int) -> bool:
    is_array = isinstance(found, np.ndarray) and (found.dtype, found.shape) == (np.intp, (count,))
    return bool(is_array and ((found >= 0) & (found < size)).all())
