"""Normals in opposite pairs, for particles: half the cost, and no more variance.

Each particle's noise is still normal and independent of the past, which is all that the
unbiasedness of a particle filter needs.
"""

from collections.abc import Callable

import numpy as np

from seqdiff.compiler.expression import Real, walk
from seqdiff.compiler.loop import Array, Loop, read, write
from seqdiff.compiler.noise import Key, Noise
from seqdiff.compiler.program import Effect


class PairedNoise(Noise):
    """Noise for one loop over `size` lanes. `compile` puts the drawing in front of the loop."""

    def __init__(self, key: Key, size: int) -> None:
        super().__init__(key)
        self._size = size
        self._buffers: dict[Real, Array] = {}

    def normal(self) -> Real:
        halves = np.zeros((2, (self._size + 1) // 2))
        normal = read(halves.reshape(-1)[: self._size])
        self._buffers[normal] = halves
        return normal

    def compile(self, effects: list[Effect]) -> Callable[[], None]:
        use, used = Loop(*effects), set(walk(effect.value for effect in effects))
        drawn = []
        for normal, (upper, lower) in self._buffers.items():
            if normal in used:
                fresh = super().normal()
                drawn += [write(upper, fresh), write(lower, -fresh)]
        if not drawn:
            return use
        draw = Loop(*drawn)

        def draw_and_use() -> None:
            draw()
            use()

        return draw_and_use
