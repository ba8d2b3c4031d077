"""A Markov chain in continuous time. In formulas a regime is a number counted from 0."""

from seqdiff.compiler.expression import Real, where
from seqdiff.compiler.matrices import Matrix, Vector, add_up, combined, diagonal, gram, transposed

# Enough for a thousand expected switches in one step.
_SQUARINGS = 14


def chosen(regime: Real, values: Vector) -> Real:
    result = values[-1]
    for number in reversed(range(len(values) - 1)):
        result = where(regime < number + 0.5, values[number], result)
    return result


def drawn(chances: Vector, uniform: Real) -> Real:
    return add_up(1.0 * (add_up(chances[:count]) < uniform) for count in range(1, len(chances)))


def switch_chances(rates: Matrix, dt: Real) -> Matrix:
    """The exponential of the generator. The identity is kept apart, so short steps keep digits."""
    leaving = diagonal([add_up(row) for row in rates])
    small = combined((dt / 2**_SQUARINGS, rates), (-dt / 2**_SQUARINGS, leaving))
    change = small
    for order in (4, 3, 2):
        change = combined((1.0, small), (1 / order, gram(small, transposed(change))))
    for _ in range(_SQUARINGS):
        change = combined((2.0, change), (1.0, gram(change, transposed(change))))
    return combined((1.0, change), (1.0, diagonal([1.0] * len(rates))))


def long_run_shares(rates: Matrix) -> list[Real]:
    """By state reduction, which never subtracts (Grassmann, Taksar and Heyman, 1985)."""
    rows = [list(row) for row in rates]
    for last in reversed(range(1, len(rows))):
        leaving = add_up(rows[last][:last]) + 1e-50
        for i in range(last):
            rows[i][last] = rows[i][last] / leaving
            for j in range(last):
                rows[i][j] = rows[i][j] + rows[i][last] * rows[last][j]
    weights: list[Real] = [1.0]
    for last in range(1, len(rows)):
        weights.append(add_up(weight * rows[i][last] for i, weight in enumerate(weights)))
    return [weight / add_up(weights) for weight in weights]
