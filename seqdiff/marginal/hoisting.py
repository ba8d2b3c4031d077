"""Takes out of a loop what is the same in all its groups."""

from seqdiff.compiler.expression import Expr, Real, node, rewrite
from seqdiff.compiler.loop import aligned_zeros, read, write
from seqdiff.compiler.program import Effect


def hoisted(effects: list[Effect], lanes: int) -> tuple[list[Effect], list[Effect]]:
    """A pass to run first, and the effects that read its results."""
    first: list[Effect] = []
    differing: set[Expr] = set()
    stored: dict[Expr, Expr] = {}

    def from_memory(x: Expr) -> Expr:
        if x in differing or x.scopes or x.kind != "real" or x.op == "repeat" or not x.args:
            return x
        if x not in stored:
            first.append(write(row := aligned_zeros(1, lanes)[0], x))
            stored[x] = read(row)
        return stored[x]

    def rule(x: Expr) -> Real:
        if x.op == "read" and x.detail.ndim > 1:
            differing.add(x)
        elif not differing.isdisjoint(x.args):
            differing.add(x := node(x.op, *map(from_memory, x.args), kind=x.kind, detail=x.detail))
        return x

    values = rewrite([effect.value for effect in effects], rule)
    return first, [x._replace(value=value) for x, value in zip(effects, values, strict=True)]
