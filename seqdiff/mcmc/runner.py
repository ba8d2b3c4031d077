"""Advances chains in threads. Compiled loops release the interpreter, so they run at once."""

from collections.abc import Callable
from concurrent.futures import Executor

from seqdiff.mcmc.path import Path

# Sweeps between reports of progress, which is also how long an interrupt may wait.
_BATCH = 25
# With fewer numbers than this to move, a sweep spends its time in Python.
_SHORT = 4000
_MOST_SIDE_BY_SIDE = 4


def teams_for(chains: int, steps: int, moving: int) -> list[int]:
    """How many chains share each path. On a short one they share the cost of Python too."""
    size = _MOST_SIDE_BY_SIDE if steps * (1 + moving) <= _SHORT else 1
    return [min(size, chains - first) for first in range(0, chains, size)]


def threads_for(path: Path, most: int) -> int:
    """On a short path, threads only get in each other's way."""
    work = path.groups * path.nodes * path.substeps * (1 + len(path.moving))
    return most if work > _SHORT else 1


class Runner:
    """`count` is told of each batch of sweeps that all the chains have taken."""

    def __init__(
        self, pool: Executor, chains: int, count: Callable[[int], None] = lambda _: None
    ) -> None:
        self._pool, self._chains, self._count = pool, chains, count

    def __call__(self, advance: Callable[[int, int], None], steps: int) -> None:
        def take(chain: int, batch: range) -> None:
            for step in batch:
                advance(chain, step)

        for first in range(0, steps, _BATCH):
            batch = range(first, min(first + _BATCH, steps))
            list(self._pool.map(take, range(self._chains), [batch] * self._chains))
            self._count(len(batch))
