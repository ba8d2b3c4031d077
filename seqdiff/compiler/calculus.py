"""Derivatives of recorded formulas."""

from collections.abc import Callable, Sequence

from seqdiff.compiler.expression import (
    Expr,
    Real,
    TraceError,
    depends_on,
    plain,
    substitute,
    symbol,
    walk,
    where,
)


def gradient(formula: Real, inputs: Sequence[Expr]) -> list[Real]:
    """The derivative of `formula` in each of `inputs`, by reverse accumulation."""
    active = set(inputs)
    order = []
    for current in walk([formula], known=frozenset(inputs)):
        passes = current.kind == "real" and current.op != "opaque"
        if passes and any(arg in active for arg in current.args):
            active.add(current)
            order.append(current)
    slopes: dict[Expr, Real] = {formula: 1.0} if isinstance(formula, Expr) else {}
    for current in reversed(order):
        if current not in slopes:
            continue
        for arg, slope in zip(current.args, _pull_back(current, slopes[current]), strict=True):
            if arg in active:
                slopes[arg] = slopes.get(arg, 0.0) + slope
    return [slopes.get(x, 0.0) for x in inputs]


def is_affine(formulas: Sequence[Real], inputs: Sequence[Expr]) -> bool:
    """A step has no slope to give it away, so comparisons are looked for too."""
    slopes = [slope for formula in formulas for slope in gradient(formula, inputs)]
    return not depends_on([*slopes, *(x for x in walk(formulas) if x.kind == "flag")], inputs)


def gradient_at(function: Callable[[list[Real]], Real], point: Sequence[Real]) -> list[Real]:
    """The gradient of `function` at a point whose coordinates may be any formulas."""
    inputs = [symbol(f"input {i}") for i in range(len(point))]
    return substitute(gradient(function(inputs), inputs), dict(zip(inputs, point, strict=True)))


def _pull_back(result: Expr, slope: Real) -> tuple[Real, ...]:
    args = [plain(arg) for arg in result.args]
    match result.op:
        case "add":
            return slope, slope
        case "neg":
            return (-slope,)
        case "mul":
            return slope * args[1], slope * args[0]
        case "div":
            return slope / args[1], -(slope / args[1]) * result
        case "exp":
            return (slope * result,)
        case "log":
            return (slope / args[0],)
        case "sqrt":
            return (0.5 * slope / result,)
        case "abs":
            return (where(args[0] < 0, -slope, slope),)
        case "where":
            return 0.0, where(args[0], slope, 0.0), where(args[0], 0.0, slope)
    raise TraceError(f"cannot differentiate {result.op}")
