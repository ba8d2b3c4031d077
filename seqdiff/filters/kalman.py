"""The filter that needs no particles."""

import math
from collections.abc import Iterable
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from seqdiff.clocks import Clock
from seqdiff.compiler.expression import symbol
from seqdiff.compiler.loop import Loop, write_rows
from seqdiff.errors import InputError, ModelError, whole_number
from seqdiff.filters.base import DiffusionFilter
from seqdiff.filters.cloud import Cloud
from seqdiff.filters.columns import columns_for
from seqdiff.filters.forecast import Forecast
from seqdiff.filters.scenarios import regular_step, simulate_forecast
from seqdiff.kernels.conditions import Conditions
from seqdiff.kernels.dynamics import Dynamics
from seqdiff.kernels.estimates import jump_sizes
from seqdiff.kernels.euler import steps_across
from seqdiff.kernels.kalman import Belief, Recursion, Steps
from seqdiff.kernels.parameters import ParameterSpace
from seqdiff.kernels.quantiles import TAIL
from seqdiff.kernels.structure import has_exact_filter
from seqdiff.models.contract import Model, require_fixed
from seqdiff.models.noise import Noisy
from seqdiff.rows.sides import Sides
from seqdiff.rows.table import timeline_for
from seqdiff.rows.timeline import LONGEST_GAP, Row, choose_clock, show, warn_of_restart, warn_of_tie
from seqdiff.seeds import keys_from
from seqdiff.smoothing.posterior import Posterior

_REACH = NormalDist().inv_cdf(1 - TAIL)


