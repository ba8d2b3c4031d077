"""Throughput of a backtest with one worker and with two, and its cost in the number of series."""

import sys

from harness import timed

import seqdiff as sd

TRUTH = sd.models.LogSV(mu=0.05, kappa=6, theta=-3.8, sigma=3.5, rho=-0.7)
ROWS, FEW, MANY, ROUNDS = 400, 1, 6, 2


def run(count, workers):
    series = {f"series {i}": sd.simulate(TRUTH, ROWS, seed=i)["observed"] for i in range(count)}

    def once(seed):
        sd.backtest(TRUTH, series, hindsight=False, workers=workers, seed=seed)
        return {}

    return timed(once)


if __name__ == "__main__":
    # Workers are kept between runs, so their imports and compiles are paid for here.
    run(FEW, 1)(0)
    run(2, 2)(0)
    cases = [(FEW, 1), (MANY, 1), (MANY, 2)]
    rounds = [[run(*case)(seed)["seconds"] for case in cases] for seed in range(ROUNDS)]
    few, many, shared = map(min, zip(*rounds, strict=True))
    for (count, workers), seconds in zip(cases, (few, many, shared), strict=True):
        print(f"{count} series on {workers} worker(s): {seconds:.1f} s")
    gain, growth = many / shared, (many / MANY) / (few / FEW)
    print(f"two workers give {gain:.2f} times the throughput of one (wanted: 1.7)")
    print(f"a series among {MANY} costs {growth:.2f} times as much as alone (wanted: 1)")
    sys.exit(0 if gain >= 1.7 and growth < 1.15 else 1)
