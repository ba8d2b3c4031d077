"""What a particle filter asks of the rule by which it learns its parameters."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from seqdiff.compiler.loop import Array
from seqdiff.rows.timeline import Row
from seqdiff.smoothing.posterior import Posterior


class LearningRule(ABC):
    """The filter scores each row with the particles' own parameters. The rule then renews them."""

    # The column that `health` fills, if there is one.
    health_column: str | None = None
    needs_pit = False

    def started(self) -> None:  # noqa: B027, since not every rule cares
        """The states have just been drawn from their initial law."""

    def learn(self, row: Row, shift: Array | None) -> bool:
        """Learn from a row that has been filtered. Returns whether the particles were replaced.

        An outlier comes as a row with no value, and with the `shift` that it gave to the levels.
        """
        return False

    def health(self, row: Row) -> float:
        """How far the parameters' intervals can be believed. It warns if they cannot."""
        raise NotImplementedError

    @abstractmethod
    def start_from(self, posterior: Posterior, rows: list[Row]) -> Row:
        """Put the cloud at one of the posterior's last `rows`, and return that row."""

    @abstractmethod
    def memory(self) -> dict[str, Any]: ...

    @abstractmethod
    def recall(self, memory: dict[str, Any]) -> None: ...


def draws_of(posterior: Posterior) -> Array:
    """A row for each learned parameter, and a column for each draw."""
    return np.array([posterior.draws[name].ravel() for name in posterior.model.priors])
