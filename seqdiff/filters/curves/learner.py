"""Learns a curve's parameters online, risk-neutral ones included."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from seqdiff.clocks import Clock
from seqdiff.compiler.loop import Array
from seqdiff.errors import ConvergenceWarning, InputError, ModelError, warn, whole_number
from seqdiff.filters.base import resampler
from seqdiff.filters.curves.anchor import Anchor
from seqdiff.filters.curves.base import CurveFilter
from seqdiff.filters.curves.past import SHORT, Frozen, Past
from seqdiff.filters.curves.summary import Lanes
from seqdiff.filters.learner import DEFAULT_WINDOW
from seqdiff.kernels import population
from seqdiff.kernels.curves.panel import Panel, Quotes
from seqdiff.kernels.curves.prior import Prior
from seqdiff.kernels.curves.recursion import Recursion
from seqdiff.kernels.population import Ellipse, ancestors_of, as_weights, effective, log_sum
from seqdiff.kernels.shaking import covariance, no_wider, shaken, trusted_spread, without_tilt
from seqdiff.likelihood.curves import Explorer
from seqdiff.rows.curves import as_curves, quotes_of
from seqdiff.rows.timeline import Row
from seqdiff.smoothing.posterior import Posterior

# An anchor is laid every so many rows, and moved particles are replayed from the last but one.
_ANCHOR_SPACING = 6
_MOST_STAGES = 40
_FEWEST_PARTICLES = 64
# How much wider than at the last refresh the parameters' covariance may grow.
_WIDENING = 1.3
# In posterior standard deviations.
_DOUBT_ABOVE = 3.0


class CurveLearner(CurveFilter):
    """What `StorvikFilter` and `PracticalFilter` are for a curve (after Chopin, 2002).

    A particle is a set of parameters with its own Kalman filter. Kernel shrinkage keeps them
    distinct from row to row, and a refresh by Metropolis moves removes its error: over the whole
    window as it grows, or with a `lag`, over that many rows and a frozen normal law for the rest.
    """

    _health_columns = ("correction",)

    def __init__(
        self,
        model: Any,
        method: str,
        particles: int = 1024,
        seed: int | None = None,
        dt: float | None = None,
        clock: Clock | None = None,
        resampling: str = "systematic",
        ess_threshold: float = 0.5,
        refresh: bool = True,
        lag: int | None = None,
        window: int = DEFAULT_WINDOW,
        memory: int | None = None,
        columns: Iterable[str] | None = None,
        maturities: Iterable[float] | None = None,
    ) -> None:
        unknown: Any = model.model if isinstance(model, Posterior) else model
        if not unknown.priors:
            raise ModelError(f"every parameter of {unknown!r} is fixed: use KalmanFilter")
        if lag is not None and memory is not None:
            raise InputError("a curve's practical filter does not forget: use StorvikFilter")
        self._set_up(model, unknown, seed, dt, clock, columns, maturities)
        self.method = method
        self.particles = whole_number("particles", particles, _FEWEST_PARTICLES)
        self._settings |= {"method": method, "particles": particles, "resampling": resampling}
        self._settings |= {"ess_threshold": ess_threshold, "refresh": refresh, "lag": lag}
        self._settings |= {"window": window, "memory": memory}
        self._scheme = resampler(resampling, ess_threshold)
        self._least_ess, self._refreshes = max(ess_threshold, 0.25) * particles, refresh
        self.lag = None if lag is None else whole_number("lag", lag)
        self._longest = whole_number("window", window, 2)
        if memory is not None:
            self._longest = min(self._longest, whole_number("memory", memory, 2))
        self._recursion = Recursion(unknown, self.particles, 2 * _ANCHOR_SPACING)
        self._measurement = self._recursion.measurement
        self._prior = Prior(unknown, self._measurement.params)
        self._points, self._log_weights = np.zeros((len(unknown.priors), 0)), np.zeros(particles)
        self._past = Past()
        if isinstance(model, Posterior):
            self._catch_up(model)

    def _catch_up(self, posterior: Posterior) -> None:
        rows = self._timeline.all_rows(as_curves(posterior.data))
        quotes, self._row = quotes_of(rows), rows[-1]
        draws = np.array([posterior.draws[name].ravel() for name in self.model.priors])
        self._past = Past(recent=quotes.last(self._held), seen=len(rows))
        with np.errstate(all="ignore"):
            self._adopt(self._prior.points_at(draws), len(rows), self._random(len(rows)))

    def _start(self) -> None:
        self._points = self._prior.draw(self.particles, self._random(0))
        self._prior.place(self._points)
        self._recursion.start()

    def _move(self, row: Row, panel: Panel, dt: float) -> dict[str, float]:
        random, seen = self._random(row.number), row.observed == row.observed
        self._past = self._past.with_row(panel.quotes, row.number, self._held)
        gains = np.fmax(self._recursion.advance(dt)[0], -np.inf)
        if not np.isfinite(gains).any():
            return {"loglik": math.nan}
        values = {
            "ess": effective(self._log_weights + gains),
            "loglik": self._weigh(gains, row.number, random) * seen,
        }
        if self._refreshes and seen and self._past.is_due(self._longest, self.lag):
            self._refresh(row, random)
        if row.number % _ANCHOR_SPACING == 0 and row.number > 3 * _ANCHOR_SPACING:
            anchors = (*self._past.anchors[-1:], self._anchor(row.number))
            self._past = self._past._replace(anchors=anchors)
        chance, size = self._recursion.latest[1:] @ as_weights(self._log_weights)
        return values | {
            "jump_prob": min(chance, 1.0),
            "jump_size": size,
            "correction": self._past.correction,
        }

    @property
    def _held(self) -> int:
        return max(self._longest, SHORT)

    def _anchor(self, number: int) -> Anchor:
        weights, state = as_weights(self._log_weights), self._recursion.state
        return Anchor.of(number, self._points, state, weights, self.model.factors)

    def _weigh(self, gains: Array, number: int, random: np.random.Generator) -> float:
        """A row that would leave few particles is taken in parts. Returns its log likelihood."""
        left, loglik = 1.0, 0.0
        for stage in range(_MOST_STAGES):
            earlier = self._log_weights
            least = self.particles / 8 * (stage < _MOST_STAGES - 1)
            power = population.largest_power(earlier, gains, left, least)
            self._log_weights, left = earlier + power * gains, left - power
            loglik += log_sum(self._log_weights) - log_sum(earlier)
            if left or effective(self._log_weights) < self._least_ess or np.isinf(gains).any():
                gains = self._shake(earlier, number, random)
            if not left:
                break
        return loglik

    def _shake(self, earlier: Array, number: int, random: np.random.Generator) -> Array:
        points, log_weights = self._points, self._log_weights
        slope, rest = without_tilt(points, log_weights)
        if not effective(rest) > effective(log_weights):
            slope, rest = np.zeros(len(points)), log_weights
        weights = as_weights(rest)
        spread = trusted_spread(points, weights, as_weights(earlier))
        parents = points[:, ancestors_of(weights, self.particles, random, self._scheme)]
        # Along a curved ridge, a normal cloud can otherwise widen and slide off without end.
        widest = self._past.widest
        kept = spread if widest is None else no_wider(spread, widest)
        children = shaken(parents, spread, points @ weights + kept @ slope, kept, random)
        self._past = self._past._replace(shakes=self._past.shakes + 1)
        anchor = next(iter(self._past.anchors), None)
        quotes = self._past.recent.last(number - (anchor.number if anchor else 0))
        children = np.where(np.isfinite(self._prior.place(children)), children, parents)
        gains = self._place(children, quotes, anchor)
        if np.isfinite(gains).all():
            return gains
        return self._place(np.where(np.isfinite(gains), children, parents), quotes, anchor)

    def _place(self, points: Array, quotes: Quotes, anchor: Anchor | None) -> Array:
        """Become these points, equally weighted. Returns their log likelihoods for the last row."""
        self._points, self._log_weights = points, np.zeros(self.particles)
        self._prior.place(points)
        self._measurement.use(Panel.of(quotes, self._par))
        terms = self._recursion.replay(anchor.state_at(points) if anchor else None)
        return np.asarray(np.fmax(terms[-1], -np.inf))

    def _refresh(self, row: Row, random: np.random.Generator) -> None:
        past, before = self._past, Ellipse.around(self._points, as_weights(self._log_weights))
        draws = self._draws(past.window, before, row.number, random)
        correction = float(np.abs((draws.mean(axis=1) - before.mean) / draws.std(axis=1)).max())
        # Over the first rows the posterior is far from normal, and refreshes are frequent.
        if correction > _DOUBT_ABOVE and past.seen > 2 * SHORT:
            warn(
                "the parameters' intervals should not be believed: a refresh moved one by over "
                f"{_DOUBT_ABOVE:g} standard deviations (see the column correction), as happens "
                "when pricing errors persist from row to row",
                ConvergenceWarning,
            )
        self._past = past._replace(correction=correction)
        self._adopt(draws, row.number, random)

    def _draws(
        self, window: Quotes, guess: Ellipse, number: int, random: np.random.Generator
    ) -> Array:
        explorer, frozen = self._explorer, self._past.frozen
        if frozen is None and min(window.rows, self._longest) <= SHORT:
            return explorer.from_prior(window.last(self._longest), random)
        if frozen is None:
            panel = explorer.panel(window.last(self._longest))
            best = self._points[:, self._log_weights.argmax()]
            explorer.likelihood.use(panel)
            return explorer.near(
                explorer.summit(panel, guess, best), explorer.likelihood.log_posterior, random
            )
        earlier, anchor = Ellipse(frozen.mean, frozen.root), frozen.anchor
        explorer.likelihood.use(explorer.panel(window.last(number - anchor.number)))

        def target(points: Array) -> Array:
            terms = explorer.likelihood.terms(points, anchor.state_at(points))[:, :-1]
            return np.asarray(terms.sum(axis=1) - 0.5 * earlier.distance(points))

        return explorer.near(guess, target, random)

    def _adopt(self, draws: Array, number: int, random: np.random.Generator) -> None:
        points = draws[:, ancestors_of(np.ones(draws.shape[1]), self.particles, random)]
        past, anchor = self._past, self._past.frozen.anchor if self._past.frozen else None
        quotes = past.window.last(number - anchor.number if anchor else self._held)
        self._place(points, quotes, anchor)
        # Older anchors were for parameters that may now be far away.
        anchors = (self._anchor(number),) if number > 3 * _ANCHOR_SPACING else ()
        widest = _WIDENING * covariance(draws) if past.seen >= SHORT else None
        self._past = past._replace(refreshed=past.seen, shakes=0, anchors=anchors, widest=widest)
        if self.lag is not None and past.seen >= self.lag:
            frozen = Frozen(*Ellipse.around(draws), self._anchor(number))
            self._past = self._past._replace(frozen=frozen)

    @cached_property
    def _explorer(self) -> Explorer:
        # Errors in a frozen past add up, so it takes more draws.
        return Explorer(self.model, 256 if self.lag is None else 1024)

    def _lanes(self) -> Lanes:
        return Lanes(self._measurement.values, self._recursion.state, as_weights(self._log_weights))

    def _memory(self) -> Any:
        return {
            "entropy": self._entropy,
            "points": self._points,
            "log_weights": self._log_weights,
            "state": self._recursion.state.copy(),
            "past": self._past,
        }

    def _recall(self, memory: Any) -> None:
        self._entropy, self._past = memory["entropy"], memory["past"]
        self._points, self._log_weights = memory["points"], memory["log_weights"]
        self._recursion.state[:] = memory["state"]
        if self._points.size:
            self._prior.place(self._points)
            with np.errstate(all="ignore"):
                self._measurement.price()