class KalmanFilter(DiffusionFilter):
    """Exact for a linear Gaussian model, and for regimes, where it is Hamilton's (1989) filter.

    It is exact for a Gaussian curve too. For `CIRCurve` it is the approximation of Chen and Scott
    (1995), and a curve's jumps are blended into one normal law at each row. `AuxiliaryFilter` makes
    neither approximation.

    Args:
        model: with every parameter fixed; or a `Posterior`, to go on at its means.
        seed: for forecasts.
        maturities: of a curve, those that get `fitted_` and `error_` columns. By default, the
            first curve's.

    The other arguments are those of `AuxiliaryFilter`.

    >>> import seqdiff as sd
    >>> model = sd.models.Regimes(mu1=0.1, sigma1=0.1, mu2=-0.2, sigma2=0.3, q12=2, q21=6)
    >>> frame = sd.KalmanFilter(model, dt=1 / 252).run([100, 100.2, 96])
    >>> frame["regime2_prob"].round(2).tolist()
    [0.25, 0.11, 0.98]
    """

    method = "kalman"

    def __init__(
        self,
        model: Model | Posterior,
        *,
        substeps: int | None = None,
        seed: int | None = 0,
        dt: float | None = None,
        clock: Clock | None = None,
        columns: Iterable[str] | None = None,
        skip_stale: bool = True,
        maturities: Iterable[float] | None = None,
    ) -> None:
        source, clock = model, choose_clock(dt, clock)
        if isinstance(source, Posterior):
            clock = clock or source.clock
        if substeps is None:
            substeps = source.settings["substeps"] if isinstance(source, Posterior) else 1
        model = source.mean_model() if isinstance(source, Posterior) else source
        require_fixed(model, "KalmanFilter")
        self._space = space = ParameterSpace(model)
        if not _takes(space.general):
            raise ModelError(
                "KalmanFilter is for yield curves, regimes and hidden states that are linear and "
                f"normal, with no derived columns: for {type(model).__name__}, use "
                "AuxiliaryFilter (--method auxiliary)"
            )
        if maturities is not None:
            raise InputError(f"maturities are for a yield curve, not {type(model).__name__}")
        self.substeps = whole_number("substeps", substeps)
        timeline = timeline_for(model, clock, skip_stale)
        super().__init__(timeline, columns_for(space, columns, 0, None))
        self._settings = {"model": model, "substeps": substeps, "clock": clock}
        self._settings |= {"columns": self.columns, "skip_stale": skip_stale}
        self._dynamics, self._entropy = space.general, int(keys_from(seed, 1)[0][0])
        self._steps = Steps.room(1, self._dynamics.sides)
        self._recursion = Recursion(space, self._steps)
        self._vols = np.zeros((self._dynamics.regimes, 1))
        now = self._dynamics.under(Conditions.of(self._steps.after, self._steps.after))
        origin = [0.0] * now.size
        vols = [now.in_regime(i).volatility(origin) for i in range(now.regimes)]
        self._find_vols = Loop(*write_rows(self._vols, vols))
        self._belief: Belief | None = None
        # The last row with a value, and the regular steps since.
        self._last_value, self._last_sides, self._waited = math.nan, Sides(), 0
        if isinstance(source, Posterior):
            self.run(source.data)
            self.log_evidence = 0.0

    def forecast(self, horizon: float, paths: int = 65_536) -> Forecast:
        """Volatility and the return `horizon` years on, from `paths` simulations."""
        if self._belief is None or math.isnan(self._last_value):
            raise InputError("a forecast starts from an observation, and the filter has none")
        cloud, random = self._sample, np.random.default_rng([self._entropy, self._row.number])
        weights, means, covariances, _ = self._belief
        places = (np.arange(cloud.size) + random.random()) / cloud.size * weights.sum()
        parts = np.minimum(np.searchsorted(np.cumsum(weights), places), len(weights) - 1)
        sizes, axes = np.linalg.eigh(covariances)
        shocks = np.sqrt(np.abs(sizes))[parts] * random.standard_normal(means[parts].shape)
        cloud.states[:] = (means[parts] + np.einsum("pij,pj->pi", axes[parts], shocks)).T
        cloud.regimes[:] = parts % self._dynamics.regimes
        cloud.sides.show(self._last_sides)
        cloud.sides.arrive()
        regular, seed = regular_step(self.clock, self._row, horizon), int(random.integers(2**63))
        return simulate_forecast(
            cloud, self._last_value, horizon, regular, self.substeps, paths, seed
        )

    @cached_property
    def _sample(self) -> Cloud:
        return Cloud(self._space, 16_384, keys_from(0, 1))

    def _advance(self, row: Row) -> dict[str, float]:
        steps, exact, belief = self._steps, not self._dynamics.measured, self._belief
        started, before = not math.isnan(self._last_value), self._last_sides
        waited = self._waited + row.pieces * (row.gap > 0)
        steps.after[:, 0], steps.opens[0], steps.dt[0], count = row.sides.numbers, 0.0, 0.0, 1
        if belief is None or (exact and not started) or waited > LONGEST_GAP:
            if started:
                warn_of_restart(row)
            steps.opens[0], waited, started, before = 1.0, 0, False, row.sides
        elif row.gap:
            count = row.pieces * steps_across(self._dynamics, row.gap / row.pieces, self.substeps)
            steps.dt[0] = row.gap / count
        elif exact and not waited:
            if row.value != self._last_value and row.value == row.value:
                warn_of_tie()
            return self._report(belief, 0.0, math.nan)
        steps.before[:, 0] = before.numbers
        for left in reversed(range(count)):
            steps.values[0] = math.nan if left else row.value
            belief = self._recursion(belief)
        assert belief is not None
        values = self._report(belief, *self._recursion.scores[:, 0].tolist())
        if not math.isfinite(values["vol"] + values["loglik"] + belief.means.sum()):
            raise ModelError(f"at {show(row.time)}, {self.model!r} gave a value that is not finite")
        self._belief, self._waited = belief, waited
        if row.value == row.value or not started:
            self._last_value, self._last_sides, self._waited = row.value, row.sides, 0
        return values

    def _report(self, belief: Belief, loglik: float, pit: float) -> dict[str, float]:
        dynamics = self._dynamics
        self._find_vols()
        chances = belief.weights.reshape(-1, dynamics.regimes).sum(axis=0).tolist()
        pairs = sorted(zip(self._vols[:, 0].tolist(), chances, strict=True))
        vol = sum(x * chance for x, chance in pairs)
        values = dict.fromkeys(["jump_prob", *jump_sizes(dynamics)], 0.0)
        values |= {"vol": vol, "vol_sd": math.sqrt(sum(p * (x - vol) ** 2 for x, p in pairs))}
        values |= {"vol_lo": _tail(pairs), "vol_hi": _tail(pairs[::-1])}
        values |= {f"regime{i}_prob": min(x, 1.0) for i, x in enumerate(chances, 1)}
        for i in dynamics.latent:
            name, mean = self.model.states[i], belief.means.item(0, i)
            sd = math.sqrt(abs(belief.covariances.item(0, i, i)))
            values |= {name: mean, f"{name}_sd": sd}
            values |= {f"{name}_lo": mean - _REACH * sd, f"{name}_hi": mean + _REACH * sd}
        return values | {"loglik": loglik, "pit": pit, "ess": math.nan}

    def _memory(self) -> Any:
        return {
            "entropy": self._entropy,
            "belief": self._belief,
            "last_value": self._last_value,
            "last_sides": self._last_sides,
            "waited": self._waited,
        }

    def _recall(self, memory: Any) -> None:
        self._entropy, self._belief = memory["entropy"], memory["belief"]
        self._last_value, self._last_sides = memory["last_value"], memory["last_sides"]
        self._waited = memory["waited"]


def has_exact_engine(model: Model) -> bool:
    # Trades are rounded and misprinted, which only the particle filters allow for.
    return _takes(ParameterSpace(model).general) and not isinstance(model, Noisy)


def _takes(dynamics: Dynamics) -> bool:
    state = [symbol(name) for name in dynamics.model.states]
    return has_exact_filter(dynamics) and not dynamics.derived(state)


def _tail(pairs: list[tuple[float, float]]) -> float:
    """The first value at which the chances so far reach the tail's."""
    reached = np.cumsum([chance for _, chance in pairs])
    return pairs[min(int(np.searchsorted(reached, TAIL)), len(pairs) - 1)][0]
