"""Lays checked rows out as the nodes of a path."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seqdiff.compiler.loop import Array
from seqdiff.kernels.dynamics import Dynamics
from seqdiff.timeline import LONGEST_GAP, Row

# Measurements at one time stamp are set this many years apart, so that each has a node.
_INSTANT = 1e-10


class Grid(NamedTuple):
    """`dt` leads to each node after the first. A row lies at the node `places[row]`."""

    dt: Array
    values: Array
    places: NDArray[np.intp]


def lay_out(
    rows: Sequence[Row], dynamics: Dynamics, refinement: int = 1, onto: Grid | None = None
) -> Grid:
    """The filters' rules: a hole gets a node for each regular step, and a tie is not scored.

    `refinement` multiplies the nodes, for samplers that move the sub-steps directly. The rows
    may go on from an earlier grid, `onto`.
    """
    dts: list[float] = []
    # Only the last of the earlier nodes can change.
    values: list[float] = [] if onto is None else onto.values[-1:].tolist()
    started = onto is not None and len(onto.dt) > 0
    places = []
    for row in rows:
        if not values or (np.isnan(values[0]) and not (started or dynamics.measured)):
            values = [row.value]
        elif row.gap or (dynamics.measured and not np.isnan(values[-1] + row.value)):
            pieces = min(row.pieces, LONGEST_GAP) * refinement
            pieces = 1 if dynamics.exact_in_one_step or not row.gap else pieces
            dts += [(row.gap or _INSTANT) / pieces] * pieces
            values += [np.nan] * (pieces - 1) + [row.value]
        elif np.isnan(values[-1]):
            values[-1] = row.value
        places.append(len(values) - 1)
    if onto is None:
        return Grid(np.array(dts), np.array(values), np.array(places, np.intp))
    return Grid(np.append(onto.dt, dts), np.append(onto.values[:-1], values), onto.places)
