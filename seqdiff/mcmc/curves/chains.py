"""The default sampler for curves: parameters move together, and the factors move with them."""

import numpy as np

from seqdiff.compiler.loop import Array
from seqdiff.kernels.curves.panel import Panel
from seqdiff.kernels.tempering import Ellipse, tuned
from seqdiff.mcmc.curves.paths import Paths
from seqdiff.mcmc.curves.sites import SiteMove, all_factors, redraw_counts
from seqdiff.models.curves.contract import CurveModel

_MOST_TRIES = 16


class Chains:
    """`points` has a column for each chain, whose path is in the same lane of `paths`."""

    # A loop runs this many lanes for the price of one, so spare ones try further proposals.
    _free_lanes = 8

    def __init__(
        self,
        model: CurveModel,
        panel: Panel,
        points: Array,
        ellipse: Ellipse | None,
        random: np.random.Generator,
    ) -> None:
        self.points, self.ellipse, self.random = points.copy(), ellipse, random
        self.count = points.shape[1]
        self._ways = max(self._free_lanes // self.count, 1) if model.priors else 1
        self.paths = Paths(model, panel, self.count * self._ways)
        self.key = random.integers(2**63, size=1).astype(np.uint64)
        self.jumps = np.zeros((2, panel.quotes.rows, self.count))
        self._sites = SiteMove(self.paths, all_factors, self.key) if model.positive else None
        self._step, self._noise_step = np.array(0.5), np.array(1.0)
        self._acceptance, self.tries = 0.3, 2
        self._spread(
            self.paths.noise, random.standard_normal((*self.paths.noise.shape[:2], self.count))
        )
        self.settle()

    def settle(self) -> None:
        """Bring the paths and their density up to date with `points` and the noise."""
        self.paths.condition_on(np.tile(self.points, self._ways))
        self.log_posterior = self.paths.unfold()[: self.count]

    def sweep(self, tuning: float = 0.0) -> None:
        paths = self.paths
        if self.ellipse is not None:
            accepted = np.mean([self._move_parameters(self._step) for _ in range(self.tries)])
            # Bold steps stick in the tails, where a short one still moves.
            self._move_parameters(0.5 * self._step)
            paths.condition_on(np.tile(self.points, self._ways))
            if tuning:
                self._tune(float(accepted), tuning)
        self._move_noise(tuning)
        if self._sites is not None:
            self._sites(self.random)
            self._spread(paths.states, paths.states[..., : self.count])
        elif paths.model.has_jumps:
            self.jumps[:, 1:] = np.array(redraw_counts(paths, self.random))[..., : self.count]
            self._spread(paths.counts, paths.counts[:, : self.count])
            paths.condition_on(np.tile(self.points, self._ways))
        else:
            return
        self.log_posterior = paths.fold()[: self.count]

    def _tune(self, accepted: float, rate: float) -> None:
        self._step = tuned(self._step, accepted, rate)
        self._acceptance += 0.05 * (accepted - self._acceptance)
        # Enough tries for a sweep to cross a fair part of the posterior.
        wanted = 0.4 / (max(self._acceptance, 0.01) * self._step.item() ** 2)
        self.tries = min(max(round(wanted), 1), _MOST_TRIES)

    def _move_parameters(self, step: Array) -> float:
        """One proposal is chosen by weight, and tested against the rest with the current point."""
        ellipse = self.ellipse
        assert ellipse is not None
        trials = ellipse.near(self.points, step, self._ways, self.random)
        self.paths.condition_on(trials)
        found, chains = self.paths.unfold(), np.arange(self.count)
        densities = ellipse.log_density(np.hstack([self.points, trials]))
        logs = (np.append(self.log_posterior, found) - densities).reshape(-1, self.count)
        way = (logs[1:] + self.random.gumbel(size=logs[1:].shape)).argmax(axis=0)
        forth = np.logaddexp.reduce(logs[1:])
        logs[1 + way, chains] = -np.inf
        accepted = np.log(self.random.random(self.count)) < forth - np.logaddexp.reduce(logs)
        lanes = (way * self.count + chains)[accepted]
        self.points[:, accepted], self.log_posterior[accepted] = trials[:, lanes], found[lanes]
        return float(accepted.mean())

    def _move_noise(self, tuning: float) -> None:
        """A fresh path where the filter is exact, and a smaller step the less exact it is."""
        paths, step = self.paths, self._noise_step
        old = paths.noise[..., : self.count].copy()
        new = np.sqrt(1 - step * step) * old + step * self.random.standard_normal(old.shape)
        self._spread(paths.noise, new)
        found = paths.unfold()[: self.count]
        change = found - self.log_posterior + 0.5 * (new * new - old * old).sum(axis=(0, 1))
        accepted = np.log(self.random.random(self.count)) < change
        self.log_posterior = np.where(accepted, found, self.log_posterior)
        if not accepted.all():
            self._spread(paths.noise, np.where(accepted, new, old))
            paths.unfold()
        self._noise_step = tuned(step, accepted.mean(), tuning)

    def _spread(self, table: Array, columns: Array) -> None:
        table[:] = np.tile(columns, self._ways)
