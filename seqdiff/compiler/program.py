"""What a loop does, apart from where its arrays lie: the unit that is compiled and cached."""

import hashlib
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seqdiff.compiler.expression import Expr, walk


class Effect(NamedTuple):
    """A value stored in each lane, or summed or maximised over each group's lanes."""

    action: Literal["write", "total", "peak"]
    target: NDArray[np.float64]
    value: Expr


class Program:
    """A list of effects, with a slot for each array that they touch."""

    def __init__(self, effects: Sequence[Effect]) -> None:
        self.effects = effects
        self.nodes = list(walk(effect.value for effect in effects))
        reads = [x for x in self.nodes if x.op == "read"]
        self.draws = sorted((x for x in self.nodes if x.op == "counter"), key=lambda x: x.detail[1])
        keys = list({id(x.detail[0]): x.detail[0] for x in self.draws}.values())
        if len(keys) > 1:
            raise ValueError("one loop draws from one generator")
        self.arrays: list[NDArray[Any]] = [effect.target for effect in effects]
        self.slots = {x: len(effects) + i for i, x in enumerate(reads)}
        self.arrays += [x.detail for x in reads] + keys

    def fingerprint(self) -> str:
        """A digest of every operation. It is the formula itself, so it cannot go stale."""
        numbers = {x: i for i, x in enumerate(self.nodes)}
        ranks = {x: i for i, x in enumerate(self.draws)}
        lines: list[object] = [(effect.action, numbers[effect.value]) for effect in self.effects]
        for x in self.nodes:
            detail = x.detail if x.op in ("constant", "result") else ranks.get(x)
            lines.append((x.op, x.kind, x.varies, detail, [numbers[arg] for arg in x.args]))
        return hashlib.sha256(repr(lines).encode()).hexdigest()
