"""Backtests that are small enough for tests."""

import pytest

import seqdiff as sd
from seqdiff.backtesting import significance
from tests.support.zoo import BUILT_IN

CONSTANT = BUILT_IN["gbm"]
_SMALL = {"horizons": [1], "levels": [0.99], "baselines": [], "hindsight": False, "seed": 1}
_SMALL |= {"particles": 128, "paths": 1000, "draws": 60, "workers": 1}


def quick(models, series, **options):
    return sd.backtest(models, series, **_SMALL | options)


@pytest.fixture(autouse=True)
def few_resamples(monkeypatch):
    """For each module that imports it: the bootstrap is most of the cost of a small backtest."""
    monkeypatch.setattr(significance, "RESAMPLES", 100)


def assert_same(first, second):
    """Bit for bit."""
    assert list(first.tables()) == list(second.tables())
    for name, table in first.tables().items():
        assert table.equals(second.tables()[name]), name
