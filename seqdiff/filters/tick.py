"""The filter for trades and quotes."""

from collections.abc import Iterable
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from seqdiff.clocks import Clock
from seqdiff.errors import InputError, ModelError
from seqdiff.filters.cloud_table import Snapshot
from seqdiff.filters.particle import ParticleFilter
from seqdiff.filters.shrinkage import Shrinkage
from seqdiff.models.contract import Model, has_measurement, require_model
from seqdiff.models.noise import with_noise
from seqdiff.smoothing.posterior import Posterior

_FEWEST_PARTICLES = 64
# The most observations between two moves of the parameters.
_LONGEST_WAIT = 200
_ERRORS_REMEMBERED = 1000
_MOST_HALVINGS = 12
_NORMAL = NormalDist()


class _Progress(NamedTuple):
    """Observations since the last resampling, and moments of the standardised errors."""

    waited: int = 0
    seen: int = 20
    squares: float = 1.0
    # Heavy tails are assumed at first, so that a few flat seconds do not settle anything.
    fourths: float = 12.0


class TickFilter(ParticleFilter):
    """Filters a price model through microstructure noise, and learns whatever is not fixed.

    Noise is added to the model unless it has a measurement already. Each particle integrates the
    efficient price out where it can, and parameters are kept distinct by kernel shrinkage. That is
    an approximation, unlike the refresh of `StorvikFilter`, but no update takes long.

    The arguments are those of `AuxiliaryFilter`.

    >>> import seqdiff as sd
    >>> truth = sd.models.with_noise(sd.models.GBM(mu=0, sigma=0.2), 5e-4)
    >>> trades = sd.simulate(truth, 3000, dt=1e-6, seed=1)["observed"]
    >>> last = sd.TickFilter(sd.models.GBM(), 1024, seed=1).run(trades).iloc[-1]
    >>> round(float(last["sigma"]), 1), round(float(last["noise"]), 4)
    (0.2, 0.0005)
    """

    method = "tick"
    _resamples_first = False

    def __init__(
        self,
        model: Model | Posterior,
        particles: int = 4096,
        substeps: int | None = None,
        seed: int | None = None,
        *,
        dt: float | None = None,
        clock: Clock | None = None,
        resampling: str = "systematic",
        ess_threshold: float = 0.5,
        columns: Iterable[str] | None = None,
        smooth_lag: int = 0,
        skip_stale: bool = True,
    ) -> None:
        self._set_up(
            model, particles, substeps, seed, dt, clock, resampling, ess_threshold, columns,
            smooth_lag, skip_stale,
        )  # fmt: skip
        if self.model.priors and self.particles < _FEWEST_PARTICLES:
            raise InputError(f"learning parameters takes at least {_FEWEST_PARTICLES} particles")
        self._shrinkage = Shrinkage(self._cloud) if self.model.priors else None
        self._progress, self._needs_pit = _Progress(), True
        if isinstance(model, Posterior):
            self._catch_up(model)

    def _model_from(self, source: Model | Posterior) -> Model:
        model = source.model if isinstance(source, Posterior) else source
        require_model(model, "TickFilter")
        if has_measurement(type(model)):
            return model
        if isinstance(source, Posterior):
            raise ModelError("this posterior has no noise: give posterior.mean_model() instead")
        return with_noise(model)

    def _catch_up(self, posterior: Posterior) -> None:
        """Parameters are the posterior's draws, and states come from their last means and sds."""
        cloud, last = self._cloud, posterior.states.iloc[-1]
        rows = self._timeline.all_rows(posterior.data)
        seen = next(x for x in reversed(rows) if x.value == x.value)
        self._row, self._last_value = rows[-1], seen.value
        random = np.random.default_rng(self._keys[0].item())
        if posterior.draws:
            draws = np.array([posterior.draws[name].ravel() for name in self.model.priors])
            cloud.params[:] = random.choice(draws, self.particles, axis=1)
        for i, name in enumerate(self.model.states):
            drawn = random.normal(last[name], last[f"{name}_sd"], self.particles)
            cloud.states[i] = np.abs(drawn) if self._dynamics.positive[i] else drawn
        cloud.sides.show(seen.sides)
        cloud.sides.arrive()
        for regime in cloud.regimes:
            chances = last.filter(regex=r"^regime\d_prob$").to_numpy()
            regime[:] = random.choice(len(chances), self.particles, p=chances / chances.sum())
        if cloud.takes_levels:
            cloud.anchor(last[self.model.states[0]] - self._row.offset)

    def _settle(self, departure: Snapshot, pit: float, ess: float) -> float:
        """Ticks are far from normal, so each counts for less (Royall and Tsou, 2003).

        An estimate of a variance from errors of kurtosis k is (k - 1) / 2 times as uncertain as a
        normal likelihood claims.
        """
        waited, seen, squares, fourths = self._progress
        square = _NORMAL.inv_cdf(min(max(pit, 1e-12), 1 - 1e-12)) ** 2
        seen = min(seen + 1, _ERRORS_REMEMBERED)
        squares += (square - squares) / seen
        fourths += (square * square - fourths) / seen
        self._progress = _Progress(waited + 1, seen, squares, fourths)
        cloud, kurtosis = self._cloud, fourths / squares**2
        if kurtosis > 3:
            cloud.temper(departure, 2 / (kurtosis - 1))
        # Nor may any one tick leave only a few particles.
        for _ in range(_MOST_HALVINGS):
            if not cloud.ess < self._least_ess / 8:
                break
            cloud.temper(departure, 0.5)
        return cloud.ess

    def _needs_resampling(self) -> bool:
        overdue = self._shrinkage is not None and self._progress.waited >= _LONGEST_WAIT
        return overdue or super()._needs_resampling()

    def _resample(self) -> None:
        if self._shrinkage is None:
            super()._resample()
        else:
            self._shrinkage.resample(self._scheme, self._progress.waited, self._last_value)
        self._progress = self._progress._replace(waited=0)

    def _memory(self) -> Any:
        return super()._memory() | {"progress": self._progress}

    def _recall(self, memory: Any) -> None:
        super()._recall(memory)
        self._progress = memory["progress"]
