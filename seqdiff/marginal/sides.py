"""The sides of a whole series, with its options priced at the parameters being tried."""

import numpy as np

from seqdiff.compiler.loop import Array
from seqdiff.kernels.nodes import Nodes
from seqdiff.kernels.options.tables import MisfitTables
from seqdiff.kernels.parameters import ParameterSpace


class NodeSides:
    def __init__(self, space: ParameterSpace, nodes: Nodes, groups: int) -> None:
        self._given = len(nodes.sides)
        self.table = np.zeros((space.general.sides, groups, len(nodes.values)))
        self.table[: self._given] = nodes.sides[:, None]
        self._options = MisfitTables(space) if space.general.pricing is not None else None
        if self._options is not None:
            self._options.use(*nodes.options)

    def price(self, params: Array) -> Array:
        """The table, shaped (sides, columns of `params`, nodes)."""
        if self._options is not None:
            self._options.fill(params, np.arange(params.shape[1]), self.table[self._given :])
        return self.table
