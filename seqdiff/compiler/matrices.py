"""Linear algebra on small matrices of formulas. Entries known to be zero cost nothing."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

from seqdiff.compiler.expression import Real, sqrt

Vector: TypeAlias = Sequence[Real]
Matrix: TypeAlias = Sequence[Vector]


def add_up(terms: Iterable[Real]) -> Real:
    total: Real = 0.0
    for term in terms:
        total = total + term
    return total


def dot(a: Vector, b: Vector) -> Real:
    """Over the length of the shorter, which suits triangular rows."""
    return add_up(x * y for x, y in zip(a, b, strict=False))


def plus(a: Vector, b: Vector, times: Real = 1.0) -> list[Real]:
    return [x + y * times for x, y in zip(a, b, strict=True)]


def transposed(matrix: Matrix) -> list[list[Real]]:
    return [list(column) for column in zip(*matrix, strict=True)]


def cholesky(matrix: Matrix) -> list[list[Real]]:
    size = len(matrix)
    root: list[list[Real]] = [[0.0] * size for _ in range(size)]
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i][j] - dot(root[i][:j], root[j][:j])
            root[i][j] = sqrt(rest) if i == j else rest / root[j][j]
    return root


def eliminated(matrix: Matrix, *vectors: Vector) -> list[tuple[Real, ...]]:
    """For each variable of a covariance: its variance given those before, and each vector's entry
    less what those explain. This is Cholesky's work with no roots."""
    rows = [[*row, *(vector[i] for vector in vectors)] for i, row in enumerate(matrix)]
    for i, pivot in enumerate(rows):
        for k in range(i + 1, len(rows)):
            rows[k] = plus(rows[k], pivot, -(rows[k][i] / pivot[i]))
    return [(row[i], *row[len(rows) :]) for i, row in enumerate(rows)]


def inverse_form(matrix: Matrix, left: Vector, right: Vector) -> Real:
    """`left` times the inverse of a covariance times `right`."""
    return add_up(a * b / variance for variance, a, b in eliminated(matrix, left, right))


def is_positive_definite(matrix: Matrix) -> Real:
    answer = True
    for (variance,) in eliminated(matrix):
        answer = answer & (variance > 0)
    return answer


def solve_lower(root: Matrix, vector: Vector) -> list[Real]:
    solution: list[Real] = []
    for row, value in zip(root, vector, strict=True):
        solution.append((value - dot(row, solution)) / row[len(solution)])
    return solution


def outer(a: Vector, b: Vector) -> list[list[Real]]:
    return [[x * y for y in b] for x in a]


def gram(rows: Matrix, others: Matrix | None = None) -> list[list[Real]]:
    """`rows` times the transpose of `others`, or of itself."""
    return [[dot(row, other) for other in others or rows] for row in rows]


def combined(*terms: tuple[Real, Matrix]) -> list[list[Real]]:
    """The sum of each number times its matrix."""
    size = range(len(terms[0][1]))
    return [[add_up(times * matrix[i][j] for times, matrix in terms) for j in size] for i in size]


def diagonal(entries: Vector) -> list[list[Real]]:
    return [[x if i == j else 0.0 for j in range(len(entries))] for i, x in enumerate(entries)]


def determinant(root: Matrix) -> Real:
    """Of a triangular matrix."""
    product: Real = 1.0
    for i, row in enumerate(root):
        product = product * row[i]
    return product


def solve_upper(root: Matrix, vector: Vector) -> list[Real]:
    """Solves with the transpose of a lower triangular matrix."""
    flipped = [column[::-1] for column in transposed(root)[::-1]]
    return solve_lower(flipped, vector[::-1])[::-1]
