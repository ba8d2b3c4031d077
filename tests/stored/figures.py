"""What is recorded beside a stored file, as plain JSON, and read again from it by the tests."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pandas as pd

from tests.support.kinds import GAUSSIAN, daily, monthly
from tests.support.zoo import BUILT_IN

FILES = Path(__file__).parent / "files"
# The command that wrote command.ckpt. It runs in a folder with copies of its files.
COMMAND = (
    "filter command-prices.csv --model logsv --set mu=0.05 --set kappa=6 --set theta=-3.8 "
    "--set sigma=3.5 --set rho=-0.7 --particles 64 --seed 1 --out command-rows.csv "
    "--checkpoint command.ckpt"
)


def recorded(name):
    return json.loads((FILES / f"{name}.figures.json").read_text())


def write_inputs():
    """Files for commands to read, in the current folder."""
    daily(BUILT_IN["logsv"]).tz_localize(None).rename("Close").to_csv("prices.csv")
    (100 * monthly(GAUSSIAN)).set_axis(["3M", "1Y", "3Y", "10Y"], axis=1).to_csv("curves.csv")


def of_filter(live):
    """A missing value at the last row's time shows the weighted means, and moves nothing."""
    facts = _of_model(live.model, live.clock) | {
        "method": live.method,
        "particles": getattr(live, "particles", None),
        "rows": live._row.number,
        "time": live._row.time.isoformat(),
        "log evidence": live.log_evidence,
    }
    means = vars(live.update(live._row.time, np.nan))
    return {"facts": facts, "means": {name: means[name] for name in _estimates(live.columns)}}


def of_posterior(posterior):
    facts = _of_model(posterior.model, posterior.clock) | {
        "draws": {name: list(x.shape) for name, x in posterior.draws.items()},
        "rows": [len(posterior.data), len(posterior.states)],
        "times": [x.isoformat() for x in posterior.states.index[[0, -1]]],
    }
    means = {name: x.mean() for name, x in posterior.draws.items()}
    means |= {f"{name} over time": x for name, x in posterior.states.mean().items()}
    return {"facts": facts, "means": means | {"data": np.nanmean(posterior.data)}}


def of_future(live, data):
    """The rows that come next, and what the filter makes of them."""
    frame = live.run(data)
    return {
        "times": [x.isoformat() for x in data.index],
        "columns": None if data.ndim == 1 else list(data.columns),
        "values": data.to_numpy().tolist(),
        "loglik": frame["loglik"].sum(),
        "last": frame[_estimates(frame.columns)].iloc[-1].to_dict(),
    }


def rows_in(future):
    """Offsets differ across a change to summer time, so the stamps stay apart."""
    times = pd.Index(map(pd.Timestamp, future["times"]), dtype=object)
    if future["columns"] is None:
        return pd.Series(future["values"], times)
    return pd.DataFrame(future["values"], times, future["columns"])


def _of_model(model, clock):
    params = {
        name: [type(x).__name__, dataclasses.asdict(x)] if dataclasses.is_dataclass(x) else x
        for name, x in model.params.items()
    }
    return {"states": list(model.states), "params": params, "clock": type(clock).__name__}


def _estimates(columns):
    others = ("observed", "loglik", "pit", "ess", "rmse", "error_", "jump_", "lagged_")
    return [x for x in columns if not x.startswith(others) and not x.endswith(("_lo", "_hi"))]
