"""Lays checked rows out as the nodes of a path."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seqdiff.kernels.dynamics import Dynamics
from seqdiff.kernels.nodes import NO_OPTIONS, Nodes
from seqdiff.rows.sides import Sides
from seqdiff.rows.timeline import LONGEST_GAP, Row

# Measurements at one time stamp are set this many years apart, so that each has a node.
_INSTANT = 1e-10


class Grid(NamedTuple):
    """A row lies at the node `places[row]`."""

    nodes: Nodes
    places: NDArray[np.intp]


def lay_out(rows: Sequence[Row], dynamics: Dynamics, refinement: int = 1) -> Grid:
    """The filters' rules: a hole gets a node for each regular step, and a tie is not scored.

    `refinement` multiplies the nodes, for samplers that move the sub-steps directly.
    """
    dts, shown, places = _placed(rows, dynamics, refinement, [], False)
    return Grid(_nodes(dts, shown, dynamics), np.array(places, np.intp))


def extended(nodes: Nodes, row: Row, dynamics: Dynamics) -> Nodes:
    """Earlier nodes with one more row, by the same rules. Only the last of them can change."""
    if not len(nodes.values):
        return lay_out([row], dynamics).nodes
    last = Row(value=nodes.values[-1], sides=Sides(tuple(nodes.sides[:, -1])))
    dts, shown, _ = _placed([row], dynamics, 1, [last], len(nodes.dt) > 0)
    fresh = _nodes(dts, shown, dynamics)
    if shown[0] is not last:
        return nodes.between(0, -1).then(nodes.dt[-1:], fresh)
    return nodes.then(fresh.dt[:1], fresh.between(1))


def _placed(
    rows: Sequence[Row], dynamics: Dynamics, refinement: int, shown: list[Row], started: bool
) -> tuple[list[float], list[Row], list[int]]:
    """The steps, the row that each node shows, and each row's node."""
    dts: list[float] = []
    places = []
    for row in rows:
        if not shown or (math.isnan(shown[0].value) and not (started or dynamics.measured)):
            shown = [row]
        elif row.gap or (dynamics.measured and not math.isnan(shown[-1].value + row.value)):
            pieces = min(row.pieces, LONGEST_GAP) * refinement
            pieces = 1 if dynamics.exact_in_one_step or not row.gap else pieces
            dts += [(row.gap or _INSTANT) / pieces] * pieces
            shown += [_blank(shown[-1], dynamics)] * (pieces - 1) + [row] if pieces > 1 else [row]
        elif math.isnan(shown[-1].value):
            shown[-1] = row
        places.append(len(shown) - 1)
    return dts, shown, places


def _blank(last: Row, dynamics: Dynamics) -> Row:
    return Row(sides=last.sides.unseen(dynamics))


def _nodes(dts: list[float], shown: list[Row], dynamics: Dynamics) -> Nodes:
    sides = np.array([row.sides.numbers for row in shown]).reshape(len(shown), dynamics.given_sides)
    options = [
        np.vstack([np.full(row.sides.options.shape[1], node), row.sides.options])
        for node, row in enumerate(shown)
        if row.sides.options is not None
    ]
    values = np.array([row.value for row in shown])
    return Nodes(np.array(dts), values, sides.T, np.hstack([NO_OPTIONS, *options]))
