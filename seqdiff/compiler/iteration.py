"""Loops inside a formula, which each lane leaves when it is done."""

from collections.abc import Callable, Sequence

from seqdiff.compiler.expression import Expr, Real, constant, node, where


def repeat(
    start: Sequence[Real], going: Callable[..., Real], advance: Callable[..., Sequence[Real]]
) -> list[Real]:
    """Each lane's result of `while going(*values): values = advance(*values)`."""
    scope = object()
    first = [constant(value) for value in start]
    carried = [Expr("carried", kind=x.kind, detail=(scope, i)) for i, x in enumerate(first)]
    parts = (*first, *carried, *advance(*carried), going(*carried))
    block = node("repeat", *parts, detail=scope)
    return [node("result", block, kind=x.kind, detail=i) for i, x in enumerate(first)]


def newton(change: Callable[[Real], Real], start: Real) -> Real:
    """The root that Newton's steps `change(x)` lead to.

    The search is hidden from derivatives. One more step from the root has the right ones.
    """

    def advance(x: Real, _: Real, count: Real) -> tuple[Real, Real, Real]:
        return x + change(x), abs(change(x)), count + 1

    def going(x: Real, moved: Real, count: Real) -> Real:
        return (moved > 1e-7) & (count < 60)

    state = advance(start, 0.0, 0.0)
    while not isinstance(state[0], Expr) and going(*state):
        state = advance(*state)
    x = state[0]
    if isinstance(x, Expr):
        x = node("opaque", repeat((start, 1.0, 0.0), going, advance)[0])
    return x + change(x)


def when(condition: Real, rare: Callable[[Real], Real], argument: Real, otherwise: Real) -> Real:
    """`where(condition, rare(argument), otherwise)`, paying for `rare` only where it is needed."""
    if not isinstance(condition, Expr):
        return rare(argument) if condition else otherwise
    start = (where(condition, argument, otherwise), condition)
    return repeat(start, lambda _, due: due, lambda value, _: (rare(value), False))[0]
