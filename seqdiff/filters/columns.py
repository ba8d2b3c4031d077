"""The columns that a filter of a jump-diffusion offers."""

from collections.abc import Iterable

from seqdiff.compiler.expression import symbol
from seqdiff.filters import lagged
from seqdiff.filters.base import STANDARD_COLUMNS, choose_columns
from seqdiff.filters.summary import SPREAD
from seqdiff.kernels.estimates import averages, jump_sizes
from seqdiff.kernels.parameters import ParameterSpace


def columns_for(
    space: ParameterSpace, wanted: Iterable[str] | None, smooth_lag: int, health: str | None
) -> list[str]:
    dynamics, state = space.general, [symbol(name) for name in space.model.states]
    usual, others = [*STANDARD_COLUMNS, *(lagged.COLUMNS if smooth_lag else ())], ["vol_sd"]
    usual += [*jump_sizes(dynamics)[1:], *averages(dynamics, state)]
    for i in dynamics.latent:
        # A state that is only the volatility in other units is reported on request.
        group = others if i and dynamics.drives_volatility == [i] else usual
        group.extend(dynamics.model.states[i] + suffix for suffix in ("", *SPREAD))
    usual += [
        x + suffix for x in (*dynamics.derived(state), *space.names) for suffix in ("", *SPREAD)
    ]
    return choose_columns(wanted, usual + ([health] if health else []), others)
