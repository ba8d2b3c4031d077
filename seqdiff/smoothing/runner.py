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
    def __init__(
        self,
        pool: Executor,
        chains: int,
        planned: int,
        progress: Callable[[int, int], object] | None,
    ) -> None:
        self._pool, self._chains, self._progress = pool, chains, progress
        self._done, self._planned = 0, planned

    def __call__(self, advance: Callable[[int, int], None], steps: int) -> None:
        def take(chain: int, batch: range) -> None:
            for step in batch:
                advance(chain, step)

        self._planned = max(self._planned, self._done + steps)
        for first in range(0, steps, _BATCH):
            batch = range(first, min(first + _BATCH, steps))
            list(self._pool.map(take, range(self._chains), [batch] * self._chains))
            self._done += len(batch)
            if self._progress is not None:
                self._progress(self._done, self._planned)
