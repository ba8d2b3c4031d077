"""Ordinary rows take a compiled short cut, which must change nothing."""

import warnings

import numpy as np
import pandas as pd
import pytest

import seqdiff as sd
from seqdiff.particles.stride import Stride
from tests.support.zoo import DAY, MODELS, series

NOISY = sd.models.with_noise(MODELS["svj"], noise=2e-3)
CASES = {name: MODELS[name] for name in ("logsv", "svcj", "logsv2", "merton", "vasicek-jump")}
CASES["noisy"] = NOISY


def awkward(model):
    data = series(model, 150)
    data.iloc[[40, 90, 91]] = np.nan
    data.iloc[120:] += 10 if model.observes == "price" else 0.3
    data.iloc[130:] *= 3 if model.observes == "price" else 1
    return data


def outputs(live, data):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return live.run(data), [str(x.message) for x in caught]


@pytest.mark.parametrize("kind", [sd.SIRFilter, sd.AuxiliaryFilter])
@pytest.mark.parametrize("name", CASES)
def test_same_bits_as_the_long_way(name, kind, monkeypatch):
    model, taken, take = CASES[name], [], Stride._take
    monkeypatch.setattr(Stride, "_take", lambda *x: taken.append(take(*x)) or taken[-1])
    short, long = (kind(model, 300, seed=1, dt=DAY, ess_threshold=0.8) for _ in range(2))
    long._engine.has_fast_path = False
    (frame, remarks), expected = (outputs(live, awkward(model)) for live in (short, long))
    pd.testing.assert_frame_equal(frame, expected[0], check_exact=True)
    assert remarks == expected[1]
    assert 130 < sum(taken) < len(frame)
    np.testing.assert_equal(short.snapshot()["memory"], long.snapshot()["memory"])
    assert short.log_evidence == long.log_evidence


@pytest.mark.parametrize("kind", [sd.SIRFilter, sd.AuxiliaryFilter])
@pytest.mark.parametrize("name", ["logsv", "svcj"])
def test_same_bits_for_any_number_of_threads(name, kind, monkeypatch):
    frames = []
    for threads, can_stride in (("1", True), ("2", True), ("3", False)):
        monkeypatch.setenv("SEQDIFF_THREADS", threads)
        live = kind(CASES[name], 9001, seed=1, dt=DAY)
        live._engine.has_fast_path = can_stride
        frames.append(outputs(live, awkward(CASES[name]))[0])
    for frame in frames[1:]:
        pd.testing.assert_frame_equal(frame, frames[0], check_exact=True)


@pytest.mark.parametrize("kind", [sd.SIRFilter, sd.AuxiliaryFilter])
def test_an_interrupted_row_leaves_no_trace(kind):
    data = series(CASES["svcj"], 30)
    live, other = (kind(CASES["svcj"], 300, seed=1, dt=DAY, ess_threshold=1) for _ in range(2))
    live.run(data.iloc[:10])
    run = live._engine._stride._run

    def interrupted():
        run()
        raise KeyboardInterrupt

    live._engine._stride._run = interrupted
    with pytest.raises(KeyboardInterrupt):
        live.update(data.index[10], 1.05 * data.iloc[10])
    with pytest.raises(KeyboardInterrupt):
        live.run(data.iloc[10:])
    live._engine._stride._run = run
    expected = other.run(data).iloc[10:]
    pd.testing.assert_frame_equal(live.run(data.iloc[10:]), expected, check_exact=True)
