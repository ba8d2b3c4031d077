"""Against exact filters of the S&P 500, computed independently by quadrature."""

import numpy as np
import pandas as pd
import pytest

import seqdiff as sd
from tests.support.zoo import BUILT_IN


@pytest.mark.parametrize("kind", [sd.SIRFilter, sd.AuxiliaryFilter])
@pytest.mark.parametrize(
    "case", ["logsv_sp500_1999_2018", "svj_sp500_1999_2018", "svj_sp500_1985_1989"]
)
@pytest.mark.filterwarnings("ignore::seqdiff.errors.CollapseWarning")
def test_exact_filter(shared, kind, case):
    exact = pd.read_csv(shared / "reference" / f"{case}.csv", index_col=0, parse_dates=True)
    prices = sd.sample("sp500")
    if "1985" in case:
        table = pd.read_csv(
            shared / "data/prices/yahoo_sp500_1927_2020.csv", index_col=0, parse_dates=True
        )
        prices = table["Close"]["1985":"1989"]
    model, columns, gaps = BUILT_IN[case.split("_")[0]], ["vol", "jump_prob", "loglik"], []
    for seed in range(5):
        frame = kind(model, 16_384, seed=seed, columns=columns).run(prices).iloc[1:]
        assert frame.index.equals(exact.index)
        errors = np.sqrt(np.mean((frame["vol"] / exact["vol"] - 1) ** 2))
        jump_error = (frame["jump_prob"] - exact["jump_prob"]).abs().mean()
        assert errors < 0.01
        assert jump_error < 0.002
        gaps.append((errors, jump_error, abs(frame["loglik"].sum() - exact["loglik"].sum())))
    print(case, kind.__name__, np.mean(gaps, axis=0))
    assert np.mean(gaps, axis=0)[2] < 1.5
