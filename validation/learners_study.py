"""Each learner's last estimate on the S&P 500, against the batch posterior.

Pass "default", "plain" or "practical" to run only some.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from common import finish, verdict

import seqdiff as sd

warnings.simplefilter("ignore", sd.SeqdiffWarning)
LEARNERS = {
    "default": sd.StorvikFilter,
    "plain": partial(sd.StorvikFilter, refresh=False),
    "practical": sd.PracticalFilter,
}
SEEDS = range(1, 6)


def last_row(name, model, seed):
    columns = [x + suffix for x in model.priors for suffix in ("", "_sd")]
    return LEARNERS[name](model, seed=seed, columns=columns).run(sd.sample("sp500")).iloc[-1]


def main():
    verdicts = []
    for model in (sd.models.LogSV(), sd.models.SVJ(), sd.models.Heston()):
        batch = sd.smooth(model, sd.sample("sp500"), seed=0).summary()
        for name in sys.argv[1:] or LEARNERS:
            with ProcessPoolExecutor() as pool:
                rows = list(pool.map(partial(last_row, name, model), SEEDS))
            gaps = np.array([(row[batch.index] - batch["mean"]) / batch["sd"] for row in rows])
            ratios = np.array([row[batch.index + "_sd"].to_numpy() / batch["sd"] for row in rows])
            gap, low, high = np.abs(gaps).max(), ratios.min(), ratios.max()
            claim = (
                f"{model!r:9} {name:9} largest gap {gap:.2f} sd, sd ratio {low:.2f} to {high:.2f}"
            )
            if name == "default":
                verdicts.append(verdict(claim, gap < 0.75 and low > 0.7 and high < 1.4))
            else:
                print(f"       {claim}", flush=True)
    finish(verdicts)


if __name__ == "__main__":
    main()
