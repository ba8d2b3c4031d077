"""Ordinary rows, one step apart, taken with no return to Python between them.

It runs the passes that `ParticleFilter` would, in the same order and to the same bits. At anything
out of the ordinary it puts the cloud back, and leaves that row to the filter.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from seqdiff.compiler.expression import substitute
from seqdiff.compiler.loop import Array, Native, aligned_zeros, read, read_rows, write, write_rows
from seqdiff.compiler.machine import call
from seqdiff.compiler.noise import Key
from seqdiff.compiler.sequential import sequential, standalone
from seqdiff.compiler.split import team_for
from seqdiff.filters.cloud import Cloud
from seqdiff.filters.cloud_table import listed
from seqdiff.filters.summary import Summary
from seqdiff.kernels.cloud_noise import CloudNoise
from seqdiff.rows.timeline import Row

_MOST_ROWS = 128
# Python hears of an interrupt, and helpers are woken, after about this many particles' steps.
_MOST_WORK = 2**19
# As in a cloud's `given`: the value, the gap and the rounding.
_GIVEN = 3

_PREDICT, _ARRIVE, _GO_BACK, _LOOK, _RESAMPLE, _LAND = range(6)
_WANTED, _DONE, _UNDER_WAY = range(3)


class Rules(NamedTuple):
    least_loglik: float
    collapsed_ess: float
    # Below this it resamples. If it always does, no row is tried in a single pass.
    least_ess: float
    resamples_first: bool


class Stride:
    def __init__(
        self, cloud: Cloud, summary: Summary, keys: list[Key], rules: Rules, needs_pit: bool
    ) -> None:
        self._cloud, self._summary, self._keys = cloud, summary, keys
        self.names = ["loglik", "pit", "ess", *summary.names]
        self._rows = cloud.carried(cloud.anchored)
        self._kept_rows = aligned_zeros(*self._rows.shape)
        self._kept_numbers, self._kept_keys = np.zeros_like(cloud.numbers), np.zeros(2, np.uint64)
        self._go_back = self._going_back()
        always = rules.least_ess == math.inf
        passes = {
            _PREDICT: self._compiled(cloud.predicting) if needs_pit else None,
            _ARRIVE: None if always else self._arriving(),
            _GO_BACK: self._go_back,
            _LOOK: self._looking() if rules.resamples_first else None,
            _RESAMPLE: self._compiled(cloud.resampling),
            _LAND: self._landing() if rules.resamples_first else None,
        }
        table = np.array([(x.entry, x.table.ctypes.data) if x else (0, 0) for x in passes.values()])
        self._most = min(max(_MOST_WORK // cloud.size, 1), _MOST_ROWS)
        inputs = np.zeros((self._most, _GIVEN))
        self._outputs = np.zeros((self._most, len(self.names)))
        self._first_output = self._outputs[0]
        counts = np.zeros(3, np.int64)
        # Single numbers are quicker to reach through these.
        self._inputs: Any = inputs.reshape(-1).data
        self._counts = counts.data
        kernel = _take_rows.bound(
            table, np.array(rules, float), counts, inputs, self._outputs, cloud.given, cloud.scores,
            summary.results, cloud.numbers, self._kept_numbers, *keys, self._kept_keys,
        )  # fmt: skip
        kernel.hold(passes)
        self._run = team_for(cloud.size).helping_with(kernel).call

    def one(self, row: Row) -> dict[str, float]:
        """The row's columns, or none if it cannot be taken."""
        if not self._take((row,)):
            return {}
        return dict(zip(self.names, self._first_output.tolist(), strict=False))

    def many(self, rows: Sequence[Row]) -> Array:
        """A column for each of `names`, down to the first row that cannot be taken."""
        found = []
        for first in range(0, len(rows), self._most):
            found.append(self._outputs[: self._take(rows[first : first + self._most])].copy())
            if len(found[-1]) < self._most:
                break
        return np.vstack(found)

    def _take(self, rows: Sequence[Row]) -> int:
        inputs, counts, place = self._inputs, self._counts, 0
        for row in rows:
            inputs[place], inputs[place + 1] = row.value, row.gap
            if row.session is not None:
                inputs[place + 2] = row.session.grid.rounding
            place += _GIVEN
        counts[_WANTED], counts[_UNDER_WAY] = len(rows), 0
        try:
            self._run()
        except BaseException:
            self._undo()
            raise
        if counts[_DONE] < len(rows):
            self._undo()
        return counts[_DONE]

    def _undo(self) -> None:
        """Put all back as it was before the last row that was begun."""
        if self._counts[_UNDER_WAY]:
            self._go_back()
            for key, kept in zip(self._keys, self._kept_keys, strict=True):
                key[0] = kept

    def _compiled(self, method: Any) -> Native:
        noise, passes = listed(method)
        return noise.compile(*passes)

    def _setting_out(self, method: Any, *variant: Any) -> tuple[CloudNoise, list[Any]]:
        """A first pass, which has the cloud's rows at hand, and so keeps a copy of them."""
        noise, (first, *rest) = listed(method, *variant)
        jumps = self._cloud.jumps[: 0 if self._cloud.anchored else None]
        forget = write_rows(jumps, [0.0] * len(jumps))
        return noise, [forget, first + write_rows(self._kept_rows, read_rows(self._rows)), *rest]

    def _arriving(self) -> Native:
        noise, (*moving, weighing, scoring) = self._setting_out(self._cloud.arriving)
        sums = self._summary.sums(self._cloud.weight_of)
        return noise.compile(*moving, weighing + sums, scoring, *self._summary.finishing())

    def _looking(self) -> Native:
        noise, passes = self._setting_out(self._cloud.looking, True, True)
        return noise.compile(*passes)

    def _landing(self) -> Native:
        noise, passes = listed(self._cloud.landing)
        return noise.compile(*passes, *self._summary.passes())

    def _going_back(self) -> Native:
        cloud, kept = self._cloud, read_rows(self._kept_rows)
        (weight,) = substitute([cloud.weight_of()], {read(self._rows[-1]): kept[-1]})
        rows = [*write_rows(self._rows, kept), write(cloud.weights, weight)]
        return cloud.noise_for("").compile([write(cloud.numbers, read(self._kept_numbers))], rows)


