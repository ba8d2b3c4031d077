"""Advances chains in threads. Compiled loops release the interpreter, so they run at once."""

from collections.abc import Callable
from concurrent.futures import Executor

from seqdiff.kernels.mcmc.path import Path

# Sweeps between reports of progress, which is also how long an interrupt may wait.
_BATCH = 25


def threads_for(path: Path, most: int) -> int:
    """Short paths spend their time in Python, where threads only get in each other's way."""
    work = path.groups * path.nodes * path.substeps * (1 + len(path.moving))
    return most if work > 4000 else 1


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
