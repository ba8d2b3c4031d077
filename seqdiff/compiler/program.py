"""What a loop does, apart from where its arrays lie: the unit that is compiled and cached."""

import hashlib
import marshal
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seqdiff.compiler.expression import Expr, walk

ENTRY = "loop"
# Lanes in a vector. Sums are always taken in this many parts, and so round alike in any loop.
WIDTH = 8
# In machine operations, roughly.
_SHORT = 200
_COSTS = {"exp": 25, "log": 35, "normal_quantile": 50, "repeat": 100}


class Effect(NamedTuple):
    """A value stored in each lane, or summed or maximised over each group's lanes."""

    action: Literal["write", "total", "peak"]
    target: NDArray[np.float64]
    value: Expr


class Program:
    """A list of effects, with a slot for each array that they touch.

    A short one over `many_lanes` takes two vectors at a time, so that its steps overlap.
    """

    def __init__(self, effects: Sequence[Effect], many_lanes: bool = False) -> None:
        self.effects = effects
        self.nodes = walk(effect.value for effect in effects)
        self.width = WIDTH
        if many_lanes and sum(_COSTS.get(x.op, 1) for x in self.nodes if not x.shared) <= _SHORT:
            self.width *= 2
        reads = [x for x in self.nodes if x.op == "read"]
        self.draws = sorted((x for x in self.nodes if x.op == "counter"), key=lambda x: x.detail[1])
        keys = list({id(x.detail[0]): x.detail[0] for x in self.draws}.values())
        if len(keys) > 1:
            raise ValueError("one loop draws from one generator")
        self.key: NDArray[np.uint64] | None = keys[0] if keys else None
        self.arrays: list[NDArray[Any]] = [effect.target for effect in effects]
        self.slots = {x: len(effects) + i for i, x in enumerate(reads)}
        self.arrays += [x.detail for x in reads] + keys

    def fingerprint(self) -> str:
        """A digest of every operation. It is the formula itself, so it cannot go stale."""
        numbers = {x: i for i, x in enumerate(self.nodes)}
        ranks = {x: i for i, x in enumerate(self.draws)}
        words: list[object] = [self.width, *((x.action, numbers[x.value]) for x in self.effects)]
        for x in self.nodes:
            detail = x.detail if x.op in ("constant", "result") else ranks.get(x)
            words += (x.op, x.kind, x.varies, detail, *map(numbers.__getitem__, x.args))
        # Version 2 writes each value out in full, however the objects happen to be shared.
        return hashlib.sha256(marshal.dumps(words, 2)).hexdigest()
