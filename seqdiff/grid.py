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


def lay_out(rows: Sequence[Row], dynamics: Dynamics, refinement: int = 1) -> Grid:
    """The filters' rules: a hole gets a node for each regular step, and a tie is not scored.

    `refinement` multiplies the nodes, for samplers that move the sub-steps directly.
    """
    dts: list[float] = []
    values: list[float] = []
    places = []
    for row in rows:
        unstarted = not values or (np.isnan(values[0]) and not dynamics.measured)
        if unstarted:
            values = [row.value]
        elif row.gap or (dynamics.measured and not np.isnan(values[-1])):
            pieces = min(row.pieces, LONGEST_GAP) * refinement
            pieces = 1 if dynamics.exact_in_one_step or not row.gap else pieces
            dts += [(row.gap or _INSTANT) / pieces] * pieces
            values += [np.nan] * (pieces - 1) + [row.value]
        elif np.isnan(values[-1]):
            values[-1] = row.value
        places.append(len(values) - 1)
    return Grid(np.array(dts), np.array(values), np.array(places, np.intp))
