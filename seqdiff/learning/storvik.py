"""Parameter learning with sufficient statistics (Storvik, 2002).

See Johannes and Polson (2003), the end of section 6.2. Given its path, a particle's parameters
depend on the past only through statistics s_t. So each particle (x_t, s_t, theta) is taken on by

    1. x_t+1 ~ q(x_t+1 | x_t, y_t+1, theta), weighted and resampled     `auxiliary_step`, `sir_step`
    2. s_t+1 = s_t + S(x_t, x_t+1, y_t+1)                               `LearningCloud.accumulating`
    3. theta ~ p(theta | s_t+1), by one sweep from the last theta       `Storvik.learn`

Resampling first is particle learning (Carvalho, Johannes, Lopes and Polson, 2010). Either way the
statistics come to descend from few paths, and the intervals grow too narrow. So when the effective
number of ancestors is small, `Window` draws the particles afresh: a *refresh*. With `memory`, s is
also discounted at each row.
"""

from typing import Any, NamedTuple

from seqdiff.compiler.loop import Array
from seqdiff.errors import ModelError
from seqdiff.learning.rule import LearningRule, Outlier, draws_of
from seqdiff.learning.window import Window
from seqdiff.rows.timeline import Row
from seqdiff.smoothing.posterior import Posterior

# In effective ancestors.
_REFRESH_BELOW, _DOUBT_BELOW, _TRUST_ABOVE = 50, 10, 20


class RefreshSchedule(NamedTuple):
    """The next refresh comes at this many ancestors, and the last was this many rows ago."""

    threshold: float
    rows_since: int = 0


class Storvik(LearningRule):
    health_column = "ancestors"

    def __init__(self, window: Window, refreshes: bool) -> None:
        self.window, self._refreshes, cloud = window, refreshes, window.cloud
        self._schedule = RefreshSchedule(min(_REFRESH_BELOW, cloud.size / 4))
        inseparable, dynamics = cloud.conjugate.statistics.inseparable, cloud.space.general
        if inseparable and not refreshes:
            names = ", ".join(cloud.space.names[i] for i in inseparable)
            raise ModelError(
                f"no sufficient statistic exists for {names}: fix it, or keep refresh on"
            )
        # With nothing hidden, every particle has the same statistics, whoever its ancestor was.
        hidden = dynamics.latent or dynamics.has_jumps or dynamics.has_regimes
        has_substeps = window.substeps > 1 and not dynamics.exact_in_one_step
        self._degenerates = bool(hidden or inseparable or has_substeps)

    def learn(self, row: Row, outlier: Outlier | None, loglik: float) -> dict[str, float] | None:
        window, cloud = self.window, self.window.cloud
        window.add(row, outlier)
        if row.value != row.value:
            return None
        threshold, rows_since = self._schedule
        self._schedule = RefreshSchedule(threshold, rows_since + 1)
        # Discounting only imitates a window, so it is not left to run for long.
        is_overdue = window.discount < 1 and rows_since > window.longest / 2
        can_refresh = self._refreshes and window.can_refresh(row)
        if is_refreshed := can_refresh and (is_overdue or cloud.effective_ancestors() < threshold):
            # The old particles still count, unless they remember rows that the window has dropped.
            self._refresh(keep_old=len(window) < window.longest)
        elif window.discount < 1:
            cloud.totals *= window.discount
        cloud.draw_params()  # theta ~ p(theta | s)
        return {} if is_refreshed else None

    def health(self, row: Row) -> float:
        ancestors = self.window.cloud.effective_ancestors()
        are_few = ancestors < (_TRUST_ABOVE if self.window.doubt.is_raised else _DOUBT_BELOW)
        mend = "use more particles, or sd.smooth" if self._refreshes else "turn refresh on"
        cause = f"the particles have {ancestors:.1f} effective ancestors; {mend}"
        self.window.doubt.update(row, are_few and self._degenerates, cause)
        return ancestors

    def started(self, row: Row) -> None:
        self.window.note_origin()

    def start_from(self, posterior: Posterior, rows: list[Row]) -> Row:
        reached = self.window.fill(rows)
        self._refresh(draws_of(posterior))
        return reached

    def memory(self) -> dict[str, Any]:
        return self.window.memory() | {"progress": self._schedule}

    def recall(self, memory: dict[str, Any]) -> None:
        self.window.recall(memory)
        self._schedule = memory["progress"]

    def _refresh(self, guesses: Array | None = None, keep_old: bool = False) -> None:
        self.window.refresh(guesses, keep_old)
        # Where the sampler mixes badly, asking again at once would only spend time.
        reached = self.window.cloud.effective_ancestors()
        self._schedule = RefreshSchedule(min(_REFRESH_BELOW, 0.7 * reached))
