"""Parameter learning with sufficient statistics (Storvik, 2002), refreshed by MCMC."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from seqdiff.clocks import Clock
from seqdiff.compiler.loop import Array
from seqdiff.errors import InputError, ModelError
from seqdiff.filters.learner import DEFAULT_WINDOW, Learner
from seqdiff.filters.learning_cloud import Draws
from seqdiff.models.contract import Model
from seqdiff.rows.timeline import Row
from seqdiff.smoothing.posterior import Posterior

_REFRESH_BELOW, _DOUBT_BELOW, _TRUST_ABOVE = 50, 10, 20


class _Progress(NamedTuple):
    threshold: float
    rows_since: int = 0


class StorvikFilter(Learner):
    """Learns the parameters that are not fixed, along with the states.

    Each particle carries the sufficient statistics of its path, and draws its parameters from them
    at every row. Resampling leaves ever fewer ancestors, and intervals that are too narrow. So when
    their effective number, the column `ancestors`, falls below 50, fresh particles are drawn by
    the batch sampler.

    Args:
        model: a model, or a `Posterior` to go on from.
        order: "resample-first" is particle learning (Carvalho and others, 2010). "storvik" moves
            the particles first.
        refresh: False gives the plain algorithm.
        window: the most intervals that a refresh looks back on. Older rows are then forgotten.
        memory: forget the past over about this many rows, for parameters that drift.

    The other arguments are those of `AuxiliaryFilter`.

    >>> import seqdiff as sd
    >>> frame = sd.StorvikFilter(sd.models.GBM(), seed=1).run(sd.sample()["2017"])
    >>> round(float(frame["sigma"].iloc[-1]), 2)
    0.07
    """

    method = "storvik"
    _health_column = "ancestors"

    def __init__(
        self,
        model: Model | Posterior,
        particles: int = 4096,
        substeps: int | None = None,
        seed: int | None = None,
        *,
        dt: float | None = None,
        clock: Clock | None = None,
        order: Literal["resample-first", "storvik"] = "resample-first",
        refresh: bool = True,
        window: int = DEFAULT_WINDOW,
        memory: int | None = None,
        resampling: str = "systematic",
        ess_threshold: float = 0.5,
        columns: Iterable[str] | None = None,
        skip_stale: bool = True,
    ) -> None:
        if order not in ("resample-first", "storvik"):
            raise InputError(f'order must be "resample-first" or "storvik", not {order!r}')
        self._resamples_first, self._refreshes = order == "resample-first", refresh
        self._set_up(
            model, particles, substeps, seed, dt, clock, resampling, ess_threshold, columns,
            0, skip_stale,
        )  # fmt: skip
        self._set_window(window, memory)
        self._settings |= {"order": order, "refresh": refresh}
        self._progress = _Progress(min(_REFRESH_BELOW, self.particles / 4))
        statistics = self._conjugate.statistics
        if statistics.entangled and not refresh:
            names = ", ".join(statistics.space.names[i] for i in statistics.entangled)
            raise ModelError(
                f"no sufficient statistic exists for {names}: fix it, or keep refresh on"
            )
        # With nothing hidden, every particle has the same statistics, whoever its ancestor was.
        dynamics = self._dynamics
        hidden = dynamics.latent or dynamics.has_jumps or dynamics.has_regimes
        self._degenerates = bool(hidden or statistics.entangled)
        self._degenerates |= self.substeps > 1 and not dynamics.exact_in_one_step
        if isinstance(model, Posterior):
            self._catch_up(model)

    def _renew(self, row: Row, added: int) -> bool:
        if row.value != row.value:
            return False
        cloud = self._cloud
        threshold, rows_since = self._progress
        self._progress = _Progress(threshold, rows_since + 1)
        # Discounting only imitates a window, so it is not left to run for long.
        due = self._discount < 1 and rows_since > self._longest / 2
        if self._refreshes and self._can_refresh(row) and (due or cloud.ancestors() < threshold):
            # The old particles still count, unless they remember rows that the window has dropped.
            self._refresh(keep_old=len(self._window.dt) < self._longest)
            cloud.draw_params()
            return True
        if self._discount < 1:
            cloud.totals *= self._discount
        cloud.draw_params()
        return False

    def _refresh(self, guesses: Array | None = None, keep_old: bool = False) -> Draws:
        draws = super()._refresh(guesses, keep_old)
        # Where the sampler mixes badly, asking again at once would only spend time.
        self._progress = _Progress(min(_REFRESH_BELOW, 0.7 * self._cloud.ancestors()))
        return draws

    def _health(self, row: Row) -> dict[str, float]:
        ancestors = self._cloud.ancestors()
        few = ancestors < (_TRUST_ABOVE if self._doubted else _DOUBT_BELOW) and self._degenerates
        mend = "use more particles, or sd.smooth" if self._refreshes else "turn refresh on"
        self._doubt(row, few, f"the particles have {ancestors:.1f} effective ancestors; {mend}")
        return {"ancestors": ancestors}