@standalone
def _take_rows(
    passes: Any, rules: Array, counts: Any, inputs: Array, outputs: Array,
    given: Array, scores: Array, results: Array,
    numbers: Array, kept_numbers: Array, key: Key, aside: Key, kept_keys: Key,
) -> None:  # fmt: skip
    least_loglik, collapsed_ess, least_ess, resamples_first = rules[0], rules[1], rules[2], rules[3]
    for row in range(counts[_WANTED]):
        counts[_DONE], counts[_UNDER_WAY] = row, 1
        _copy(inputs[row], given)
        _copy(numbers, kept_numbers)
        kept_keys[0], kept_keys[1] = key[0], aside[0]
        predicts = _run(passes, _PREDICT)
        pit = scores[2] if predicts else np.nan
        direct = _run(passes, _ARRIVE)
        loglik, ess = scores[0], scores[1]
        if direct and not loglik > least_loglik:
            return
        if direct and resamples_first and ess < least_ess:
            direct = not _run(passes, _GO_BACK)
        if not direct:
            _run(passes, _LOOK)
            loglik, ess = scores[0], scores[1]
            if not loglik > least_loglik:
                return
            if ess < least_ess:
                _run(passes, _RESAMPLE)
            _run(passes, _LAND)
            loglik, ess = loglik + scores[0], min(ess, scores[1])
        if not ess >= collapsed_ess or np.isnan(results[0] + loglik + (pit if predicts else 0.0)):
            return
        outputs[row, 0], outputs[row, 1], outputs[row, 2] = loglik, pit, ess
        _copy(results, outputs[row, 3:])
        if not resamples_first and ess < least_ess:
            _run(passes, _RESAMPLE)
    counts[_DONE] = counts[_WANTED]


@sequential
def _run(passes: Any, which: int) -> bool:
    """False if there is no such pass."""
    if passes[which, 0]:
        call(passes[which, 0], passes[which, 1])
    return bool(passes[which, 0])


@sequential
def _copy(source: Array, target: Array) -> None:
    for i in range(source.size):
        target[i] = source[i]
