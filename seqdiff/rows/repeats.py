"""Why a series repeats its last value: a quote gone stale, or rounding to a coarse grid.

Rounding that often leaves a value unchanged also makes many of its moves exactly one tick, and a
stale quote does not. Rounded repeats are kept: without them, each move would be dated to the row
at which it crossed a line of the grid, and the volatility would come out higher still.
"""

import math

from seqdiff.errors import warn

MOVES_REMEMBERED = 40
_ROWS_REMEMBERED = 100
_MEMORY = (1 << _ROWS_REMEMBERED) - 1
# A repeat needs explaining when it is the fifth in a row, or the twentieth in the rows remembered.
_RUN, _OFTEN = (1 << 5) - 1, 20
# Where a share q of the moves are one tick, rounding gives under q / (1 - q) repeats for each move,
# even with heavy tails. This factor allows for chance.
_ALLOWANCE = 1.5
_UNLIKELY_RUN = 1e-4
# Rounding adds a sixth of a squared tick to each squared move. From this share on, it matters.
_NOTABLE_SHARE = 0.1


def with_repeat(repeats: int, repeated: bool) -> int:
    """One bit for each of the last rows, the latest lowest."""
    return (repeats << 1 | repeated) & _MEMORY


def with_move(moves: tuple[float, ...], move: float) -> tuple[float, ...]:
    """The last changes that were neither zero nor NaN, the latest first."""
    return (move, *moves[: MOVES_REMEMBERED - 1]) if abs(move) > 0 else moves


def shift_of_repeat(repeats: int, moves: tuple[float, ...], observed: float, skips: bool) -> float:
    """NaN for a stale repeat, if the caller `skips` those. Otherwise, how far to shift the value.

    A move of exactly zero would draw a latent volatility towards zero without limit, and rounding
    hides a move of about a quarter of a tick. So every other rounded repeat is shifted by that.
    """
    count = repeats.bit_count()
    if not (repeats & 1 and (repeats & _RUN == _RUN or count >= _OFTEN)):
        return 0.0
    tick, share = _grid(moves, observed)
    chance = _ALLOWANCE * share / (1 - share + _ALLOWANCE * share)
    run = (repeats ^ (repeats + 1)).bit_length() - 1
    if count <= chance * _ROWS_REMEMBERED and chance**run > _UNLIKELY_RUN:
        if tick**2 / 6 > _NOTABLE_SHARE * (1 - chance) * sum(x * x for x in moves) / len(moves):
            warn(
                "the values are rounded to a grid that is coarse beside their moves, and the "
                "rounding will be taken for volatility: give more digits or rows further apart, "
                "or for a price use sd.models.with_noise(model) (--noise on)"
            )
        return math.copysign(tick / 4, -moves[0]) * (run % 2)
    if skips:
        cause = "stale quotes" if moves else "stale quotes, or rounding that no move has shown yet,"
        warn(
            "the series repeats its last value too often for a diffusion, so the repeats are taken "
            f"as {cause} and treated as missing (skip_stale=False or --keep-stale uses them)"
        )
    return math.nan if skips else 0.0


def _grid(moves: tuple[float, ...], observed: float) -> tuple[float, float]:
    """The tick, and the share of the moves that are one. A few odd prints may be smaller."""
    if not moves:
        return 0.0, 0.0
    sizes = sorted(map(abs, moves))
    tick = sizes[len(sizes) // 8]
    # Single precision and adjustments for dividends blur a grid a little.
    ones = sum(abs(size - tick) < 0.05 * tick for size in sizes)
    if ones == 1 and not abs((observed / tick + 0.5) % 1 - 0.5) < 1e-6:
        return 0.0, 0.0
    return tick, ones / (len(sizes) + 1)
