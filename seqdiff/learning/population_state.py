"""What a population holds between two rows."""

from typing import Any, NamedTuple, Self

import numpy as np

from seqdiff.compiler.loop import Array
from seqdiff.learning.importance import ImportanceSampler


class Cohort(NamedTuple):
    """Vectors, as columns, whose filters have taken the rows up to `reached`.

    `points` are in coordinates in which the prior is standard normal. `totals` are log likelihoods,
    and `marks` has them as they were at row `first` and after each whole block of rows since.
    """

    points: Array
    params: Array
    first: int
    reached: int
    totals: Array
    marks: Array
    laws: Array | None = None

    @classmethod
    def at(cls, points: Array, params: Array, first: int, totals: Array) -> Self:
        return cls(points, params, first, first, totals, np.zeros((1, len(totals))))

    def fits(self, parameters: int, count: int, law_rows: int, block: int) -> bool:
        marks = 1 + (self.reached - self.first) // block
        return (
            self.points.shape == self.params.shape == (parameters, count)
            and (self.totals.shape, self.marks.shape) == ((count,), (marks, count))
            and self.first % block == 0
            and (self.laws is None or self.laws.shape == (law_rows, count))
        )


class PopulationState(NamedTuple):
    """All that a population is between two rows. Its arrays are never changed."""

    pool: Cohort
    # One for each generation, oldest first, and the log density of every vector under each.
    samplers: tuple[ImportanceSampler, ...]
    log_samplers: Array
    # The log of their sum over the prior, at each vector.
    log_mixture: Array
    # The posterior is given the rows from this one on.
    start: int = 0
    # The rung of the ladder of resolutions, and the rows at which it is next checked.
    rung: int = 0
    next_check: int = 32
    # Vectors that are replaying the past: a generation with its sampler, or else a check.
    replaying: Cohort | None = None
    sampler: ImportanceSampler | None = None
    probed: Any = None
    # The error that the last check found, if it was too large and could not be mended.
    error: float = 0.0
    # A column for each row that repeats a value: its number, and the most log likelihood it gives.
    limits: Array = np.zeros((2, 0))

    def is_sound(self) -> bool:
        """Whether it suits its filter is for the `Population` to say."""
        samplers = (*self.samplers, self.sampler) if self.sampler else self.samplers
        count = self.pool.totals.size
        return (
            (self.log_samplers.shape, self.log_mixture.shape)
            == ((len(self.samplers), count), (count,))
            and all(x.mean.shape == self.pool.points.shape[:1] for x in samplers)
            and self.limits.shape[:-1] == (2,)
            and bool((np.diff(self.limits[0]) > 0).all())
        )
