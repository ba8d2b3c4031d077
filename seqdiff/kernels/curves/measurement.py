"""What each row of yields says about the factors.

However many yields a row has, its log density is a quadratic in the factors, so a filter handles
a few numbers a row (Jungbacker and Koopman, 2015).
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from seqdiff.compiler.loop import Array, Loop, read, read_rows, write_rows
from seqdiff.compiler.sequential import sequential
from seqdiff.kernels.curves.panel import Index, Panel
from seqdiff.models.curves.contract import CurveModel

# Lanes are taken this many at a time, so that their loadings stay in the cache.
_BLOCK = 64
_MOST_KEPT_NODES = 128


class _Links(NamedTuple):
    """A panel as the kernels take it. `nodes` and `groups` index loadings and sizes of error."""

    rows: Index
    starts: Index
    nodes: Index
    groups: Index


class Measurement:
    """`params` has a row for each learned parameter. After changing it, call `price`."""

    def __init__(self, model: CurveModel, lanes: int) -> None:
        self.model, self.lanes = model, lanes if model.priors else 1
        self.params = np.zeros((len(model.priors), self.lanes))
        values = {
            name: read(np.array([x]))
            for name, x in model.params.items()
            if name not in model.priors
        }
        self.formulas = model._given(
            values | dict(zip(model.priors, read_rows(self.params), strict=True))
        )
        self._room = 0
        self.times: Array
        self._errors = np.ones((2, len(model._noises), self.lanes))
        self._load(np.ones(1))

    @cached_property
    def values(self) -> CurveModel:
        """The formulas for numpy, which follow `params` as it changes."""
        return self.model._given(dict(zip(self.model.priors, self.params, strict=True)))

    def use(self, panel: Panel) -> None:
        self.panel = panel
        nodes = self.nodes_at(panel.payments.times)
        self.groups = self.model._noise_groups(panel.quotes.maturities)
        self._links = _Links(panel.quotes.starts, panel.payments.starts, nodes, self.groups)

    def nodes_at(self, times: Array) -> Index:
        """Where the loadings for these times are. A new time voids earlier answers."""
        nodes = np.searchsorted(self.times, times)
        if (nodes >= len(self.times)).any() or (self.times[nodes] != times).any():
            kept = self.times if len(self.times) < _MOST_KEPT_NODES else times
            self._load(np.union1d(times, kept))
            nodes = np.searchsorted(self.times, times)
        return nodes

    def price(self) -> None:
        self._price()
        values = self.values.params
        for i, name in enumerate(self.model._noises):
            self._errors[0, i] = 1 / np.square(values[name])
        self._errors[1] = np.log(2 * np.pi / self._errors[0])

    def collapse(self, first: int, table: Array) -> None:
        """For rows from `first`: c, h and the lower half of J, in -(c - 2 h.x + x'Jx) / 2."""
        panel = self.panel
        _collapse(
            *self._links, panel.weights, panel.targets, self._loadings, self._errors, first, table
        )

    def log_density(self, states: Array) -> Array:
        """The exact one for each row and lane, given states shaped (rows, factors, lanes)."""
        return self._misses(states, np.zeros((0, 0)))

    def residuals(self, states: Array) -> tuple[Array, Array]:
        """Each yield's pricing error in each lane, and its variance."""
        misses = np.zeros((len(self.groups), states.shape[2]))
        self._misses(states, misses)
        return misses, 1 / self._errors[0, self.groups]

    def _misses(self, states: Array, kept: Array) -> Array:
        result, (_, times, accruals) = np.zeros(states.shape[::2]), self.panel.payments
        data = times, accruals, self.panel.quotes.yields
        _log_density(*self._links, *data, self._loadings, self._errors, states, result, kept)
        return result

    def first_line(self) -> tuple[float, Array, Array]:
        """The panel's first target, its intercept and slopes, and the variance of its error."""
        links = slice(self._links.starts[1])
        line = np.tensordot(self.panel.weights[links], self.loadings[self._links.nodes[links]], 1)
        return self.panel.targets[0], line, 1 / self._errors[0, self.groups[0]]

    def mean_zeros(self, nodes: Index, states: Array, weights: Array) -> Array:
        """Over the lanes of states shaped (factors, lanes), whose weights sum to one."""
        terms = np.vstack([weights, states * weights])
        if self.lanes == 1:
            terms = terms.sum(axis=1, keepdims=True)
        distinct, places = np.unique(nodes, return_inverse=True)
        return np.asarray(_weighted_sums(self._loadings, distinct, terms)[places])

    def _load(self, times: Array) -> None:
        if len(times) > self._room:
            self._room = max(2 * len(times), 32) if len(times) < 64 else len(times) + 32
            self._times = np.ones((self._room, 1))
            # The padding keeps a stride that is a power of two from crowding the cache.
            padded = self.lanes + 8 * (self.lanes > _BLOCK)
            self._loadings = np.zeros((self._room, 1 + self.model.factors, padded))
            intercept, slopes = self.formulas._loadings(read(self._times))
            targets = self._loadings[..., : self.lanes].swapaxes(0, 1)
            self._price = Loop(*write_rows(targets, [intercept, *slopes]))
        self.times, self._times[: len(times), 0] = times, times
        self.loadings = self._loadings[: len(times), :, : self.lanes]
        self._price.use_groups(len(times))
        with np.errstate(all="ignore"):
            self.price()


@sequential
def _weighted_sums(loadings: Array, nodes: Index, terms: Array) -> Array:
    sums, lanes = np.zeros(len(nodes)), terms.shape[1]
    for i, node in enumerate(nodes):
        for k in range(len(terms)):
            sums[i] += np.dot(loadings[node, k, :lanes], terms[k])
    return sums


@sequential
def _collapse(
    rows: Index,
    starts: Index,
    nodes: Index,
    groups: Index,
    weights: Array,
    targets: Array,
    loadings: Array,
    errors: Array,
    first: int,
    table: Array,
) -> None:
    size, lanes = loadings.shape[1], table.shape[2]
    line, sums = np.empty((size, _BLOCK)), np.empty((table.shape[1], _BLOCK))
    for low in range(0, lanes, _BLOCK):
        width, base = np.uint64(min(_BLOCK, lanes - low)), np.uint64(low)
        for row in range(len(table)):
            sums[:] = 0.0
            for i in range(rows[first + row], rows[first + row + 1]):
                group = groups[i]
                for k in range(size):
                    node, weight = nodes[starts[i]], weights[starts[i]]
                    offset = 0.0 if k else targets[i]
                    for lane in range(width):
                        line[k, lane] = weight * loadings[node, k, base + lane] - offset
                    for link in range(starts[i] + 1, starts[i + 1]):
                        node, weight = nodes[link], weights[link]
                        for lane in range(width):
                            line[k, lane] += weight * loadings[node, k, base + lane]
                for lane in range(width):
                    square = line[0, lane] ** 2 * errors[0, group, base + lane]
                    sums[0, lane] += square + errors[1, group, base + lane]
                place = size
                for k in range(1, size):
                    for lane in range(width):
                        sums[k, lane] -= (
                            line[k, lane] * line[0, lane] * errors[0, group, base + lane]
                        )
                    for j in range(1, k + 1):
                        for lane in range(width):
                            sums[place, lane] += (
                                line[k, lane] * line[j, lane] * errors[0, group, base + lane]
                            )
                        place += 1
            for k in range(len(sums)):
                for lane in range(width):
                    table[row, k, base + lane] = sums[k, lane]


@sequential
def _log_density(
    rows: Index,
    starts: Index,
    nodes: Index,
    groups: Index,
    times: Array,
    accruals: Array,
    yields: Array,
    loadings: Array,
    errors: Array,
    states: Array,
    result: Array,
    misses: Array,
) -> None:
    factors, lanes = states.shape[1:]
    stride = 1 if errors.shape[2] > 1 else 0
    # A zero yield or a discount factor, worked out once for all the bonds of a row that share it.
    known, known_for = np.empty((len(loadings), lanes)), np.full(len(loadings), -1)
    annuity = np.empty(lanes)
    for row in range(len(states)):
        for i in range(rows[row], rows[row + 1]):
            annuity[:] = 0.0
            for link in range(starts[i], starts[i + 1]):
                node = nodes[link]
                for lane in range(lanes if known_for[node] != row else 0):
                    zero = loadings[node, 0, lane * stride]
                    for k in range(factors):
                        zero += loadings[node, k + 1, lane * stride] * states[row, k, lane]
                    known[node, lane] = np.exp(-times[link] * zero) if accruals[link] else zero
                known_for[node] = row
                for lane in range(lanes if accruals[link] else 0):
                    annuity[lane] += accruals[link] * known[node, lane]
            for lane in range(lanes):
                fitted = (
                    (1 - known[node, lane]) / annuity[lane] if accruals[link] else known[node, lane]
                )
                miss = yields[i] - fitted
                square = miss * miss * errors[0, groups[i], lane * stride]
                result[row, lane] -= 0.5 * (square + errors[1, groups[i], lane * stride])
                if len(misses):
                    misses[i, lane] = miss
