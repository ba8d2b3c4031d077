"""Noise that is spread over a cloud more evenly than chance would spread it.

Each particle's noise still has its law and is independent of the past, which is all that the
unbiasedness of a particle filter needs.
"""

import math
from abc import ABC, abstractmethod
from itertools import count

import numpy as np

from seqdiff.compiler.elementary import rounded
from seqdiff.compiler.expression import Expr, Real, maximum, minimum, walk
from seqdiff.compiler.loop import Array, Loop, Native, aligned_zeros, read, write, write_rows
from seqdiff.compiler.noise import Key, Noise
from seqdiff.compiler.program import Effect
from seqdiff.compiler.special import normal_quantile
from seqdiff.compiler.split import blocks_of, in_turn


class CloudNoise(Noise, ABC):
    """Noise for one pass over `size` lanes, which may need a loop of its own in front."""

    def __init__(self, key: Key, size: int) -> None:
        super().__init__(key)
        self._size = size

    def compile(self, *passes: list[Effect] | Native) -> Native:
        """Code that draws the noise, then runs each list of effects, or kernel, in turn."""
        used = set(walk(x.value for each in passes if isinstance(each, list) for x in each))
        loops = [
            Loop(*each, many_lanes=True) if isinstance(each, list) else each
            for each in (self._drawn(used), *passes)
            if each
        ]
        return in_turn(loops, self._size)

    @abstractmethod
    def _drawn(self, used: set[Expr]) -> list[Effect]:
        """What must be drawn beforehand for formulas that hold these nodes."""


class PairedNoise(CloudNoise):
    """Normals in opposite pairs, at half the cost."""

    def __init__(self, key: Key, size: int) -> None:
        super().__init__(key, size)
        self._buffers: dict[Real, Array] = {}

    def normal(self) -> Real:
        blocks, length = blocks_of(self._size)
        buffer = aligned_zeros(blocks, length)
        normal = read(buffer.reshape(-1)[: self._size])
        self._buffers[normal] = buffer.reshape(blocks, 4, -1).swapaxes(0, 1)
        return normal

    def _drawn(self, used: set[Expr]) -> list[Effect]:
        effects = []
        for normal, quarters in self._buffers.items():
            if normal in used:
                x, y = self.two_normals()
                effects += write_rows(quarters, (x, y, -x, -y))
        return effects


class EvenNoise(CloudNoise):
    """A randomly shifted Kronecker sequence, for particles that lie in the order of their state.

    Neighbours then get noise that differs as widely as it can (Gerber and Chopin, 2015).
    """

    def __init__(self, key: Key, size: int) -> None:
        super().__init__(key, size)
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

    def _drawn(self, used: set[Expr]) -> list[Effect]:
        draws = sorted((x for key, x in self._draws.items() if key in used), key=lambda x: not x[0])
        primes = (n for n in count(2) if all(n % k for k in range(2, n)) and n != 5)
        shifts = []
        for i, (_, (step, shift)) in enumerate(draws):
            # The golden ratio is the most even step, and goes to the first normal.
            step[0] = math.sqrt(next(primes)) % 1 if i else (math.sqrt(5) - 1) / 2
            shifts.append(write(shift, super().uniform()))
        return shifts
