"""What the studies share. Those on real data read it from the folder in SEQDIFF_SHARED."""

import os
import sys
from pathlib import Path

import pandas as pd

import streams

pd.set_option("display.width", 140, "display.max_columns", 20, "display.precision", 4)


def real_file(name):
    folder = os.environ.get("SEQDIFF_SHARED")
    if not folder:
        print(f"skipped: {Path(sys.argv[0]).name} needs SEQDIFF_SHARED")
        sys.exit()
    return Path(folder) / "data" / name


def real_series(name, column):
    return pd.read_csv(real_file(name), index_col=0, parse_dates=True)[column]


def real_curves(name):
    return streams.read_curves(real_file(f"yields/{name}")) / 100


def verdict(claim, holds):
    print(f"{'ok    ' if holds else 'MISSED'} {claim}", flush=True)
    return bool(holds)


def finish(verdicts):
    sys.exit(0 if all(verdicts) else 1)
