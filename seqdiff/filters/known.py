"""Particle filters for known parameters (Johannes and Polson, 2003, section 6.1)."""

import math
from collections.abc import Iterable
from functools import cached_property
from itertools import takewhile

import numpy as np
from numpy.typing import ArrayLike

from seqdiff.clocks import Clock
from seqdiff.compiler.loop import Array
from seqdiff.errors import InputError
from seqdiff.filters.base import collapsed_below
from seqdiff.filters.particle import OUTLIER, ParticleFilter
from seqdiff.filters.stride import Rules, Stride
from seqdiff.kernels.resampling import systematic
from seqdiff.kernels.structure import can_integrate_level
from seqdiff.models.contract import Model, require_fixed
from seqdiff.rows.timeline import Row
from seqdiff.smoothing.posterior import Posterior


class _KnownParameters(ParticleFilter):
    def __init__(
        self,
        model: Model | Posterior,
        particles: int = 4096,
        substeps: int | None = None,
        seed: int | None = None,
        *,
        dt: float | None = None,
        clock: Clock | None = None,
        resampling: str = "auto",
        ess_threshold: float = 0.5,
        columns: Iterable[str] | None = None,
        smooth_lag: int = 0,
        skip_stale: bool = True,
    ) -> None:
        """Set the filter up. It has seen no data yet, unless it goes on from a posterior.

        Args:
            model: with every parameter fixed; or a `Posterior`, to go on at its means.
            particles: the error of an estimate falls with the root of this.
            substeps: Euler steps for each regular interval: 1, or as many as a posterior took.
            seed: the same seed and data give the same output, bit for bit.
            dt: makes every row one step of this many years.
            clock: turns stamps into years. With neither this nor `dt`, one is inferred.
            resampling: "systematic", "stratified", "residual" or "multinomial"; "tails", which
                keeps more particles in the tails; or, for `AuxiliaryFilter`, "ordered", which also
                sorts them at every step. "auto" takes the last two where they pay.
            ess_threshold: resample when the effective share of particles falls below this.
            columns: the columns wanted, when the rest are not worth their time.
            smooth_lag: also estimate the row this many back: `lagged_vol` and `lagged_jump_prob`.
            skip_stale: treat a value that repeats too often as missing, when volatility is latent.
        """
        self._set_up(
            model, particles, substeps, seed, dt, clock, resampling, ess_threshold, columns,
            smooth_lag, skip_stale,
        )  # fmt: skip
        dynamics = self._dynamics
        self._can_stride = (
            (self.substeps == 1 or dynamics.exact_in_one_step)
            and dynamics.linear_signal
            and self._scheme is systematic
            and not (dynamics.sides or dynamics.has_transition or self._lags)
        )
        if isinstance(model, Posterior):
            self.run(model.data)
            self.log_evidence = 0.0

    def _model_from(self, source: Model | Posterior) -> Model:
        model = source.mean_model() if isinstance(source, Posterior) else source
        require_fixed(model, type(self).__name__, ". StorvikFilter learns them")
        return model

    def _resampling_for(self, asked: str, smooth_lag: int) -> str:
        dynamics, best = self._dynamics, "ordered" if self._resamples_first else "tails"
        has_tails = bool(dynamics.latent) and not can_integrate_level(dynamics)
        if asked == "auto":
            pays = len(dynamics.latent) == 1 and not (smooth_lag or dynamics.has_regimes)
            return best if has_tails and pays else "systematic"
        if asked == "ordered" != best:
            raise InputError('resampling="ordered" is for AuxiliaryFilter')
        if asked in ("tails", "ordered") and not has_tails:
            raise InputError(f"{dynamics.name} has no drawn state for {asked!r} to go by")
        return asked

    def _advance(self, row: Row) -> dict[str, float]:
        if self._is_at_a_value() and self._is_one_step(row) and (values := self._stride.one(row)):
            self._last_value = row.value
            return values
        return super()._advance(row)

    def _take_all(self, rows: list[Row]) -> ArrayLike:
        # Rows within a day have their columns adjusted one at a time.
        if not self._can_stride or rows[-1].session is not None:
            return super()._take_all(rows)
        table, done = np.empty((len(rows), len(self.columns))), 0
        while done < len(rows):
            if self._is_at_a_value() and self._is_one_step(rows[done]):
                done += self._take_stretch(
                    [*takewhile(self._is_one_step, rows[done:])], table[done:]
                )
            if done < len(rows):
                table[done : done + 1] = super()._take_all(rows[done : done + 1])
                done += 1
        return table

    def _take_stretch(self, rows: list[Row], table: Array) -> int:
        """Fills in the table for as many of the rows as the stride takes, and says how many."""
        found, names = self._stride.many(rows), self._stride.names
        if count := len(found):
            table[:count] = found[:, [names.index(name) for name in self.columns]]
            self._row, self._last_value = rows[count - 1], rows[count - 1].value
            for loglik in found[:, names.index("loglik")].tolist():
                self.log_evidence += loglik
        return count

    def _is_at_a_value(self) -> bool:
        return self._can_stride and self._departure is None and not math.isnan(self._last_value)

    def _is_one_step(self, row: Row) -> bool:
        """Whether a single stable step leads to a value."""
        stable = row.gap > 0 and self._dynamics.reversion * row.gap <= 1
        return stable and row.value == row.value and row.pieces == 1

    @cached_property
    def _stride(self) -> Stride:
        rules = Rules(
            OUTLIER, collapsed_below(self.particles), self._least_ess, self._resamples_first
        )
        return Stride(self._cloud, self._summary, self._keys, rules, self._needs_pit)


class SIRFilter(_KnownParameters):
    """Move, weight, then resample (Gordon, Salmond and Smith, 1993), with guided proposals.

    >>> import seqdiff as sd
    >>> model = sd.models.Merton(mu=0, sigma=0.2, lam=2, mu_j=0, sigma_j=0.05)
    >>> sd.SIRFilter(model, dt=1 / 252, seed=1).run([100, 101, 93]).jump_prob.round(2).tolist()
    [0.0, 0.0, 1.0]
    """

    method = "sir"
    _resamples_first = False


class AuxiliaryFilter(_KnownParameters):
    """Weight by the coming observation, resample, then move (Pitt and Shephard, 1999).

    With one step between observations it is fully adapted.

    >>> import seqdiff as sd
    >>> model = sd.models.LogSV(mu=0.05, kappa=6, theta=-3.8, sigma=3.5, rho=-0.7)
    >>> live = sd.AuxiliaryFilter(model, seed=1)
    >>> calm = live.update("2024-01-02", 100.0)
    >>> live.update("2024-01-03", 96.0).vol > 1.5 * calm.vol
    True
    """

    method = "auxiliary"
    _resamples_first = True
