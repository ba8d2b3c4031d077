"""Noise that is spread over a cloud more evenly than chance would spread it.

Each particle's noise still has its law and is independent of the past, which is all that the
unbiasedness of a particle filter needs.
"""

import math
from collections.abc import Callable
from itertools import count

import numpy as np

from seqdiff.compiler.elementary import rounded
from seqdiff.compiler.expression import Real, maximum, minimum, walk
from seqdiff.compiler.loop import Array, Loop, read, write
from seqdiff.compiler.noise import Key, Noise
from seqdiff.compiler.program import Effect
from seqdiff.compiler.special import normal_quantile


class PairedNoise(Noise):
    """Normals in opposite pairs, at half the cost, for one loop over `size` lanes.

    `compile` puts the drawing in front of the loop.
    """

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
        used, drawn = set(walk(effect.value for effect in effects)), []
        for normal, (upper, lower) in self._buffers.items():
            if normal in used:
                fresh = super().normal()
                drawn += [write(upper, fresh), write(lower, -fresh)]
        return _in_turn(drawn, effects)


class EvenNoise(Noise):
    """A randomly shifted Kronecker sequence, for particles that lie in the order of their state.

    Neighbours then get noise that differs as widely as it can (Gerber and Chopin, 2015).
    """

    def __init__(self, key: Key, size: int) -> None:
        super().__init__(key)
        self._numbers = read(np.arange(float(size)))
        # For each draw: whether it is for a normal, then its step and its shift.
        self._draws: dict[Real, tuple[bool, Array]] = {}

    def uniform(self) -> Real:
        return self._even(False)

    def normal(self) -> Real:
        return normal_quantile(self._even(True))

    def _even(self, is_normal: bool) -> Real:
        step, shift = terms = np.zeros((2, 1))
        turns = self._numbers * read(step) + read(shift)
        # Folding the circle takes the jump out of its ends (Hickernell, 2002).
        uniform = minimum(maximum(2 * abs(turns - rounded(turns)), 1e-15), 1 - 1e-15)
        self._draws[uniform] = is_normal, terms
        return uniform

    def compile(self, effects: list[Effect]) -> Callable[[], None]:
        used = set(walk(effect.value for effect in effects))
        draws = sorted((x for key, x in self._draws.items() if key in used), key=lambda x: not x[0])
        primes = (n for n in count(2) if all(n % k for k in range(2, n)) and n != 5)
        shifts = []
        for i, (_, (step, shift)) in enumerate(draws):
            # The golden ratio is the most even step, and goes to the first normal.
            step[0] = math.sqrt(next(primes)) % 1 if i else (math.sqrt(5) - 1) / 2
            shifts.append(write(shift, super().uniform()))
        return _in_turn(shifts, effects)


def _in_turn(first: list[Effect], then: list[Effect]) -> Callable[[], None]:
    use = Loop(*then)
    if not first:
        return use
    draw = Loop(*first)

    def draw_and_use() -> None:
        draw()
        use()

    return draw_and_use
