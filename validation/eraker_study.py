"""Tables 2, 4 and 5 of Eraker (1998), in his units: weeks, and rates as decimals."""

import warnings

import numpy as np
import pandas as pd
from common import finish, real_series, verdict
from known import WEEKLY_TRUTH, weekly_truth_as_model

import seqdiff as sd

# For each exponent: his posterior means, then his standard deviations.
TABLE_2 = {
    1.0: [(0.000092, -0.000858, 0.040256), (0.000043, 0.001354, 0.000576)],
    0.75: [(0.000134, -0.001995, 0.018158), (0.000055, 0.001391, 0.000275)],
    0.5: [(0.000186, -0.003024, 0.008873), (0.000071, 0.001511, 0.000125)],
    0.0: [(0.000257, -0.004323, 0.002509), (0.000114, 0.001817, 0.000039)],
}
TABLE_4 = {
    1.0: [
        (1.1e-4, -0.00165, -0.20887, -0.02867, 0.3026),
        (2e-5, 5.1e-4, 0.03851, 0.00528, 0.02743),
    ],
    0.75: [
        (1.2e-4, -0.00198, -0.21465, -0.02446, 0.26845),
        (2e-5, 4.9e-4, 0.03942, 0.00452, 0.02616),
    ],
    0.5: [
        (1.1e-4, -0.00183, -0.27284, -0.02658, 0.29141),
        (2e-5, 5.1e-4, 0.05213, 0.00506, 0.02963),
    ],
    0.0: [
        (1.1e-4, -0.00198, -0.21521, -0.01623, 0.26941),
        (2e-5, 4.9e-4, 0.03884, 0.00293, 0.02574),
    ],
}
TABLE_5 = {
    500: [
        (0.00127, -0.01271, -0.38174, -0.03873, 0.24297),
        (0.00154, 0.01468, 0.21844, 0.02209, 0.07173),
    ],
    2000: [
        (0.00031, -0.00316, -0.3277, -0.03262, 0.29906),
        (0.00017, 0.00176, 0.07807, 0.00765, 0.0288),
    ],
}
REPLICATIONS = 12


def in_his_units(draws):
    weekly = [draws["a"] / 52, -draws["b"] / 52]
    if "kappa" in draws:
        speed = draws["kappa"] / 52
        weekly += [speed * (draws["theta"] - np.log(52)), -speed]
    return np.array([*weekly, draws["sigma"] / np.sqrt(52)]).reshape(len(weekly) + 1, -1)


def show(title, **rows):
    table = pd.DataFrame(rows).T.rename(columns=lambda i: f"rho_{i + 1}")
    print(f"\n{title}\n{table.to_string(float_format='{:.6f}'.format)}", flush=True)


def beside(title, kind, table, rates):
    gaps = []
    for exponent, (his, his_sd) in table.items():
        posterior = sd.smooth(kind(gamma=exponent), rates, substeps=8, chains=2, seed=1)
        draws = in_his_units(posterior.draws)
        gaps.append((draws.mean(axis=1) - his) / his_sd)
        rows = {
            "ours": draws.mean(axis=1),
            "his": his,
            "our_sd": draws.std(axis=1),
            "his_sd": his_sd,
        }
        show(f"{title}, exponent {exponent}", **rows, gap_in_his_sd=gaps[-1])
    return np.abs(gaps).max()


def sampling_experiment(length):
    model, means = weekly_truth_as_model(), []
    for seed in range(REPLICATIONS):
        rates = sd.simulate(model, length, 1 / 52, substeps=20, seed=seed)["observed"]
        short = {"chains": 1, "draws": 400, "warmup": 200, "thin": 1}
        posterior = sd.smooth(sd.models.CEVSV(gamma=0.5), rates, substeps=8, seed=seed, **short)
        means.append(in_his_units(posterior.draws).mean(axis=1))
    errors = np.sqrt(np.mean((np.array(means) - WEEKLY_TRUTH) ** 2, axis=0))
    his, his_errors = TABLE_5[length]
    rows = {"true": WEEKLY_TRUTH, "ours": np.mean(means, axis=0), "his": his}
    show(f"Table 5, {length} weeks", **rows, our_rmse=errors, his_rmse=his_errors)


rates = real_series("rates/tbill_wednesdays_1954_1997.csv", "rate") / 100
gap = beside("Table 2", sd.models.CEV, TABLE_2, rates)
beside("Table 4", sd.models.CEVSV, TABLE_4, rates)
warnings.simplefilter("ignore", sd.ConvergenceWarning)
for length in TABLE_5:
    sampling_experiment(length)
finish([verdict(f"table 2 within two of his deviations: the largest gap is {gap:.2f}", gap < 2)])
