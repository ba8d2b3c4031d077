"""Three Gaussian factors against the random walk, on the panel of Diebold and Li (2006)."""

import os
import sys
from pathlib import Path

from common import finish, verdict

import seqdiff as sd
import streams

if not (folder := os.environ.get("SEQDIFF_SHARED")):
    print(f"skipped: {Path(sys.argv[0]).name} needs SEQDIFF_SHARED")
    sys.exit()
file = Path(folder) / "data/yields/diebold_li_fama_bliss_1970_2000.txt"
result = sd.backtest(
    sd.models.VasicekCurve(3), streams.read_curves(file).curves["1985":] / 100, score_from="1994",
    horizons=[6, 12], method="fit", refit=24, hindsight=False, paths=2048, seed=1,
)  # fmt: skip
print(result)
coverage = result.curve_errors["coverage"].xs("all", level="maturity")
finish([verdict("the 90% bands hold at least 80% of the yields", (coverage > 0.8).all())])
