"""Against exact filters of the S&P 500, computed independently by quadrature."""

import numpy as np
import pandas as pd
import pytest

import seqdiff as sd
from tests.support.zoo import BUILT_IN

# The most that the errors of vol, jump_prob and the log likelihood may average over five seeds.
# They are the figures in docs/validation.md, with room for the luck of the seeds.
LIMITS = {
    ("sir", "logsv_sp500_1999_2018"): (3e-3, 0.0, 0.6),
    ("sir", "svj_sp500_1999_2018"): (4e-3, 5e-5, 1.5),
    ("sir", "svj_sp500_1985_1989"): (4e-3, 1e-4, 0.4),
    ("auxiliary", "logsv_sp500_1999_2018"): (3e-5, 0.0, 0.006),
    ("auxiliary", "svj_sp500_1999_2018"): (5e-4, 5e-6, 0.25),
    ("auxiliary", "svj_sp500_1985_1989"): (5e-4, 1e-5, 0.03),
}


@pytest.mark.parametrize(("method", "case"), LIMITS)
@pytest.mark.filterwarnings("ignore::seqdiff.errors.CollapseWarning")
def test_exact_filter(shared, method, case):
    kind = {"sir": sd.SIRFilter, "auxiliary": sd.AuxiliaryFilter}[method]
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
        gaps.append((errors, jump_error, abs(frame["loglik"].sum() - exact["loglik"].sum())))
    print(case, kind.__name__, np.mean(gaps, axis=0))
    assert (np.mean(gaps, axis=0) <= LIMITS[method, case]).all()
    assert (np.max(gaps, axis=0)[:2] <= 2 * np.array(LIMITS[method, case][:2])).all()
