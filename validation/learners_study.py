"""Each learner's last estimate on the S&P 500 against the posterior, and its processor time.

Name models to study only those.
"""

import sys
import time
import warnings
from functools import partial

from common import finish, verdict
from posterior_so_far import errors, reference

import seqdiff as sd

warnings.simplefilter("ignore", sd.SeqdiffWarning)
LEARNERS = {
    "population": sd.PopulationFilter,
    "storvik": sd.StorvikFilter,
    "practical": sd.PracticalFilter,
    "plain storvik": partial(sd.StorvikFilter, refresh=False),
}


def study(name):
    model = sd.models.CATALOGUE[name]()
    for title, learner in LEARNERS.items():
        start = time.process_time()
        last = (live := learner(model, seed=1)).run(sd.sample("sp500")).iloc[-1]
        seconds = time.process_time() - start
        if title == "population":
            exact, _ = reference(live)
        gap, ratios = errors(last, model, exact)
        low, high = ratios.min(), ratios.max()
        claim = (
            f"{name:7}{title:16}gap {gap:.2f} sd, widths {low:.2f} to {high:.2f}, {seconds:.0f} s"
        )
        if title.startswith("plain"):
            print(f"       {claim}", flush=True)
        else:
            yield verdict(claim, gap < 0.75 and low > 0.7 and high < 1.4)


finish([x for name in sys.argv[1:] or ("logsv", "heston", "svj") for x in study(name)])
