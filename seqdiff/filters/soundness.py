"""What a filter from a file must pass before it is built, and before it is handed out."""

import math
import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from seqdiff.engines.interface import Engine
from seqdiff.errors import InputError, ModelError, NotFiniteError
from seqdiff.rows.timeline import Row
from seqdiff.storage.soundness import MOST_STEPS, parts_of, require, require_like, require_type

# The lag, times the chains, times the sub-steps.
MOST_CHAIN_STEPS = 1 << 22
# A filter may have this many cells in its cloud with no more than that to show for them.
_FEW_CELLS = 1 << 20
_TRIAL_GAP = 1e-4


def require_modest(state: dict[str, Any]) -> None:
    """A small file must not make a large filter."""
    names = ("particles", "smooth_lag", "substeps", "sweeps", "lag", "chains")
    sizes = [state["settings"].get(name) or 1 for name in names]
    require_type(sizes, list[int], "settings")
    particles, smooth_lag, substeps, sweeps, lag, chains = sizes
    if max(substeps, sweeps) > MOST_STEPS or lag * chains * substeps > MOST_CHAIN_STEPS:
        raise InputError(
            f"it asks for over {MOST_STEPS:,} substeps or sweeps, or for over "
            f"{MOST_CHAIN_STEPS:,} steps in the lags of its chains, which is the limit for a file"
        )
    arrays = [x for x in parts_of(state["memory"]) if isinstance(x, np.ndarray) and x.size]
    # Where every particle would be the same, one lane stands for them all.
    is_one_lane = bool(arrays) and all(x.shape[-1:] == (1,) for x in arrays)
    cells = max(_FEW_CELLS, sum(x.size for x in arrays))
    require(is_one_lane or particles * smooth_lag <= cells, "particles")


def require_laid_out(state: dict[str, Any], engine: Engine) -> None:
    """`engine` is fresh."""
    fresh = {"row": None, "log_evidence": 0.0, "memory": engine.memory()}
    require_like(state, fresh, "filter")
    require_type(state["row"], Row, "row")
    # A record's `number` is that of a row, which must have been reached.
    numbers = [getattr(x, "number", 0) for x in parts_of(state["memory"])]
    require(max(numbers) <= state["row"].number, "row.number")


def try_a_row(engine: Engine, last: Row) -> None:
    """Let time pass and undo it, so that parts which do not fit together fail now and not later."""
    if not last.number:
        return
    before = engine.memory()
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        row = engine.timeline.follow(last, last.time, math.nan)
        # A sound filter may have reached a state from which its model cannot go on.
        with suppress(ModelError, NotFiniteError):
            engine.advance(row._replace(gap=_TRIAL_GAP), before)
    engine.recall(before)
