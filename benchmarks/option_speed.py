"""An update with ten options against one with none, at 4,096 particles."""

import os
import time

import numpy as np

import seqdiff as sd

os.environ["SEQDIFF_THREADS"] = "1"  # processor time would count a helper that only waits

VARIANCE = {"mu": 0.05, "kappa": 4, "theta": 0.035, "sigma": 0.35, "rho": -0.65}
JUMPS = {"lam": 1.5, "mu_j": -0.02, "sigma_j": 0.03}
MODELS = [
    sd.models.Heston(**VARIANCE),
    sd.models.SVJ(**VARIANCE, **JUMPS),
    sd.models.SVCJ(**VARIANCE, **JUMPS, mu_v=0.04, rho_j=-0.5),
]
STRIKES = np.linspace(0.93, 1.04, 10)
CHAINS = {
    "one expiry": [(x, 30 / 365) for x in STRIKES],
    "ten expiries": [(x, (30 + 10 * i) / 365) for i, x in enumerate(STRIKES)],
}


def seconds(kind, model, rows):
    live = kind(model, 4096, seed=1, dt=1 / 252)
    for row in rows[:50]:
        live.update(*row)
    start = time.process_time()
    for row in rows[50:]:
        live.update(*row)
    return (time.process_time() - start) / len(rows[50:])


for plain in MODELS:
    model = sd.models.with_options(plain, 0.01, premia=False)
    for name, contracts in CHAINS.items():
        table = sd.simulate(model, 350, seed=1, contracts=contracts)["observed"]
        runs = (model, list(table.to_dict("index").items())), (plain, list(table["price"].items()))
        line = f"{type(plain).__name__:7}{name:13}"
        for kind in (sd.AuxiliaryFilter, sd.SIRFilter):
            priced, alone = np.min(
                [[seconds(kind, *run) for run in runs] for _ in range(3)], axis=0
            )
            line += f"  {kind.method} {1e6 * priced:4.0f} us, {priced / alone:.1f} times"
        print(line)
