import json
from pathlib import Path

import numpy as np

import seqdiff as sd

DATA = "sample:sp500 --start 2008 --end 2008"
RUN = f"smooth {DATA} --model logsv --set mu=0 --set rho=Uniform(-1,0) --chains 2 --draws 150 --seed 1"


def test_parameters_pass_from_the_smoother_to_the_filter(seqdiff):
    result = seqdiff(f"{RUN} --json --save fit.npz --plot a.png --traces b.svg")
    params, posterior = json.loads(result.out)["params"], sd.Posterior.load("fit.npz")
    assert {"mean", "sd", "lo", "hi", "ess", "rhat"} <= set(params["rho"])
    assert params["rho"]["mean"] == posterior.draws["rho"].mean()
    assert min(Path(name).stat().st_size for name in ("a.png", "b.svg")) > 10_000
    Path("fit.json").write_text(result.out)
    rows = seqdiff(f"filter {DATA} --model logsv --params fit.json --seed 1").rows
    expected = sd.AuxiliaryFilter(posterior.mean_model(), seed=1).run(sd.sample()["2008"])
    np.testing.assert_allclose(rows["vol"], expected["vol"])


def test_rows_go_to_the_pipe_and_the_summary_beside_them(seqdiff):
    result = seqdiff(RUN)
    assert result.rows["vol"].idxmax().startswith("2008-10")
    assert "rhat" in result.err
