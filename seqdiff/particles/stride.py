"""Ordinary rows, one step apart, taken with no return to Python between them.

`_take_rows` is `sir_step` and `auxiliary_step` for a single step, compiled. It runs the same passes
in the same order, to the same bits. At anything out of the ordinary it puts the cloud back, and
leaves that row to them.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from seqdiff.compiler.expression import substitute
from seqdiff.compiler.loop import Array, Native, aligned_zeros, read, read_rows, write, write_rows
from seqdiff.compiler.machine import call
from seqdiff.compiler.noise import Key
from seqdiff.compiler.sequential import sequential, standalone
from seqdiff.compiler.split import team_for
from seqdiff.kernels.cloud_noise import CloudNoise
from seqdiff.particles.cloud import listed
from seqdiff.particles.moves import Moves
from seqdiff.particles.resamplers import Resampler, collapsed_below
from seqdiff.particles.summary import Summary
from seqdiff.rows.timeline import Row

_MOST_ROWS = 128
# Python hears of an interrupt, and helpers are woken, after about this many particles' steps.
_MOST_WORK = 2**19
# As in a cloud's `given`: the value, the gap and the rounding.
_GIVEN = 3

_PREDICT, _BOTH_STAGES, _GO_BACK, _FIRST_STAGE, _RESAMPLE, _LAST_STEP = range(6)
_WANTED, _DONE, _UNDER_WAY = range(3)


class Stride:
    def __init__(
        self,
        moves: Moves,
        resampler: Resampler,
        summary: Summary,
        is_auxiliary: bool,
        least_loglik: float,
        needs_pit: bool,
    ) -> None:
        self._moves, self._cloud, self._summary = moves, (cloud := moves.cloud), summary
        collapsed_ess = collapsed_below(cloud.size)
        rules = np.array([least_loglik, collapsed_ess, resampler.least_ess, is_auxiliary], float)
        self.names = ["loglik", "pit", "ess", *summary.names]
        self._rows = cloud.carried(cloud.shares_level)
        self._kept_rows = aligned_zeros(*self._rows.shape)
        self._kept_numbers, self._kept_keys = np.zeros_like(cloud.numbers), np.zeros(2, np.uint64)
        self._go_back = self._going_back()
        always = resampler.least_ess == math.inf
        passes = {
            _PREDICT: self._compiled(moves.prediction) if needs_pit else None,
            _BOTH_STAGES: None if always else self._both_stages(),
            _GO_BACK: self._go_back,
            _FIRST_STAGE: self._first_stage() if is_auxiliary else None,
            _RESAMPLE: self._compiled(resampler.resampling),
            _LAST_STEP: self._last_step() if is_auxiliary else None,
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
            table, rules, counts, inputs, self._outputs, cloud.given, cloud.scores,
            summary.results, cloud.numbers, self._kept_numbers, *cloud.keys, self._kept_keys,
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
            for key, kept in zip(self._cloud.keys, self._kept_keys, strict=True):
                key[0] = kept

    def _compiled(self, method: Any) -> Native:
        noise, passes = listed(method)
        return noise.compile(*passes)

    def _setting_out(self, method: Any, *variant: Any) -> tuple[CloudNoise, list[Any]]:
        """A first pass, which has the cloud's rows at hand, and so keeps a copy of them."""
        noise, (first, *rest) = listed(method, *variant)
        jumps = self._cloud.jumps[: 0 if self._cloud.shares_level else None]
        forget = write_rows(jumps, [0.0] * len(jumps))
        return noise, [forget, first + write_rows(self._kept_rows, read_rows(self._rows)), *rest]

    def _both_stages(self) -> Native:
        noise, (*moving, weighing, scoring) = self._setting_out(self._moves.both_stages)
        sums = self._summary.sums(self._cloud.weight_of)
        return noise.compile(*moving, weighing + sums, scoring, *self._summary.finishing())

    def _first_stage(self) -> Native:
        noise, passes = self._setting_out(self._moves.first_stage, True, True)
        return noise.compile(*passes)

    def _last_step(self) -> Native:
        noise, passes = listed(self._moves.last_step)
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
    least_loglik, collapsed_ess, least_ess, is_auxiliary = rules[0], rules[1], rules[2], rules[3]
    for row in range(counts[_WANTED]):
        counts[_DONE], counts[_UNDER_WAY] = row, 1
        _copy(inputs[row], given)
        _copy(numbers, kept_numbers)
        kept_keys[0], kept_keys[1] = key[0], aside[0]
        predicts = _run(passes, _PREDICT)
        pit = scores[2] if predicts else np.nan
        one_pass = _run(passes, _BOTH_STAGES)
        loglik, ess = scores[0], scores[1]
        if one_pass and not loglik > least_loglik:
            return
        if one_pass and is_auxiliary and ess < least_ess:
            one_pass = not _run(passes, _GO_BACK)
        if not one_pass:
            _run(passes, _FIRST_STAGE)
            loglik, ess = scores[0], scores[1]
            if not loglik > least_loglik:
                return
            if ess < least_ess:
                _run(passes, _RESAMPLE)
            _run(passes, _LAST_STEP)
            loglik, ess = loglik + scores[0], min(ess, scores[1])
        if not ess >= collapsed_ess or np.isnan(results[0] + loglik + (pit if predicts else 0.0)):
            return
        outputs[row, 0], outputs[row, 1], outputs[row, 2] = loglik, pit, ess
        _copy(results, outputs[row, 3:])
        if not is_auxiliary and ess < least_ess:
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
